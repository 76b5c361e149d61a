"""Clarabel, called directly."""

from typing import Any

import clarabel

from experiments.conic import clarabel_settings
from experiments.solvers.base import Context, Outcome, Run, Solver, Stop, Task


class Clarabel(Solver):
    """If `kept`, set-up is free, as in a controller where only the right-hand side changes."""

    loosest_tolerance = 1.0
    max_iterations = 100

    def __init__(self, context: Context, settings: dict[str, Any], kept: bool = False) -> None:
        super().__init__(context)
        self._settings, self._kept = settings, kept

    def prepare(self, task: Task, stop: Stop) -> Run:
        conic, limit = task.conic, stop.iterations or self.max_iterations
        settings = clarabel_settings(stop.tolerance or 1e-12, max_iter=limit, **self._settings)
        arguments = (*conic[:4], conic.clarabel_cones(), settings)
        kept = clarabel.DefaultSolver(*arguments) if self._kept else None

        def solve() -> Any:
            if kept is None:
                return clarabel.DefaultSolver(*arguments).solve()
            kept.update(b=conic.b)
            return kept.solve()

        return Run(solve, lambda solution: Outcome(conic.decode(solution.x), solution.iterations))
