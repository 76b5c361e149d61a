"""Adapt the penalties to the iterates, atom by atom, at the end of each round of iterations.

The best penalty is (change of the multiplier) / (change of the argument). So a constraint that
stays active stiffens, one that stays idle softens, and a smooth cost tends to its curvature.
"""

import math

import numpy as np

from leaf.admm.state import State
from leaf.general.compiler.layout import Layout
from leaf.general.tuning import Tuning
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Indices, Vector
from leaf.numerics.jit import inlined, kernel
from leaf.numerics.structs import Record, Struct, record
from leaf.numerics.vecmath import clamp, exp, log

_LONGEST_ROUND = 100


@record
class Round(Record):
    #: How many iterations take as long as a factorisation.
    factor_in_iterations: float
    #: The iterations at which the present round starts and ends.
    start: int
    end: int
    #: Whether the penalties have changed in this solve.
    has_adapted: bool
    #: Whether the last round ended with no change, which no two in a row do.
    is_spared: bool


class Adaptation(Struct):
    #: The first row of each iterated row's atom.
    owners: Indices
    #: The scaled point and multipliers in the middle of the round.
    old_points: Vector
    old_duals: Vector
    #: At each atom's first row: the squares of how far those two have moved, and what follows.
    point_moves: Vector
    dual_moves: Vector
    factors: Vector
    round: Round


def new_adaptation(layout: Layout, factor_in_iterations: float) -> Adaptation:
    points, duals, point_moves, dual_moves, factors = np.zeros((5, layout.program.at.heavy))
    now = Round(factor_in_iterations)
    return Adaptation(layout.owners, points, duals, point_moves, dual_moves, factors, now)


@inlined
def start_rounds(now: Round, tuning: Tuning) -> None:
    """A round is long enough for its iterations to outweigh the new factor that ends it."""
    length = tuning.shortest_round + tuning.round_per_factor * now.factor_in_iterations
    now.start, now.end, now.is_spared = 0, int(min(length, _LONGEST_ROUND)), False


@inlined
def ends_round(adaptation: Adaptation, iteration: int, q: Vector, z: Vector) -> bool:
    """Follow the rounds, and return whether one has just ended."""
    now, points, duals = adaptation.round, adaptation.old_points, adaptation.old_duals
    if iteration == (now.start + now.end) // 2:
        for i in range(len(points)):
            points[i], duals[i] = z[i], q[i] - z[i]
    if iteration != now.end or not len(points):
        return False
    now.start, now.end = now.end, 2 * now.end - now.start
    return True


@kernel
def adapt(
    adaptation: Adaptation, base: Vector, penalties: Vector, state: State, tuning: Tuning
) -> None:
    """Change the penalties, and restate the iterate in their coordinates."""
    q, z, v, factors = state.q, state.z, state.v, adaptation.factors
    _find_factors(adaptation, q, z, tuning)
    step, span = tuning.adaptation_step, tuning.adaptation_range
    for i in range(len(factors)):
        new = penalties[i] * clamp(factors[i], 1 / step, step)
        new = clamp(new, base[i] * (1 / span), base[i] * span)
        penalties[i], factors[i] = new, math.sqrt(new / penalties[i])
    for i in range(len(factors)):  # in one loop, so many arrays would not be vectorised
        q[i] = z[i] * factors[i] + (q[i] - z[i]) / factors[i]
        v[i] = z[i] = z[i] * factors[i]
    adaptation.round.has_adapted = True


@inlined
def _find_factors(adaptation: Adaptation, q: Vector, z: Vector, tuning: Tuning) -> None:
    of_points, of_duals, owners = adaptation.point_moves, adaptation.dual_moves, adaptation.owners
    la.fill(of_points, 0.0)
    la.fill(of_duals, 0.0)
    points, duals, factors = adaptation.old_points, adaptation.old_duals, adaptation.factors
    count, power = len(of_points), 0.5 * tuning.adaptation_trust
    for i in range(count):
        of_points[owners[i]] += (z[i] - points[i]) ** 2
        of_duals[owners[i]] += (q[i] - z[i] - duals[i]) ** 2
    noise = tuning.adaptation_noise * (la.total(of_points) + la.total(of_duals)) / count + 1e-300
    for i in range(count):
        factors[i] = exp(power * log((of_duals[i] + noise) / (of_points[i] + noise)))
    for i in range(count):
        factors[i] = factors[owners[i]]
