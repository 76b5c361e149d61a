"""What an expert would write for each problem. Most stop on their own duality gap."""

from experiments.solvers.base import Context, Outcome, Run, Solver, Stop, Task


class Specialist(Solver):
    max_iterations = 100_000

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.aims_at_gap = context.benchmark.specialist_proves
        if not self.aims_at_gap:
            self.loosest_tolerance, self.max_iterations, self.success_lasts = 1.0, 1000, True

    def unavailable(self) -> str:
        return "" if self.context.benchmark.specialist else "this problem has no specialist method"

    def prepare(self, task: Task, stop: Stop) -> Run:
        method, limit = task.benchmark.specialist, stop.iterations or self.max_iterations
        assert method is not None
        aim = stop.gap_pct / 100 if self.aims_at_gap else stop.tolerance or 0.0
        return Run(lambda: method(task.instance, aim, limit), lambda result: Outcome(*result))
