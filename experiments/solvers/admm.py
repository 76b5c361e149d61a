"""The paper's loops, with a learned or a closed-form prox."""

from collections.abc import Iterator
from typing import Any

import leaf
from experiments.problems.base import Point
from experiments.solvers.base import Context, Outcome, Run, Solver, Stop, Task


class PaperLoop(Solver):
    loosest_tolerance = 1.0
    aims_at_gap = True

    def __init__(
        self, context: Context, split: bool, learned: bool, rho_ratio: float = 1.0
    ) -> None:
        super().__init__(context)
        self._learned = learned
        self._loop = leaf.PaperAdmm(
            context.model if learned else None,
            split=split,
            gamma=context.gamma,
            rho=context.rho,
            rho_ratio=rho_ratio,
        )

    def unavailable(self) -> str:
        if self.context.benchmark.scaled_cost is None:
            return "the paper's loops are compiled for its three problems only"
        if self._learned and self.context.model is None:
            return "this case has no trained model"
        return ""

    def prox(self, task: Task) -> Any:
        """Return a prox in Python, or None for the compiled one. This is timed."""
        return None

    def prepare(self, task: Task, stop: Stop) -> Run:
        build, run, instance = task.benchmark.leaf_problem, self._loop.run, task.instance
        limit, tolerance = stop.iterations or self.max_iterations, stop.tolerance or 0.0
        gap_pct, prox = stop.gap_pct, self.prox
        return Run(
            lambda: run(build(instance), limit, gap_pct, tolerance=tolerance, prox=prox(task)),
            lambda result: Outcome(*result),
        )

    def unrepaired(self, task: Task, iterations: int) -> Point:
        return self._loop.unrepaired(task.benchmark.leaf_problem(task.instance), iterations)

    def iterates(self, task: Task, gap_pct: float) -> Iterator[Point]:
        problem = task.benchmark.leaf_problem(task.instance)
        return self._loop.iterates(problem, gap_pct, prox=self.prox(task))
