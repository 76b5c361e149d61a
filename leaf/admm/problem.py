"""What the solver and the trainer ask of a problem. These hooks are private to the package."""

import inspect
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

from leaf.admm.merged import Tuning
from leaf.envelope.model import Model
from leaf.envelope.samples import Samples
from leaf.numerics.arrays import Matrix, Vector
from leaf.result import Solution


class Problem:
    """A checked, immutable copy of a user's data."""

    #: Identifies the cost function; a model is used only if its `cost` equals this.
    _cost: dict[str, Any]
    #: The constructor's arguments, as checked.
    _arguments: dict[str, Any]
    #: Why the problem is infeasible, if that is known without solving it.
    _infeasible: str = ""

    def _with(self, **changes: Any) -> Self:
        """Return the problem with some arguments replaced."""
        if unknown := changes.keys() - self._arguments.keys():
            valid = ", ".join(inspect.signature(type(self)).parameters)
            raise ValueError(f"{type(self).__name__} has no {min(unknown)!r}; it has {valid}")
        return type(self)(**self._arguments | changes)

    def _check_model(self, model: Model) -> None:
        if model.cost != self._cost:
            raise ValueError(
                f"model was trained for another cost ({model.cost}) than this problem's "
                f"({self._cost}); train one with leaf.train"
            )

    def _solution(self, point: Vector) -> Solution:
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

    _tuning: Tuning
    #: The scale of the random starts that training data comes from.
    _start_spread: ClassVar[float]
    #: An `admm.state.Data`.
    _data: Any
    #: The penalty for the exact prox, and for training unless one is given.
    _rho: float
    #: About the number of operations in an iteration.
    _work: int

    def _envelopes(self) -> dict[str, Envelope]:
        """Return the blocks of the cost, in the order in which the form applies their nets."""
        raise NotImplementedError

    def _queries(self, q: Vector) -> dict[str, Matrix]:
        """Return, for each envelope, the points at which the iterate q evaluates it."""
        raise NotImplementedError

    def _unscaled(self, form: Any, w: Vector) -> Vector:
        """Return an iterate in the user's units, with no repair."""
        raise NotImplementedError

    def _reuse(self, form: Any, previous: Self, target: float) -> Any:
        """Return the previous problem's form with this one's data, if its factor still holds."""
        return None

    def _polish(
        self, best: Vector, score: Vector, target: float, go_on: Callable[[], bool]
    ) -> None:
        """Finish a stalled solve, asking `go_on` before each step. Needed if `_tuning.polishes`."""
        raise NotImplementedError

    def _explain_infeasibility(self) -> str:
        return "the multipliers prove that no point meets all the constraints"
