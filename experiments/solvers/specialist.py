"""What an expert would write for each problem. Each stops on its own duality gap."""

from experiments.solvers.base import Outcome, Run, Solver, Stop, Task


class Specialist(Solver):
    aims_at_gap = True
    max_iterations = 100_000

    def unavailable(self) -> str:
        return "" if self.context.benchmark.specialist else "this problem has no specialist method"

    def prepare(self, task: Task, stop: Stop) -> Run:
        method, gap = task.benchmark.specialist, stop.gap_pct / 100
        assert method is not None
        limit = stop.iterations or self.max_iterations
        return Run(lambda: method(task.instance, gap, limit), lambda result: Outcome(*result))
