"""The paper's loops, with a learned or a closed-form prox."""

from collections.abc import Callable, Iterator
from typing import Any

import leaf
from experiments.problems.base import Instance, Point
from experiments.solvers.base import Context, Outcome, Run, Solver, Stop, Task


class PaperLoop(Solver):
    loosest_tolerance = 1.0
    aims_at_gap = True

    def __init__(
        self, context: Context, split: bool, learned: bool, rho_ratio: float = 1.0
    ) -> None:
        super().__init__(context)
        self._learned = learned
        self._kept: Any = None
        if (
            context.benchmark.scaled_cost is None
        ):  # past this, a net's own error is all that is left
            self.max_iterations = 300
        self._loop = leaf.PaperAdmm(
            context.model if learned else None,
            split=split,
            gamma=context.gamma,
            rho=context.rho,
            rho_ratio=rho_ratio,
        )

    def unavailable(self) -> str:
        if self._learned and self.context.model is None:
            return "this case has no trained model"
        return ""

    def prox(self, task: Task) -> Any:
        """Return a prox in Python, or None for the compiled one. This is timed."""
        return None

    def _builder(self, task: Task) -> Callable[[Instance], Any]:
        """Return what makes an instance's problem: from scratch, or as an update of a kept one."""
        benchmark = task.benchmark
        if (changes := benchmark.changes) is None:
            return benchmark.leaf_problem
        kept = self._kept = self._kept or benchmark.leaf_problem(task.instance)
        return lambda instance: kept.replace(**changes(instance))

    def prepare(self, task: Task, stop: Stop) -> Run:
        build, run, instance = self._builder(task), self._loop.run, task.instance
        limit, tolerance = stop.iterations or self.max_iterations, stop.tolerance or 0.0
        gap_pct, prox, other = stop.gap_pct, self.prox, self.example.instance
        return Run(
            lambda: run(build(instance), limit, gap_pct, tolerance=tolerance, prox=prox(task)),
            lambda result: Outcome(*result),
            None if task.benchmark.changes is None else lambda: run(build(other), 1, gap_pct),
        )

    def iterates(self, task: Task, gap_pct: float) -> Iterator[Point]:
        problem = self._builder(task)(task.instance)
        return self._loop.iterates(problem, gap_pct, prox=self.prox(task))


class Unrepaired(PaperLoop):
    """The paper's own output, w: with no repair, by the loop or the referee, and no tightening."""

    aims_at_gap = takes_repair = False

    def __init__(self, context: Context, learned: bool, rho_ratio: float = 1.0) -> None:
        super().__init__(context, True, learned, rho_ratio)

    def unavailable(self) -> str:
        if self.context.benchmark.scaled_cost is None:
            return "the unrepaired loop covers the paper's three problems"
        return super().unavailable()

    def prepare(self, task: Task, stop: Stop) -> Run:
        build, instance = task.benchmark.leaf_problem, task.instance
        limit, tolerance = stop.iterations or self.max_iterations, stop.tolerance or 0.0
        run, name_parts = self._loop.unrepaired(build(instance))
        return Run(
            lambda: run(build(instance), limit, tolerance),
            lambda found: Outcome(name_parts(found[0]), found[1]),
        )

    def iterates(self, task: Task, gap_pct: float) -> Iterator[Point]:
        return self._loop.unrepaired_iterates(task.benchmark.leaf_problem(task.instance))
