"""Clarabel, called directly."""

from typing import Any

import clarabel

from experiments.conic import clarabel_settings
from experiments.solvers.base import Context, Outcome, Run, Solver, Stop, Task


class Clarabel(Solver):
    loosest_tolerance = 1.0
    max_iterations = 100

    def __init__(self, context: Context, settings: dict[str, Any]) -> None:
        super().__init__(context)
        self._settings = settings

    def prepare(self, task: Task, stop: Stop) -> Run:
        conic, limit = task.conic, stop.iterations or self.max_iterations
        settings = clarabel_settings(stop.tolerance or 1e-12, max_iter=limit, **self._settings)
        arguments = (*conic[:4], conic.clarabel_cones(), settings)
        return Run(
            lambda: clarabel.DefaultSolver(*arguments).solve(),
            lambda solution: Outcome(conic.decode(solution.x), solution.iterations),
        )
