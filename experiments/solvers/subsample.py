"""The plain way round a cost of many scenarios: solve on a few of them. It proves nothing."""

import math
from typing import Any

import leaf
from experiments.solvers.base import Context, Outcome, Run, Solver, Stop, Task

#: A tolerance of 1 takes this many scenarios, one of 0.1 ten times as many, and so on.
_FEWEST = 10


class Subsample(Solver):
    """A kept `leaf.Solver` with no net, which calibration gives as few scenarios as will do."""

    loosest_tolerance, aims_at_gap = 1.0, True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._kept: dict[int, leaf.Solver] = {}

    def unavailable(self) -> str:
        return "" if hasattr(self.context.benchmark, "scenarios") else "it needs +exp=scenarios"

    def prepare(self, task: Task, stop: Stop) -> Run:
        benchmark: Any = task.benchmark
        system, other = benchmark.scenarios(self.context.size), self.example.instance
        count = min(math.ceil(_FEWEST / (stop.tolerance or 1e-9)), system.scenarios)
        if count not in self._kept:
            self._kept[count] = leaf.Solver(system.first(count).leaf_problem(other))
        solver = self._kept[count]

        def solve(x0: Any) -> leaf.Result:
            solver.reset()
            solver.update(x0=x0)
            return solver.solve(stop.gap_pct, max_iterations=stop.iterations)

        return Run(
            lambda: solve(task.instance["x0"]),
            lambda found: Outcome(found.solution, found.iterations, f"{count} scenarios"),
            lambda: solve(other["x0"]),
        )
