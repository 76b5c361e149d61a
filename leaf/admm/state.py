"""What the loops ask of a problem, and the record that they keep of a solve."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from leaf.envelope.learned import SCRATCH
from leaf.numerics.arrays import Matrix, Singles, Vector
from leaf.numerics.jit import allocating, inlined, kernel
from leaf.numerics.linalg import fill

# The entries of State.score. The first five describe State.best, in the user's units.
OBJECTIVE, BOUND, GAP, VIOLATION = 0, 1, 2, 3
FEASIBLE, STATUS, ITERATIONS, LEARNED_ITERATIONS, USE_NET = 4, 5, 6, 7, 8
MARK, MARK_ITERATION = 9, 10  # the residual to halve, and when it was set
PAIRS, LAST_RESIDUAL = 11, 12  # Anderson's history length, and its safeguard
SCORE_SIZE = 13

RUNNING, SOLVED, INFEASIBLE, STALLED, CONVERGED = 0, 1, 2, 3, 4

#: The largest violation, in the user's units, that counts as feasible.
FEASIBILITY = 1e-6


class State(NamedTuple):
    """The merged iteration's vectors, Anderson's history, and the best point so far."""

    q: Vector
    z: Vector
    v: Vector
    history: Matrix
    gram: Matrix
    scratch: Singles
    best: Vector
    score: Vector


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


class PaperForm(Form, Protocol):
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
        np.empty((2 * memory + 2, size)),
        np.empty((2 * memory + 2, memory)),
        np.empty(SCRATCH, np.float32),
        best,
        np.empty(SCORE_SIZE),
    )


@kernel
def reset(best: Vector, score: Vector, learned: bool) -> None:
    """Forget everything about the last solve except its iterate."""
    fill(best, math.nan)
    fill(score, 0.0)
    score[OBJECTIVE] = score[BOUND] = math.nan
    score[GAP] = score[VIOLATION] = score[MARK] = math.inf
    score[USE_NET] = learned


@inlined
def relative_gap(objective: float, bound: float, floor: float) -> float:
    """Return the largest |objective - J| / max(|J|, floor) for J between objective and bound."""
    nearest = min(abs(objective), abs(bound)) if objective * bound > 0 else 0.0
    gap = abs(objective - bound) / max(nearest, floor)
    return gap if gap < math.inf else math.inf
