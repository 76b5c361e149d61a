"""The largest s x - mu s^2 / 2 over low <= s <= high: abs, pos, Huber, and pos squared.

Nearly all kinks share a row with a box, as the Program's scalars. A group holds the nested ones.
"""

import math
from typing import Any

import numpy as np

from leaf.general.atoms.base import ROUNDING, Atom, Group
from leaf.general.atoms.cones import Cones, Linear
from leaf.general.atoms.squares import SQUARES
from leaf.numerics.arrays import Matrix, Vector
from leaf.numerics.jit import inlined, kernel
from leaf.numerics.vecmath import clamp


@inlined
def kink_slope(x: float, low: float, high: float, mu: float) -> float:
    return clamp(x / (mu + 1e-300), low, high)


@kernel
def _value(group: Group, x: Vector, out: Vector) -> None:
    low, high, mu = group.low, group.high, group.mu
    for j in range(len(out)):
        slope = kink_slope(x[j], low, high, mu)
        out[j] = slope * (x[j] - 0.5 * mu * slope)


@kernel
def _prox(group: Group, steps: Vector, x: Vector, work: Vector) -> None:
    for j in range(len(steps)):
        x[j] -= steps[j] * kink_slope(x[j], group.low, group.high, group.mu + steps[j])


@kernel
def _conjugate(group: Group, weights: Vector, y: Vector, out: Vector) -> None:
    for j in range(len(out)):
        slope = y[j] / weights[j] if y[j] else 0.0
        is_inside = group.low * (1.0 + ROUNDING) <= slope <= group.high * (1.0 + ROUNDING)
        out[j] = 0.5 * group.mu * slope * y[j] if is_inside else math.inf


@kernel
def _slope(group: Group, weights: Vector, x: Vector, values: Vector) -> None:
    low, high, mu = group.low, group.high, group.mu
    steepness = 1 / (mu + 1e-300)
    for j in range(len(values)):
        slope = clamp(x[j] * steepness, low, high)
        values[j] = slope * (x[j] - 0.5 * mu * slope)
        x[j] = weights[j] * slope


def _recession(group: Group, directions: Matrix) -> Vector:
    return np.where(
        directions[0] == 0, 0.0, np.fmax(*np.outer([group.low, group.high], directions[0]))
    )


def sharp_epigraph(cones: Cones, count: int, slopes: Any, x: Linear, limit: Linear) -> None:
    """Add max(low x, high x) <= limit. An infinite slope bars that side."""
    for slope in slopes:
        is_barred = np.isinf(slope)
        face = np.where(is_barred, np.sign(slope), slope) * x
        cones.nonnegative(count, (1.0 - is_barred) * limit - face)


def _epigraph(cones: Cones, group: Group, x: list[Linear], limit: Linear, sizes: Vector) -> None:
    """A smoothed kink is the least, over s, of s^2 / (2 mu) + the sharp kink at x - s."""
    smooth, square = sizes * cones.new(len(sizes)), sizes**2 * cones.new(len(sizes))
    SQUARES.epigraph(cones, group, [smooth], square, sizes)
    rest = limit - square / (2 * group.mu)
    sharp_epigraph(cones, len(sizes), (group.low, group.high), x[0] - smooth, rest)


KINK = Atom(0, _value, _prox, _conjugate, _recession, _epigraph, _slope, is_never_negative=True)
