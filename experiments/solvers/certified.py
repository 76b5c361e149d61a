"""`leaf.solve`, called as a user would call it."""

import warnings
from typing import Any

import leaf
from experiments.solvers.base import Context, Outcome, Run, Solver, Stop, Task


class Leaf(Solver):
    """Timed from raw arrays to the result. For MPC it is a kept `Solver`, started cold."""

    aims_at_gap = True

    def __init__(self, context: Context, learned: bool) -> None:
        super().__init__(context)
        self._prox = "auto" if learned else "exact"
        self._kept: leaf.Solver | None = None

    def warm_up(self, task: Task) -> None:
        # An unreachable gap passes through every stage, so that none is compiled while timed.
        with warnings.catch_warnings(action="ignore"):
            self.prepare(task, Stop(1e-12, iterations=300)).solve()

    def prepare(self, task: Task, stop: Stop) -> Run:
        build, changes, instance = (
            task.benchmark.leaf_problem,
            task.benchmark.changes,
            task.instance,
        )
        gap_pct, limit, prox, model = stop.gap_pct, stop.iterations, self._prox, self.context.model
        if changes is None:
            return Run(
                lambda: leaf.solve(
                    build(instance), gap_pct, model=model, prox=prox, max_iterations=limit
                ),
                _read,
            )
        solver = self._kept = self._kept or leaf.Solver(build(instance), model)
        data = changes(instance)

        def solve() -> leaf.Result:
            solver.reset()  # or a repeat would start from its own answer
            solver.update(**data)
            return solver.solve(gap_pct, prox=prox, max_iterations=limit)

        return Run(solve, _read)


def _read(result: Any) -> Outcome:
    if result.solution is None:
        raise RuntimeError(f"{result.status}: {result.message}")
    note = f"{result.status} {result.prox}{'+polish' if result.polished else ''}"
    return Outcome(result.solution, result.iterations, note)
