"""MadNLP, in the user's own Julia. Nothing is downloaded or installed.

One Julia process runs madnlp.jl. It gets a command on a line, and vectors as a length and numbers.
It answers with a kind and a vector. Each solve is first run untimed, with Python's derivatives.
The timed solve replays those answers, so its time holds neither Python nor any compilation.
"""

import functools
import itertools
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numpy as np

from experiments.problems.base import Either, Nlp, Point
from experiments.solvers.base import Context, Outcome, Run, Stop, Task
from experiments.solvers.casadi import Casadi

_KINDS = "done", "objective", "gradient", "constraints", "jacobian", "hessian", "iterate"
_HINT = "name a Julia and an environment with MadNLP by solver.madnlp.julia and .project"


class _Julia:
    def __init__(self, program: str, project: str | None) -> None:
        command = [program, "--startup-file=no", "--threads=1", "--gcthreads=1"]
        command += [f"--project={Path(project).expanduser()}"] if project else []
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        process = subprocess.Popen(
            [*command, str(Path(__file__).with_suffix(".jl"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=os.environ | {"JULIA_PKG_OFFLINE": "true", "OPENBLAS_NUM_THREADS": "1"},
        )
        self._process: Any = process
        #: Empty if MadNLP could not be loaded.
        self.versions = cast(Any, process).stdout.readline().decode().strip()
        self._loaded: Nlp | None = None

    def cause(self) -> str:
        """End the process, and return the first line of its error."""
        self._process.kill()
        self._process.wait()
        self._log.seek(0)
        lines = self._log.read().decode(errors="replace").splitlines()
        return next((line for line in lines if line.startswith("ERROR")), "Julia ended")

    def _send(self, values: Any) -> None:
        numbers = np.asarray(values, np.float64).ravel()
        self._process.stdin.write(np.int64(len(numbers)).tobytes() + numbers.tobytes())

    def _read(self, count: int, kind: type) -> Any:
        if len(content := self._process.stdout.read(8 * count)) < 8 * count:
            _julia.cache_clear()
            raise RuntimeError(self.cause())
        return np.frombuffer(content, kind)

    def solve(self, nlp: Nlp, options: dict[str, Any], visit: Any = None) -> Any:
        """Return the time in ms, the iterations and the point, as one vector."""
        pipe, functions, size = self._process.stdin, nlp.callbacks, len(nlp.start)
        if nlp is not self._loaded:
            pipe.write(b"load\n")
            patterns = *functions.jacobianstructure(), *functions.hessianstructure()
            for vector in nlp.start, *nlp.bounds, *nlp.row_bounds, *patterns:
                self._send(vector)
            self._loaded = nlp
        words = (f"{k}={str(v).lower() if isinstance(v, bool) else v}" for k, v in options.items())
        pipe.write(f"{'watch' if visit else 'solve'} {' '.join(words)}\n".encode())
        while True:
            pipe.flush()
            number, length = self._read(2, np.int64)
            kind, given = _KINDS[number], self._read(length, np.float64)
            if kind == "done":
                return given
            try:
                if kind == "hessian":
                    self._send(functions.hessian(given[:size], given[size:-1], given[-1]))
                else:
                    self._send(
                        visit(given) if kind == "iterate" else getattr(functions, kind)(given)
                    )
            except BaseException:  # Julia is still waiting for its answer
                _julia.cache_clear()
                self.cause()
                raise


@functools.cache
def _julia(program: str, project: str | None, process: int) -> _Julia:
    return _Julia(program, project)


class MadNlp(Casadi):
    """With no `project`, Julia takes its own default. A `plugin` of CasADi's runs in its place."""

    def __init__(
        self,
        context: Context,
        settings: dict[str, Any],
        julia: str = "julia",
        project: str | None = None,
        plugin: str | None = None,
    ) -> None:
        super().__init__(context, plugin or "", {} if plugin else settings)
        self._program_name, self._project = os.path.expanduser(julia), project  # noqa: PTH111

    def _session(self) -> _Julia:
        return _julia(self._program_name, self._project, os.getpid())

    def unavailable(self) -> str:
        if self._plugin:
            return super().unavailable()
        if shutil.which(self._program_name) is None:
            return f"there is no program {self._program_name!r}; {_HINT}"
        self.nlp(self.example)  # a problem with no smooth form need not wait for Julia
        if not (session := self._session()).versions:
            return f"Julia cannot load MadNLP ({session.cause()}); {_HINT}"
        self.training = {"versions": session.versions}
        return ""

    def options(self, stop: Stop) -> dict[str, Any]:
        """A run that ends at a cap keeps MadNLP's own tolerance, which also sets its refinement."""
        return super().options(stop._replace(tolerance=stop.tolerance or 1e-8))

    def watch(self, task: Task, stop: Stop, visit: Callable[[Point | Either], bool]) -> bool:
        if self._plugin:
            return False
        nlp, steps = self.nlp(task), itertools.count()
        self._session().solve(
            nlp, self.options(stop), lambda x: next(steps) > 0 and visit(nlp.decode(x))
        )
        return True

    def prepare(self, task: Task, stop: Stop) -> Run:
        if self._plugin:
            return super().prepare(task, stop)
        nlp, options = self.nlp(task), self.options(stop)
        return Run(
            lambda: self._session().solve(nlp, options),
            lambda found: Outcome(nlp.decode(found[2:]), int(found[1])),
            own_time_ms=lambda found: float(found[0]),
        )
