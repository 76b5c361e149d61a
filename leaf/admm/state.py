"""What the loops ask of a problem, and the record that they keep of a solve."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from leaf.admm.anderson import History, forget, new_history
from leaf.envelope.learned import SCRATCH
from leaf.numerics.arrays import Singles, Vector
from leaf.numerics.jit import allocating, inlined
from leaf.numerics.linalg import fill
from leaf.numerics.structs import Record, Table, record

RUNNING, SOLVED, INFEASIBLE, STALLED = range(4)

#: The largest violation, in the user's units, that counts as feasible.
FEASIBILITY = 1e-6


@record
class Score(Record):
    """How far a solve has come. The numbers describe `State.best`, in the user's units."""

    status: int
    objective: float
    bound: float
    gap: float
    violation: float
    is_feasible: bool
    iterations: int
    learned_iterations: int


#: A Score's fields, as compiled code hands them to Python.
ScoreFields = tuple[int, float, float, float, float, bool, int, int]


@record
class Watch(Record):
    """The merged loop's own watch for a stall."""

    uses_net: bool
    #: |v - z| in the last iteration.
    distance: float
    #: The residual that is to be halved, and the iteration at which it was set.
    mark: float
    marked_at: int


class State(NamedTuple):
    """The merged iteration's vectors, Anderson's history, and the best point so far."""

    q: Vector
    z: Vector
    v: Vector
    history: History
    scratch: Singles
    best: Vector
    #: One Score and one Watch. Compiled code can allocate a record only as a table.
    score: Table
    watch: Table


_SCORE, _WATCH = Score.dtype, Watch.dtype


class Form(Protocol):
    """A scaled problem: minimise f(z) over a simple set Z and an affine set."""

    def start(self, q: Vector) -> None:
        """Write the cold starting point."""

    def prox(self, nets: Singles, learned: bool, q: Vector, z: Vector, scratch: Singles) -> None:
        """Set z to the prox of f / rho at q."""

    def clip(self, z: Vector) -> None:
        """Project z onto the box that is part of Z."""

    def project(self, v: Vector) -> None:
        """Project v onto the affine set."""

    def certify(self, state: State, residual: float, target: float, forced: bool) -> None:
        """Update the best point and bound, unless that looks futile and is not `forced`."""

    def retune(self, state: State, residual: float, target: float) -> bool:
        """Adapt the problem to the iterate, and return whether anything changed."""


class TunedForm(Form, Protocol):
    """A form that the paper's loops can run as well."""

    def sizes(self) -> tuple[int, int]:
        """Return the length of an iterate, and of a solution in the user's units."""

    def confine(self, z: Vector) -> None:
        """Project z onto all of Z, which may add a cone to the box."""

    def repair(self, v: Vector, out: Vector) -> None:
        """Write the feasible point, in the user's units, that the iterate v suggests."""


class Data(Protocol):
    """A problem's checked arrays."""

    def setup(self, rho: float, target: float, merged: bool) -> Any:
        """Scale and factorise, and return the Form, tuned for the merged or the paper's loop."""


@allocating
def new_state(size: int, best: Vector, memory: int) -> State:
    return State(
        np.empty(size),
        np.empty(size),
        np.empty(size),
        new_history(size, memory),
        np.empty(SCRATCH, np.float32),
        best,
        np.empty(1, _SCORE),
        np.empty(1, _WATCH),
    )


@inlined
def reset(state: State, learned: bool) -> None:
    """Forget everything about the last solve except its iterate."""
    fill(state.best, math.nan)
    reset_score(state.score[0])
    watch = state.watch[0]
    watch.uses_net, watch.mark, watch.marked_at = learned, math.inf, 0
    forget(state.history)


@inlined
def reset_score(score: Score) -> None:
    score.status, score.is_feasible = RUNNING, False
    score.objective = score.bound = math.nan
    score.gap = score.violation = math.inf
    score.iterations = score.learned_iterations = 0


@inlined
def fields_of(scores: Table) -> ScoreFields:
    score = scores[0]
    return (
        score.status,
        score.objective,
        score.bound,
        score.gap,
        score.violation,
        score.is_feasible,
        score.iterations,
        score.learned_iterations,
    )


@inlined
def relative_gap(objective: float, bound: float, floor: float) -> float:
    """Return the largest |objective - J| / max(|J|, floor) for J between objective and bound."""
    nearest = min(abs(objective), abs(bound)) if objective * bound > 0 else 0.0
    gap = abs(objective - bound) / max(nearest, floor)
    return gap if gap < math.inf else math.inf
