"""IPOPT with exact sparse derivatives, in either of two builds: cyipopt's and CasADi's."""

import importlib.util
import itertools
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from experiments.problems.base import Either, Nlp, Point
from experiments.problems.smooth import set_up_cyipopt
from experiments.solvers.base import Context, Outcome, Run, Stop, Task
from experiments.solvers.casadi import Casadi, diagonal_blocks
from leaf._extras import install_command

_TIMED = ("objective", "gradient", "constraints", "jacobian", "hessian")


class _Clocked:
    """A problem's callbacks, which add up their own time and count IPOPT's iterations."""

    def __init__(self, nlp: Nlp, hessian_block: int) -> None:
        self.seconds, self.iterations = 0.0, 0
        self.jacobianstructure = nlp.callbacks.jacobianstructure
        self.hessianstructure = nlp.callbacks.hessianstructure
        functions = {name: getattr(nlp.callbacks, name) for name in _TIMED}
        if hessian_block:
            added, own = diagonal_blocks(len(nlp.start), hessian_block), functions["hessian"]
            pattern, zeros = tuple(np.hstack([self.hessianstructure(), added])), 0.0 * added[0]
            self.hessianstructure = lambda: pattern
            functions["hessian"] = lambda *point: np.append(own(*point), zeros)
        for name, function in functions.items():
            setattr(self, name, self._clock(function))

    def _clock(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            start = time.perf_counter()
            result = function(*arguments)
            self.seconds += time.perf_counter() - start
            return result

        return call

    def intermediate(self, _mode: int, iteration: int, *_: Any) -> bool:
        self.iterations = iteration
        return True


class Ipopt(Casadi):
    """Unless `casadi` chooses, it runs cyipopt's build where that is installed.

    MUMPS spends its time moving memory where the Hessian is diagonal and the rows are dense. With
    a `hessian_block` it takes that many variables at once, and the iterates are the same.
    """

    def __init__(
        self,
        context: Context,
        settings: dict[str, Any],
        casadi: bool | None = None,
        hessian_block: int = 0,
    ) -> None:
        super().__init__(context, "ipopt", settings)
        self.hessian_block = hessian_block
        self._has_cyipopt = importlib.util.find_spec("cyipopt") is not None
        self._is_direct = self._has_cyipopt if casadi is None else not casadi

    def unavailable(self) -> str:
        if not self._is_direct:
            return super().unavailable()
        return "" if self._has_cyipopt else f"cyipopt is not installed: {install_command('ipopt')}"

    def options(self, stop: Stop) -> dict[str, Any]:
        tolerance = stop.tolerance or 1e-12
        return {
            "print_level": 0,
            "sb": "yes",
            "max_iter": stop.iterations or self.max_iterations,
            "bound_relax_factor": 0.0,  # or its points would break their bounds
            **dict.fromkeys(("tol", "compl_inf_tol", "constr_viol_tol"), tolerance),
            "dual_inf_tol": max(1.0, tolerance),
            **self._settings,
        }

    def watch(self, task: Task, stop: Stop, visit: Callable[[Point | Either], bool]) -> bool:
        nlp, options, steps = self.nlp(task), self.options(stop), itertools.count()

        def is_enough(x: Any) -> bool:
            return next(steps) > 0 and visit(nlp.decode(x))

        if not self._is_direct:
            self.show_iterates(task, options, is_enough)
            return True
        callbacks: Any = _Clocked(nlp, self.hessian_block)
        problem: Any = None
        callbacks.intermediate = lambda *_: not is_enough(problem.get_current_iterate()["x"])
        problem = set_up_cyipopt(nlp, callbacks, options)  # cyipopt looks its callbacks up here
        problem.solve(nlp.start)
        return True

    def prepare(self, task: Task, stop: Stop) -> Run:
        if not self._is_direct:
            return super().prepare(task, stop)
        nlp, options = self.nlp(task), self.options(stop)
        clocked = _Clocked(nlp, self.hessian_block)

        def solve() -> tuple[Any, float]:
            start, clocked.seconds = time.perf_counter(), 0.0
            x = set_up_cyipopt(nlp, clocked, options).solve(nlp.start)[0]
            return x, 100 * clocked.seconds / (time.perf_counter() - start)

        return Run(
            solve, lambda found: Outcome(nlp.decode(found[0]), clocked.iterations, "", found[1])
        )
