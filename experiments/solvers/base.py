"""What the benchmark asks of a solver."""

import abc
import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import leaf
from experiments.conic import Conic
from experiments.problems.base import Benchmark, Either, Instance, Point


@dataclass(frozen=True)
class Context:
    """What a solver may know of a case. The optimum is not part of it."""

    benchmark: Benchmark
    size: Any
    model: leaf.Model | None = None
    rho: float | None = None
    gamma: float = 1.6
    training: dict[str, Any] = field(default_factory=dict)
    #: How many training instances a solver may learn its penalties and starts from.
    examples: int = 100
    #: The model of the problem's `paper_problem`, as `model` is that of its `leaf_problem`.
    paper_model: leaf.Model | None = None
    #: Whether the adapter is for the paper's protocols. It is built apart for the others.
    as_stated: bool = False


@dataclass(frozen=True, eq=False)
class Task:
    """One instance, with the formulations that solvers share."""

    benchmark: Benchmark
    instance: Instance

    @functools.cached_property
    def conic(self) -> Conic:
        return self.benchmark.conic(self.instance)


class Stop(NamedTuple):
    """Stop after `iterations` (oracle), or else by the solver's own rule at `tolerance`."""

    gap_pct: float
    iterations: int | None = None
    tolerance: float | None = None
    #: Under the paper's protocols: the solver leaves out any improvements of ours.
    as_stated: bool = False


class Outcome(NamedTuple):
    point: Point | Either
    iterations: int
    #: Anything to keep in the row's `note`.
    note: str = ""
    #: The share of the time that went to Python callbacks.
    callback_pct: float | None = None


class Run(NamedTuple):
    """Only `solve` is timed. `read` turns what it returned into an Outcome."""

    solve: Callable[[], Any]
    read: Callable[[Any], Outcome]
    #: Runs before each timing of `solve`, to put a kept solver in the state that it starts from.
    before: Callable[[], Any] | None = None
    #: For a solver in another process: the time that it took there, from what `solve` returned.
    own_time_ms: Callable[[Any], float] | None = None


class Solver(abc.ABC):
    """An adapter is built once for each case, with the other keys of its config as keywords."""

    #: The loosest tolerance that calibration tries. None if the solver takes the gap itself.
    loosest_tolerance: float | None = None
    #: The largest iteration cap that the oracle tries.
    max_iterations = 5000
    #: Whether the points at a given cap depend on the target gap.
    aims_at_gap = False
    #: Whether a point that passes at one cap passes at all larger ones, as interior points do.
    success_lasts = False
    #: Whether the referee may repair the solver's points.
    takes_repair = True
    #: Whether the solver has improvements of ours, so that `Stop.as_stated` changes its points.
    is_improved = False
    #: Yields the point after each iteration for (task, gap_pct), to spare the oracle its search.
    iterates: Callable[[Task, float], Iterator[Point]] | None = None

    def __init__(self, context: Context) -> None:
        self.context = context
        #: What a solver that trains itself in its warm-up has to say of that, for run.json.
        self.training: dict[str, Any] = {}

    @functools.cached_property
    def example(self) -> Task:
        """An instance that is never timed, whose values a kept solver holds before a cold solve."""
        benchmark = self.context.benchmark
        return Task(benchmark, benchmark.instance(self.context.size, 0, 0, "training"))

    @classmethod
    def needs_model(cls, options: dict[str, Any], benchmark: Benchmark) -> bool:
        return bool(options.get("learned"))

    @classmethod
    def takes_paper_problem(cls, options: dict[str, Any], context: Context) -> bool:
        """Return whether it runs on `paper_problem`, and so any model is to be of that."""
        return False

    def unavailable(self) -> str:
        """Return why the solver cannot run this case and how to enable it, or nothing."""
        return ""

    def warm_up(self, task: Task) -> None:
        """Load everything that a timed run might need. A MissingFormError skips the solver."""
        run = self.prepare(task, Stop(1.0, iterations=2, as_stated=self.context.as_stated))
        if run.before is not None:
            run.before()
        run.solve()

    def watch(self, task: Task, stop: Stop, visit: Callable[[Point | Either], bool]) -> bool:
        """Show `visit` the point after each iteration, until it returns True or the limit is met.

        Returns False, and shows nothing, if the solver's iterates are not at hand.
        """
        if self.iterates is None:
            return False
        any(map(visit, itertools.islice(self.iterates(task, stop.gap_pct), self.max_iterations)))
        return True

    @abc.abstractmethod
    def prepare(self, task: Task, stop: Stop) -> Run:
        """Do what is not timed. All that depends on the instance's numbers belongs in `solve`."""
