"""The protocol between a problem, and the solver and trainer that serve it.

These names are for LEAF's own packages. What users may rely on is listed in docs/library.md.
"""

import inspect
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Protocol, Self

from leaf.admm.merged import Tuning
from leaf.admm.request import Request
from leaf.admm.state import Score, ScoreFields
from leaf.envelope.model import Model
from leaf.envelope.samples import Samples
from leaf.numerics.arrays import Matrix, Vector
from leaf.result import Result, Solution


class Engine(Protocol):
    """Keeps a problem's factorisation and last iterate between solves."""

    def update(self, problem: Any, model: Model | None) -> None:
        """Take a problem of the same class, and keep whatever still serves."""

    def reset(self) -> None:
        """Make the next start cold."""

    def solve(self, request: Request) -> Result: ...


class Recipe(NamedTuple):
    """The checked options of `leaf.train`. None leaves the choice to the problem."""

    rho: float | None
    width: int | None
    depth: int
    samples: int | None
    seed: int
    activation: str | None = None
    #: A torch module, or a function from a block's size to one.
    net: Any = None
    is_bounded: bool = True


class Problem:
    """A checked, immutable copy of a user's data."""

    #: Identifies the cost function; a model is used only if its `cost` equals this.
    cost: dict[str, Any]
    #: The constructor's arguments, as checked.
    arguments: dict[str, Any]
    #: Why the problem is infeasible, if that is known without solving it.
    infeasibility: str = ""
    #: The name of a method that is tried before ADMM, unless a model or a `prox` is asked for.
    first_method = ""

    def replace(self, /, **changes: Any) -> Self:
        """Return the problem with some arguments replaced."""
        if unknown := changes.keys() - self.arguments.keys():
            valid = ", ".join(inspect.signature(type(self)).parameters)
            raise ValueError(f"{type(self).__name__} has no {min(unknown)!r}; it has {valid}")
        return type(self)(**self.arguments | changes)

    def has_cost_of(self, other: Self) -> bool:
        """Return True if a model for `other` is sure to fit this problem too."""
        return self.cost is other.cost

    def is_like(self, other: "Problem") -> bool:
        """Return whether one model can be trained on both problems."""
        return self.cost == other.cost

    def check_model(self, model: Model) -> None:
        if model.cost != self.cost:
            raise ValueError(
                f"model was trained for another cost ({model.cost}) than this problem's "
                f"({self.cost}); train one with leaf.train"
            )

    def name_parts(self, point: Vector) -> Solution:
        """Name the parts of a flat point in the user's units."""
        raise NotImplementedError


class Envelope(NamedTuple):
    """One block of a separable cost, in the solver's scaled variables."""

    cost: Callable[[Matrix], Vector]
    prox: Callable[[Matrix, float], Matrix]
    activation: str
    width: int

    def label(self, points: Matrix, rho: float) -> Samples:
        proxes = self.prox(points, rho)
        return Samples.from_prox(points, proxes, self.cost(proxes), self.cost(points), rho)


class ClosedFormProblem(Problem):
    """A problem with a closed-form prox, a repair and a dual bound, all compiled."""

    tuning: Tuning
    #: The scale of the random starts that training data comes from.
    start_spread: ClassVar[float]
    #: An `admm.state.Data`.
    data: Any
    #: The penalty for the exact prox, and for training unless one is given.
    rho: float
    #: About the number of operations in an iteration.
    work: int

    #: The length of a flat solution.
    size: int

    #: The name of a method that is faster than ADMM on this instance, if there is one.
    faster_method = ""

    def solve_faster(self, request: Request, best: Vector) -> Score:
        """Solve by that method, write the point, and return its certified score."""
        raise NotImplementedError

    #: The length of what the first method keeps for a warm start.
    first_size = 0

    def solve_first(self, request: Request, start: Vector, best: Vector) -> ScoreFields:
        """Solve by the first method. It reads and writes `start`: empty or zero, if cold."""
        raise NotImplementedError

    def envelopes(self) -> dict[str, Envelope]:
        """Return the blocks of the cost, in the order in which the form applies their nets."""
        raise NotImplementedError

    def queries(self, q: Vector) -> dict[str, Matrix]:
        """Return, for each envelope, the points at which the iterate q evaluates it."""
        raise NotImplementedError

    def unscaled(self, form: Any, w: Vector) -> Vector:
        """Return an iterate in the user's units, with no repair."""
        raise NotImplementedError

    def reuse(self, form: Any, previous: Self, target: float) -> Any:
        """Return the previous problem's form with this one's data, if its factor still holds."""
        return None

    def polish(self, best: Vector, score: Score, target: float, go_on: Callable[[], bool]) -> None:
        """Finish a stalled solve, asking `go_on` before each step. Needed if `_tuning.polishes`."""
        raise NotImplementedError

    #: Whether `data` differs from the user's, so that `violation` must measure a point again.
    is_adjusted = False

    def violation(self, point: Vector, measured: float) -> float:
        """Return the violation of the user's constraints, given that of `data`."""
        raise NotImplementedError

    def check_precision(self, best: Vector, target: float) -> None:
        """Raise ValueError if the data's own rounding is why a solve missed its gap."""

    def explain_infeasibility(self) -> str:
        return "the multipliers prove that no point meets all the constraints"
