"""Compile the solver in another process, so that a machine's first programs need not wait for it.

That process keeps touching a stamp in the cache. A fresh stamp says that it is at work, and one
that has gone stale that it was killed. Nothing is locked for long, so nobody can be left waiting.
"""

import contextlib
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from filelock import FileLock

from leaf.general.splitting import running
from leaf.numerics.jit import code_dir

SETTING = "LEAF_BACKGROUND_COMPILE"
#: The seconds between two touches of the stamp, and after which it is stale.
_TOUCH_S, _STALE_S = 1.0, 20.0
#: A problem is solved without compiled code if it has no more variables than the first, and no
#: more numbers than the second. A larger one might take longer than the compiler.
_MOST_VARIABLES, _MOST_NUMBERS = 5_000, 50_000


class Compiler:
    def __init__(self) -> None:
        #: Once true it stays so: the code is there, or is to be compiled where it is needed.
        self.is_done = False
        self._process: Any = None
        self._has_spoken = False

    def is_at_work(self) -> bool:
        """Start it, if no other program has and there is a need."""
        try:
            self.is_done = self.is_done or not self._keep_at_work()
        except OSError:  # as in a cache that cannot be written
            self.is_done = True
        if not (self.is_done or self._has_spoken):
            self._has_spoken = True
            print(
                "leaf: compiling for this machine in the background, which can take a minute or "
                "two. Until then Clarabel solves small problems, and larger ones wait",
                file=sys.stderr,
            )
        return not self.is_done

    def wait(self) -> None:
        while self.is_at_work():
            time.sleep(0.2)

    def _keep_at_work(self) -> bool:
        is_off = os.environ.get(SETTING, "1").lower() in ("0", "false", "no", "off")
        is_loaded = getattr(running.run, "overloads", True)
        if is_off or is_loaded or (folder := code_dir()) is None or not _is_python(sys.executable):
            return False
        if self._process is not None and self._process.poll() is not None:
            return False
        if _is_fresh(stamp := folder / "compiling"):
            return True
        if self._process is not None or any(folder.glob("running.run-*.nbi")):
            return False
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / "starting"):
            if not _is_fresh(stamp):
                stamp.touch()
                self._process = _start(folder)
        return True


COMPILER = Compiler()


def is_small(problem: Any) -> bool:
    values = (leaf._value for leaf in (*problem.constants(), *problem.parameters()))
    numbers = sum(getattr(value, "size", 1) for value in values)  # a sparse matrix's stored ones
    variables = sum(variable.size for variable in problem.variables())
    return variables <= _MOST_VARIABLES and numbers <= _MOST_NUMBERS


def _is_python(program: str | None) -> bool:
    """It is not where Python is frozen into, or embedded in, another program."""
    return "python" in Path(program or "").name.lower()


def _is_fresh(stamp: Path) -> bool:
    try:
        return abs(time.time() - stamp.stat().st_mtime) < _STALE_S
    except FileNotFoundError:
        return False


def _start(folder: Path) -> Any:
    """It shares no pipe and no terminal with the program, and so outlives it unnoticed."""
    paths = os.pathsep.join(str(Path(path).absolute()) for path in sys.path)
    settings = {"LEAF_CACHE_DIR": str(folder.parents[1].absolute()), "PYTHONPATH": paths}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "leaf.precompile", "--in-background"],
        cwd=Path(sys.executable).anchor,
        env=os.environ | settings,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


@contextlib.contextmanager
def at_work() -> Iterator[None]:
    """For the other process: keep the stamp fresh, and give up if the cache is deleted."""
    stamp = (code_dir() or Path()) / "compiling"

    def touch() -> None:
        with contextlib.suppress(OSError):
            while True:
                os.utime(stamp)
                time.sleep(_TOUCH_S)
        os._exit(0)

    if hasattr(os, "nice"):
        os.nice(5)
    threading.Thread(target=touch, daemon=True).start()
    try:
        yield
    finally:
        stamp.unlink(missing_ok=True)
