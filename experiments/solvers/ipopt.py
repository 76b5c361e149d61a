"""IPOPT, through cyipopt, with exact sparse derivatives."""

import importlib.util
import time
from collections.abc import Callable
from typing import Any

from experiments.solvers.base import Context, Outcome, Run, Stop, Task
from experiments.solvers.casadi import Casadi

_TIMED = ("objective", "gradient", "constraints", "jacobian", "hessian")


class _Clocked:
    """A problem's callbacks, which add up their own time and count IPOPT's iterations."""

    def __init__(self, callbacks: Any) -> None:
        self.seconds, self.iterations = 0.0, 0
        self.jacobianstructure = callbacks.jacobianstructure
        self.hessianstructure = callbacks.hessianstructure
        for name in _TIMED:
            setattr(self, name, self._clock(getattr(callbacks, name)))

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
    """Without cyipopt, as on macOS and Windows, it runs CasADi's IPOPT."""

    def __init__(self, context: Context, settings: dict[str, Any], casadi: bool = False) -> None:
        super().__init__(context, "ipopt", settings)
        self._is_direct = not casadi and importlib.util.find_spec("cyipopt") is not None
        self._prepared: tuple[Any, Any] = None, None

    def unavailable(self) -> str:
        is_ready = self._is_direct and self.context.benchmark.nlp is not None
        return "" if is_ready else super().unavailable()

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

    def prepare(self, task: Task, stop: Stop) -> Run:
        if not self._is_direct:
            return super().prepare(task, stop)
        import cyipopt

        if self._prepared[0] is not task:
            assert task.benchmark.nlp is not None
            self._prepared = task, task.benchmark.nlp(task.instance)
        nlp = self._prepared[1]
        clocked = _Clocked(nlp.callbacks)
        options = self.options(stop)

        def solve() -> tuple[Any, float]:
            start, clocked.seconds = time.perf_counter(), 0.0
            sizes = len(nlp.start), len(nlp.row_bounds[0])
            problem = cyipopt.Problem(*sizes, clocked, *nlp.bounds, *nlp.row_bounds)
            for name, value in options.items():
                problem.add_option(name, value)
            x = problem.solve(nlp.start)[0]
            return x, 100 * clocked.seconds / (time.perf_counter() - start)

        return Run(
            solve, lambda found: Outcome(nlp.decode(found[0]), clocked.iterations, "", found[1])
        )
