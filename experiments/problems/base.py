"""What the benchmark asks of a problem."""

import abc
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

import leaf
from experiments.conic import Conic, solve_accurately
from experiments.problems import smooth
from experiments.problems.smooth import Nlp as Nlp

Instance = dict[str, Any]
Point = Mapping[str, Any]
Split = Literal["test", "calibration", "training"]

#: The penalty and the net of the paper's authors: two softplus layers, with no bound on L.
AUTHORS_NET = {"rho": 1.0, "depth": 2, "width": 16, "bounded": False}


class Either(NamedTuple):
    """An unrepaired loop's two iterates, of which the better counts."""

    w: Point
    v: Point


class Completion(NamedTuple):
    """For DC3: minimise cost(y), with A y = B (x, 1) and G y <= h, for an input x."""

    A: Any
    B: Any
    G: Any
    h: Any
    #: The entries of y that the net predicts, and the box that it squeezes them into, if any.
    predicted: Any
    box: tuple[Any, Any] | None
    #: Maps a torch matrix, with a y in each row, to their costs.
    cost: Callable[[Any], Any]
    #: An x in each row.
    training_inputs: Any
    input_of: Callable[[Instance], Any]
    decode: Callable[[Any], Point]


def random_stream(seed: int, split: Split, *key: int) -> np.random.Generator:
    """Return a generator that no other split shares, whatever the seeds."""
    return np.random.default_rng([("test", "calibration", "training").index(split), seed, *key])


class MissingFormError(ValueError):
    """The problem is not stated in the form that a solver takes, so the solver is skipped."""


class Benchmark(abc.ABC):
    """A family of instances. Scoring and repair share no code with `leaf`.

    It needs `instance`, `score`, and any of the forms `paper_problem`, `leaf_problem` and `conic`.
    """

    #: Whether to record gap against time, on the first instance.
    traced = False
    #: The user's own instance, once `use_file` has read it.
    own: Instance | None = None
    #: The test instances that the user's file gives, if it is cut into several.
    own_parts: Sequence[Instance] = ()

    @abc.abstractmethod
    def instance(self, size: Any, index: int, seed: int, split: Split) -> Instance:
        """Return an instance as plain data. The same arguments give the same data."""

    @abc.abstractmethod
    def score(self, instance: Instance, point: Point) -> tuple[float, float]:
        """Return the objective and the largest constraint violation, in the original units."""

    def case(self, size: Any) -> str:
        """Return the name of an entry of `sizes`, or raise ValueError with the valid form."""
        return f"size={whole_size(size, 'a whole number', 1)}"

    def paper_problem(self, instance: Instance) -> Any:
        """Return the instance as a `PaperProblem`, for the paper's loops."""
        raise MissingFormError("this problem has no paper_problem")

    def paper_point(self, instance: Instance, z: Any) -> Point:
        """Return what `score` takes, for the `PaperProblem`'s variables."""
        return {"z": z}

    def paper_recipe(self, size: Any) -> dict[str, Any]:
        """Return the `PaperProblem`'s defaults for `leaf.train`. The exact loops take its rho."""
        return {}

    def restated(self, instance: Instance, way: str) -> tuple[Any, Callable[[Any], Point]]:
        """Return the `PaperProblem` stated in another way, and the map from its z to a point."""
        raise MissingFormError(f"this problem has no statement {way!r}")

    def leaf_problem(self, instance: Instance) -> Any:
        """Return the instance as `leaf.solve` takes it. This is timed, for LEAF's solvers."""
        raise MissingFormError("this problem has no leaf_problem")

    def conic(self, instance: Instance) -> Conic:
        """Return the conic form, usually through `conic.from_cvxpy`."""
        raise MissingFormError("this problem has no conic form")

    def has(self, form: str) -> bool:
        """Return whether the problem has a method of this name of its own."""
        return getattr(type(self), form) is not getattr(Benchmark, form)

    def repair(self, instance: Instance, point: Point) -> Point:
        """Return a nearby feasible point, where that is cheap. Every solver is offered this."""
        return point

    def gap_pct(self, objective: float, optimum: float) -> float:
        return 100 * abs(objective - optimum) / max(abs(optimum), 1e-12)

    def optimum(self, instance: Instance) -> float:
        """Return J*, from a high-accuracy solve."""
        return self._solved_by("clarabel", 0, instance)

    def second_opinion(self, instance: Instance) -> float:
        """Return J* by another method."""
        return self._solved_by("scs", 1, instance)

    def _solved_by(self, conic_solver: str, opinion: int, instance: Instance) -> float:
        if self.has("conic") or not self.has("paper_problem"):
            point = solve_accurately(self.conic(instance), conic_solver)
        else:
            point = self.paper_point(instance, smooth.solve(self.paper_problem(instance), opinion))
        return self.repaired_objective(instance, point)

    def repaired_objective(self, instance: Instance, point: Point) -> float:
        return self.score(instance, self.repair(instance, point))[0]

    def smooth_form(self, instance: Instance) -> Nlp:
        """Return `nlp`, or else the smooth form that the PaperProblem's gradients give."""
        if self.nlp is not None:
            return self.nlp(instance)
        if self.has("paper_problem") and smooth.is_smooth(problem := self.paper_problem(instance)):
            return smooth.from_gradients(problem, lambda z: self.paper_point(instance, z))
        raise MissingFormError("this problem has no smooth formulation")

    def count(self, size: Any) -> float:
        """Return how many test instances exist."""
        return np.inf

    def training_key(self, size: Any) -> Any:
        """Return what the model depends on, of the size. Sizes with equal keys share a model."""
        return size

    def recipe(self, size: Any) -> dict[str, Any]:
        """Return the case's own defaults for `leaf.train`, which the run's settings override."""
        return {}

    def training_problems(self, size: Any) -> list[Any]:
        """Return the examples for `leaf.train`; with none, learned solvers have no model."""
        instances = self.training_instances(size) if self.has("leaf_problem") else []
        return list(map(self.leaf_problem, instances))

    def training_instances(self, size: Any) -> list[Instance]:
        return [self.instance(size, index, 0, "training") for index in range(100)]

    def examples(self, size: Any, count: int) -> list[Any]:
        """Return training instances of one problem, as `leaf.train` takes them. Needs `changes`."""
        assert self.changes is not None
        first = self.leaf_problem(self.instance(size, 0, 0, "training"))
        others = (self.changes(self.instance(size, i, 0, "training")) for i in range(1, count))
        return [first, *(first.replace(**data) for data in others)]

    def completion(self, size: Any) -> Completion | None:
        """Return the family in DC3's form, if it has one."""
        return None

    #: Gives (instance, conic form, gap_pct) the scaling and tightening that LEAF uses, for SCS.
    for_first_order: Callable[[Instance, Conic, float], Conic] | None = None
    #: Returns the arguments of `Solver.update`, if LEAF is to be timed with a kept solver.
    changes: Callable[[Instance], dict[str, Any]] | None = None
    #: Returns, for (instance, gap_pct), a point that takes no iteration, to show what is trivial.
    first_guess: Callable[[Instance, float], Point] | None = None
    #: Returns the smooth form, where there is one.
    nlp: Callable[[Instance], Nlp] | None = None
    #: Solves (instance, relative gap, iteration limit) by an expert's method: (point, iterations).
    specialist: Callable[[Instance, float, int], tuple[Point, int]] | None = None
    #: If it has no bound, it takes a tolerance in place of the gap, which calibration chooses.
    specialist_proves = True
    #: The paper's three problems have a tuned form in `leaf` too. This returns the cost in its
    #: scaled variables, as a CVXPY (expression, variable); and `paper_cost` in the PaperProblem's.
    scaled_cost: Callable[[Instance], tuple[Any, Any]] | None = None
    paper_cost: Callable[[Instance], tuple[Any, Any]] | None = None
    #: rho_v / rho in the tuned form.
    tuned_rho_ratio = 1.0

    def exhibits(
        self, sizes: list[Any], seed: int, runs: int, model: Callable[[Any], leaf.Model | None]
    ) -> dict[str, Any]:
        """Return the data of the problem's own figures and tables, as JSON values."""
        return {}

    def use_file(self, path: Path, options: dict[str, Any]) -> Any:
        """Read the user's file into `own`, and return the size to calibrate tolerances on."""
        raise ValueError("data= works with +exp=microgrid and +exp=mvee")

    def use_dataset(self, name: str, folder: Path | None, cache: Path) -> None:
        """Take the test instances from a published dataset."""
        raise ValueError("dataset= and dataset_dir= work with +exp=microgrid")

    def describe_own(self, result: leaf.Result) -> list[str]:
        """Return lines for the terminal about the user's instance and its solution."""
        return []

    def own_solution(self, gap_pct: float) -> tuple[leaf.Result, list[list[Any]], dict[str, Any]]:
        """Solve the user's instance, and return the result, its table and its exhibits."""
        raise NotImplementedError


def whole_size(size: Any, meaning: str, least: int) -> int:
    if isinstance(size, bool) or not isinstance(size, int) or size < least:
        raise ValueError(f"sizes holds {size!r}; a size is {meaning}, at least {least}")
    return size


def refuse_above(size: Any, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise ValueError(f"sizes holds {size}, which has {count:,} {what}; the limit is {limit:,}")
