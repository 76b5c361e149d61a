"""A solver as CVXPY's programs name it, with all its defaults."""

import leaf
from experiments.problems.programs import ProgramsBenchmark
from experiments.solvers.base import Context, Outcome, Run, Solver, Stop, Task
from leaf.drop_in import memory
from leaf.drop_in.compiling import COMPILER


class ByName(Solver):
    """Each timed run starts as a new program does, with no problem remembered."""

    takes_repair = False

    def __init__(self, context: Context, name: str) -> None:
        super().__init__(context)
        self._name = name
        leaf.register_cvxpy()
        COMPILER.is_done = True  # so that the warm-up compiles, and nothing runs beside a timing

    def unavailable(self) -> str:
        is_program = isinstance(self.context.benchmark, ProgramsBenchmark)
        return "" if is_program else "it is for +exp=programs"

    def prepare(self, task: Task, stop: Stop) -> Run:
        benchmark = task.benchmark
        assert isinstance(benchmark, ProgramsBenchmark)
        return Run(
            lambda: benchmark.run(task.instance, self._name, stop.iterations),
            lambda point: Outcome(point, len(point["values"])),
            memory.forget,
        )
