"""Tighten the constraints, so that the projected iterate meets the true ones early.

A margin costs its multiplier times its width, so the margins may only be as wide as the gap allows.
"""

import math

import numpy as np

from leaf.general.program import Program, Scalars
from leaf.general.splitting.guesses import Guesses
from leaf.general.splitting.judging import TOLERANCE
from leaf.general.splitting.proxes import Proxes
from leaf.general.tuning import Tuning
from leaf.numerics.arrays import Vector
from leaf.numerics.jit import inlined, kernel
from leaf.numerics.structs import Record, Struct, record
from leaf.numerics.vecmath import clamp, larger


@record
class Tightness(Record):
    #: Each margin is this share of how far its row typically moves.
    share: float


class Margins(Struct):
    #: For each iterated row, in the user's units.
    widths: Vector
    #: Each scalar's tightened box, scaled.
    lower: Vector
    upper: Vector
    #: The box, scaled, that an iterate must be in to be worth a check.
    loose_lower: Vector
    loose_upper: Vector
    tightness: Tightness


def new_margins(program: Program) -> Margins:
    lower, upper, loose_lower, loose_upper = np.zeros((4, program.at.groups))
    widths = np.zeros(program.at.squares)
    return Margins(widths, lower, upper, loose_lower, loose_upper, Tightness())


@kernel
def tighten(
    scalars: Scalars, guesses: Guesses, roots: Vector, margins: Margins, tuning: Tuning
) -> None:
    """Set every margin for the present tightness."""
    widths, units, share = margins.widths, guesses.margin_units, margins.tightness.share
    for i in range(len(widths)):
        widths[i] = share * units[i]
    for i in range(len(scalars.lower)):
        lower, upper, root = scalars.lower[i], scalars.upper[i], roots[i]
        widths[i] = min(widths[i], tuning.widest_margin * max(upper - lower, 0.0))
        margins.lower[i] = root * (lower + widths[i])
        margins.upper[i] = root * (upper - widths[i])
        slack = TOLERANCE * units[i] if units[i] > 0 else math.inf
        margins.loose_lower[i] = root * (lower - slack - 2 * TOLERANCE * abs(lower))
        margins.loose_upper[i] = root * (upper + slack + 2 * TOLERANCE * abs(upper))


@inlined
def is_in_boxes(margins: Margins, v: Vector) -> bool:
    lower, upper, outside = margins.loose_lower, margins.loose_upper, 0
    for i in range(len(lower)):
        outside += (v[i] < lower[i]) | (v[i] > upper[i])
    return outside == 0


@inlined
def overshoot(margins: Margins, roots: Vector, v: Vector) -> float:
    """Return by how many margins v is outside the tightened boxes."""
    lower, upper, worst = margins.lower, margins.upper, 0.0
    for i in range(len(lower)):
        width = margins.widths[i] * roots[i]
        worst = larger(worst, max(lower[i] - v[i], v[i] - upper[i]) / width if width > 0 else 0.0)
    return worst


@kernel
def price_of_margins(
    margins: Margins, proxes: Proxes, roots: Vector, count: int, q: Vector, z: Vector
) -> float:
    """Return what the first `count` rows' margins cost, by the last prox's multipliers."""
    lower, upper, widths = margins.lower, margins.upper, margins.widths
    centre, gain, low, high = proxes.centre, proxes.gain, proxes.low, proxes.high
    price, kinks = 0.0, proxes.kinks
    # Each loop counts from 0 and has no branch, or it would not be vectorised.
    for i in range(kinks):  # a box bears only what the kink's own slope does not
        steepness = gain[i] / larger(1.0 - gain[i], 1e-100)
        slope = clamp((z[i] - centre[i]) * steepness, low[i], high[i])
        is_held = (z[i] == lower[i]) | (z[i] == upper[i])
        price += abs(q[i] - z[i] - slope) * roots[i] * widths[i] * is_held
    q, z, roots, widths = q[kinks:count], z[kinks:], roots[kinks:], widths[kinks:]
    for i in range(len(q)):
        price += abs(q[i] - z[i]) * roots[i] * widths[i]
    return price


@inlined
def review(tightness: Tightness, price: float, allowed: float, tuning: Tuning) -> bool:
    """Narrow the margins if they cost far more than is meant, and say whether."""
    ratio = tuning.margin_share * allowed / (price + 1e-300)
    if ratio < tuning.narrow_below:
        tightness.share *= ratio
    return ratio < tuning.narrow_below
