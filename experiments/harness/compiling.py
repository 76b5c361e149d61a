"""Show Numba's compilation as progress, as it is most of the wait on a machine's first run."""

import threading
import time
from typing import Any

from numba.core import event

from experiments.harness.progress import say
from leaf.numerics import jit

#: The seconds between two lines.
_EVERY_S = 5.0


class _Watcher(event.Listener):
    """Its thread lives only while something compiles, and so never beside a timed solve."""

    def __init__(self) -> None:
        self._depth = self._functions = 0
        self._spent_s, self._began, self._shown = 0.0, 0.0, -_EVERY_S
        self._name, self._ended = "", threading.Event()

    def on_start(self, happening: Any) -> None:
        self._depth += 1
        if self._depth == 1:
            function = happening.data["dispatcher"].py_func
            self._name = f"{function.__module__}.{function.__name__}"
            self._began, self._ended = time.monotonic(), threading.Event()
            self._thread = threading.Thread(target=self._report, args=[self._ended], daemon=True)
            self._thread.start()

    def on_end(self, happening: Any) -> None:
        self._depth, self._functions = self._depth - 1, self._functions + 1
        if not self._depth:
            self._ended.set()
            self._thread.join()
            self._spent_s += time.monotonic() - self._began

    def _report(self, ended: threading.Event) -> None:
        while not ended.wait(0.2):
            if (spent_s := self._spent_s + time.monotonic() - self._began) > self._shown + _EVERY_S:
                self._shown = spent_s
                say(f"Compiling {self._name}: {self._functions} functions in {spent_s:.0f} s")


def watch() -> None:
    folder = jit.code_dir()
    if not (folder and any(folder.glob("*.nbi"))):
        say(
            "This machine has no compiled solvers yet. Each is compiled when it is first needed, "
            "which can take a minute or two in all, and later runs reuse it."
        )
    jit.ANNOUNCER.said = True
    event.register("numba:compile", _Watcher())
