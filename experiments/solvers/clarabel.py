"""Clarabel, called directly."""

from typing import Any

import clarabel

from experiments.conic import Conic, clarabel_settings
from experiments.solvers.base import Context, Outcome, Run, Stop, Task
from experiments.solvers.kept import Arrays, Kept


class Clarabel(Kept):
    """Unless `kept`, its set-up is timed too."""

    max_iterations, success_lasts = 100, True

    def __init__(self, context: Context, settings: dict[str, Any], kept: bool = False) -> None:
        super().__init__(context, settings)
        self._is_kept = kept

    def arrays(self, conic: Conic) -> Arrays:
        return {
            "P": conic.P,
            "q": conic.c,
            "A": conic.A,
            "b": conic.b,
            "cones": conic.clarabel_cones(),
        }

    def set_up(self, arrays: Arrays, tolerance: float, limit: int) -> Any:
        settings = clarabel_settings(tolerance, max_iter=limit, **self.settings)
        return clarabel.DefaultSolver(*arrays.values(), settings)

    def step(self, solver: Any, changed: Arrays) -> Any:
        if changed:
            solver.update(**{k: v.data if k in "PA" else v for k, v in changed.items()})
        return solver.solve()

    def read(self, arrays: Arrays, found: Any) -> tuple[Any, int]:
        return found.x, found.iterations

    def prepare(self, task: Task, stop: Stop) -> Run:
        if self._is_kept:
            return super().prepare(task, stop)
        conic, limit = task.conic, stop.iterations or self.max_iterations
        settings = clarabel_settings(stop.tolerance or 1e-12, max_iter=limit, **self.settings)
        arguments = (*self.arrays(conic).values(), settings)
        return Run(
            lambda: clarabel.DefaultSolver(*arguments).solve(),
            lambda solution: Outcome(conic.decode(solution.x), solution.iterations),
        )
