"""The paper's loops, with a learned or an exact prox.

They run on the problem's `PaperProblem`. The paper's three problems also have a tuned form, which
serves under `oracle` and `native`; and a problem written in CVXPY has only that.
"""

import dataclasses
import itertools
import time
from collections.abc import Callable, Iterator
from typing import Any

import leaf
from experiments.problems.base import Either, Instance, MissingFormError, Point
from experiments.solvers.base import Context, Outcome, Run, Solver, Stop, Task
from leaf.admm.tuned import UnrepairedLoop

#: On a problem written in CVXPY, a net's own error is all that is left after this many steps.
_GENERAL_ITERATIONS = 300


class PaperLoop(Solver):
    """If `interpreted`, the net runs in torch. `statement` names a `Benchmark.restated`."""

    loosest_tolerance = 1.0
    is_improved = True
    #: Whether a long run is made to find where its gap levels off.
    has_own_level = True

    def __init__(
        self,
        context: Context,
        split: bool,
        learned: bool,
        rho_ratio: float | None = None,
        interpreted: bool = False,
        statement: str | None = None,
    ) -> None:
        super().__init__(context)
        benchmark, self._learned, self._statement = context.benchmark, learned, statement
        options = {"learned": learned, "interpreted": interpreted, "statement": statement}
        self._is_always_plain = self.takes_paper_problem(
            options, dataclasses.replace(context, as_stated=False)
        )
        if statement or interpreted:
            self.has_own_level = False
        self.aims_at_gap = not self._is_always_plain
        if benchmark.scaled_cost is None and not self._is_always_plain:
            self.max_iterations = _GENERAL_ITERATIONS
        self.rho_ratio, self._kept = rho_ratio, None
        self._stated: dict[Task, tuple[Any, Callable[[Any], Point]]] = {}
        shared: dict[str, Any] = {"split": split, "gamma": context.gamma}
        self._loop = leaf.PaperAdmm(
            context.model if learned else None,
            rho=context.rho,
            rho_ratio=rho_ratio or benchmark.tuned_rho_ratio,
            **shared,
        )
        self._plain_loop = leaf.PaperAdmm(
            context.paper_model if learned else None,
            rho=context.rho or benchmark.paper_recipe(context.size).get("rho"),
            rho_ratio=rho_ratio or 1.0,
            interpreted=interpreted,
            **shared,
        )

    @classmethod
    def takes_paper_problem(cls, options: dict[str, Any], context: Context) -> bool:
        has_own_net = options.get("learned") and context.training.get("net")
        is_asked = has_own_net or options.get("interpreted") or options.get("statement")
        is_all_there_is = (
            context.benchmark.has("paper_problem") and not context.benchmark.scaled_cost
        )
        return bool(context.as_stated or is_asked or is_all_there_is)

    def _is_plain(self, stop: Stop) -> bool:
        return stop.as_stated or self._is_always_plain

    def unavailable(self) -> str:
        context = self.context
        is_plain = context.as_stated or self._is_always_plain
        if is_plain and not context.benchmark.has("paper_problem"):
            return "this problem has no paper_problem"
        if self._learned and (context.paper_model if is_plain else context.model) is None:
            return "this case has no trained model"
        return ""

    def prox(self, task: Task) -> Any:
        """Return a prox in Python for the tuned form, or None for its own. This is timed."""
        return None

    def plain_prox(self, task: Task) -> Any:
        """The same for the PaperProblem."""
        return None

    def state(self, task: Task) -> tuple[Any, Callable[[Any], Point]]:
        """Return the PaperProblem, and the map from its z to a point."""
        benchmark, instance = task.benchmark, task.instance
        if self._statement:
            return benchmark.restated(instance, self._statement)
        return benchmark.paper_problem(instance), lambda z: benchmark.paper_point(instance, z)

    def _plain(self, task: Task) -> tuple[Any, Callable[[Any], Point]]:
        if task not in self._stated:
            example = self._stated.get(self.example) or self.state(self.example)
            self._stated = {self.example: example, task: self.state(task)}
        return self._stated[task]

    def prepare(self, task: Task, stop: Stop) -> Run:
        limit, tolerance = stop.iterations or self.max_iterations, stop.tolerance or 0.0
        if self._is_plain(stop):
            return self._plain_run(task, stop, limit, tolerance)
        return self._tuned_run(task, stop, limit, tolerance)

    def _plain_run(self, task: Task, stop: Stop, limit: int, tolerance: float) -> Run:
        """Stating the problem is not timed, as no baseline's is. The factor of a new A is."""
        (problem, point_of), other = self._plain(task), self._plain(self.example)[0]
        loop, benchmark = self._plain_loop, task.benchmark
        is_repaired = benchmark.has("repair") and not stop.as_stated

        def solve() -> tuple[Any, ...]:
            start = time.perf_counter()
            found, steps = loop.run(problem, limit, tolerance=tolerance, prox=self.plain_prox(task))
            point = benchmark.repair(task.instance, point_of(found.z)) if is_repaired else None
            return found, point, steps, _share(loop.python_s, start)

        def read(result: tuple[Any, ...]) -> Outcome:
            found, point, steps, share = result
            return Outcome(point or Either(point_of(found.w), point_of(found.v)), steps, "", share)

        # Only the other instance's factor matters, so its prox, which may be dear, is left out.
        return Run(solve, read, lambda: loop.run(other, 1, prox=lambda q, rho: q))

    def _tuned_run(self, task: Task, stop: Stop, limit: int, tolerance: float) -> Run:
        build, loop, instance = self._builder(task), self._loop, task.instance
        gap_pct, prox, other = stop.gap_pct, self.prox, self.example.instance

        def solve() -> tuple[Any, ...]:
            start = time.perf_counter()
            found = loop.run(build(instance), limit, gap_pct, tolerance=tolerance, prox=prox(task))
            return *found, "", _share(loop.python_s, start)

        before = (
            None if task.benchmark.changes is None else lambda: loop.run(build(other), 1, gap_pct)
        )
        return Run(solve, lambda result: Outcome(*result), before)

    def _builder(self, task: Task) -> Callable[[Instance], Any]:
        """Return what makes an instance's problem: from scratch, or as an update of a kept one."""
        benchmark = task.benchmark
        if (changes := benchmark.changes) is None:
            return benchmark.leaf_problem
        kept: Any = self._kept or benchmark.leaf_problem(task.instance)
        self._kept = kept
        return lambda instance: kept.replace(**changes(instance))

    def iterates(self, task: Task, gap_pct: float) -> Iterator[Any]:
        problem = self._builder(task)(task.instance)
        return self._loop.iterates(problem, gap_pct, prox=self.prox(task))

    def watch(self, task: Task, stop: Stop, visit: Callable[[Point | Either], bool]) -> bool:
        if not self._is_plain(stop):
            return super().watch(task, stop, visit)
        (problem, point_of), benchmark = self._plain(task), task.benchmark
        is_repaired = benchmark.has("repair") and not stop.as_stated
        solutions = self._plain_loop.iterates(problem, prox=self.plain_prox(task))
        for found in itertools.islice(solutions, self.max_iterations):
            if is_repaired:
                point: Any = benchmark.repair(task.instance, point_of(found.z))
            else:
                point = Either(point_of(found.w), point_of(found.v))
            if visit(point):
                break
        return True


def _share(python_s: float, start: float) -> float | None:
    return 100 * python_s / (time.perf_counter() - start) if python_s else None


class Unrepaired(PaperLoop):
    """Algorithm 2 in our scaling, with no tightening, and no repair by the loop or the referee."""

    takes_repair = has_own_level = False

    def __init__(
        self,
        context: Context,
        learned: bool,
        rho_ratio: float | None = None,
        from_zero: bool = False,
    ) -> None:
        super().__init__(context, True, learned, rho_ratio)
        self.aims_at_gap, self._from_zero = False, from_zero

    def _unrepaired(self, task: Task) -> UnrepairedLoop:
        if self._is_always_plain or task.benchmark.scaled_cost is None:
            raise MissingFormError("it is for our tuned forms of the paper's three problems")
        problem = task.benchmark.leaf_problem(task.instance)
        return self._loop.unrepaired_loop(problem, self._from_zero)

    def prepare(self, task: Task, stop: Stop) -> Run:
        loop, build, instance = self._unrepaired(task), task.benchmark.leaf_problem, task.instance
        limit, tolerance = stop.iterations or self.max_iterations, stop.tolerance or 0.0
        return Run(
            lambda: loop.run(build(instance), limit, tolerance),
            lambda found: Outcome(Either(*map(loop.name_parts, found[0])), found[1]),
        )

    def iterates(self, task: Task, gap_pct: float) -> Iterator[Any]:
        return itertools.starmap(Either, self._unrepaired(task).iterates())

    def watch(self, task: Task, stop: Stop, visit: Callable[[Point | Either], bool]) -> bool:
        return Solver.watch(self, task, stop, visit)
