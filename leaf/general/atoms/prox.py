"""Proxes and projections for many atoms of one kind, in place, laid out as in `values`."""

import math

from leaf.general.atoms import kinds, smooth
from leaf.general.atoms.values import evaluate, largest, sum_squares
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Vector
from leaf.numerics.jit import inlined, kernel
from leaf.numerics.vecmath import clamp


@kernel
def prox(kind: int, constants: Vector, steps: Vector, x: Vector, work: Vector) -> None:
    """Replace each atom's argument by the prox of steps[j] * h there."""
    count = len(steps)
    factors = work[:count]
    if kind == kinds.NORM:
        sum_squares(x, factors)
        for j in range(count):
            factors[j] = max(1.0 - steps[j] / math.sqrt(factors[j] + 1e-300), 0.0)
        _scale(x, factors)
    elif kind == kinds.SQUARES:
        for j in range(count):
            factors[j] = 1.0 / (1.0 + 2.0 * steps[j])
        _scale(x, factors)
    elif kind in (kinds.MAX, kinds.NORM_INF):
        _level_off(kind == kinds.NORM_INF, steps, x, work)
    else:
        p = constants[0]
        for j in range(count):
            if kind == kinds.KINK:
                slope = x[j] / (constants[2] + steps[j] + 1e-300)
                x[j] -= steps[j] * clamp(slope, p, constants[1])
            elif kind == kinds.LOG_SUM_EXP:
                smooth.log_sum_exp_prox(steps[j], x, j, count)
            elif kind == kinds.P_NORM:
                smooth.p_norm_prox(p, steps[j], x, j, count)
            else:
                x[j] = smooth.scalar_prox(kind, p, steps[j], x[j])


@inlined
def _scale(x: Vector, factors: Vector) -> None:
    for start in range(0, len(x), len(factors)):
        row = x[start:]
        for j in range(len(factors)):
            row[j] *= factors[j]


@inlined
def _level_off(absolute: bool, steps: Vector, x: Vector, work: Vector) -> None:
    """Cut the entries down to the level that removes `steps` in all, as a maximum's prox does.

    Newton's method from below finds the level exactly, in fewer steps than there are entries.
    """
    count = len(steps)
    level, excess, above = work[:count], work[count : 2 * count], work[2 * count : 3 * count]
    largest(x, absolute, level)
    la.add_multiple(-1.0, steps, level)
    for _ in range(len(x) // count - 1):
        for j in range(count):
            excess[j], above[j] = -steps[j], 0.0
        for start in range(0, len(x), count):
            row = x[start:]
            for j in range(count):
                over = (abs(row[j]) if absolute else row[j]) - level[j]
                excess[j] += over if over > 0 else 0.0
                above[j] += 1.0 if over > 0 else 0.0
        unsettled = 0
        for j in range(count):
            level[j] += excess[j] / above[j] if above[j] > 0 else 0.0
            unsettled += excess[j] > 1e-14 * steps[j]
        if not unsettled:
            break
    for start in range(0, len(x), count):
        row = x[start:]
        for j in range(count):
            top = max(level[j], 0.0) if absolute else level[j]
            row[j] = clamp(row[j], -top if absolute else -math.inf, top)


@kernel
def project_onto_balls(radii: Vector, x: Vector, work: Vector) -> None:
    factors = work[: len(radii)]
    sum_squares(x, factors)
    for j in range(len(radii)):
        factors[j] = min(radii[j] / math.sqrt(factors[j] + 1e-300), 1.0)
    _scale(x, factors)


@kernel
def project_onto_epigraphs(
    kind: int,
    constants: Vector,
    penalties: Vector,
    margins: Vector,
    x: Vector,
    t: Vector,
    work: Vector,
) -> None:
    """Project (x, t) onto h(x) <= t - margin, in the norm that `penalties` gives x and then t.

    The answer is (prox of l h / rho_x, t + l / rho_t), at the multiplier l that makes them meet.
    """
    count, size = len(t), len(x) // len(t)
    of_t = penalties[len(x) :]
    if kind == kinds.NORM:
        norms = work[:count]
        sum_squares(x, norms)
        for j in range(count):
            norm, room = math.sqrt(norms[j] + 1e-300), t[j] - margins[j]
            together = penalties[j] * of_t[j] / (penalties[j] + of_t[j])
            multiplier = max(max((norm - room) * together, -room * of_t[j]), 0.0)
            t[j] += multiplier / of_t[j]
            norms[j] = max(1.0 - multiplier / (penalties[j] * norm), 0.0)
        _scale(x, norms)
        return
    point, trial, rest = work[:size], work[size : 2 * size], work[2 * size :]
    for j in range(count):
        for k in range(size):
            point[k] = x[k * count + j]
        room = t[j] - margins[j]
        t[j] += _meet(kind, constants, point, room, penalties[j], of_t[j], trial, rest) / of_t[j]
        for k in range(size):
            x[k * count + j] = trial[k]


@kernel
def _meet(
    kind: int,
    constants: Vector,
    point: Vector,
    room: float,
    of_x: float,
    of_t: float,
    trial: Vector,
    work: Vector,
) -> float:
    """Return one epigraph's multiplier, by the Illinois method, and leave its x in `trial`."""
    step, value = work[:1], work[1:2]
    multiplier = low = 0.0
    high, over, under, side = math.inf, math.inf, 0.0, 0
    for _ in range(200):
        la.copy(point, trial)
        step[0] = multiplier / of_x
        prox(kind, constants, step, trial, work[2:])
        evaluate(kind, constants, trial, value)
        excess = value[0] - room - multiplier / of_t
        settled = abs(excess) <= 1e-11 * (abs(room) + multiplier / of_t)
        if settled or (multiplier == 0 and excess < 0) or low > (1 - 1e-13) * high:
            break
        if excess > 0:
            low, over, under = multiplier, excess, under * (0.5 if side > 0 else 1.0)
        else:
            high, under, over = multiplier, excess, over * (0.5 if side < 0 else 1.0)
        side = 1 if excess > 0 else -1
        if high == math.inf:
            reach = min(excess, 4.0 * abs(room) + 1.0)  # the excess is infinite outside a domain
            multiplier = 4.0 * low + reach * of_t
        elif over < -1e3 * under:
            multiplier = 0.5 * (low + high)
        else:
            multiplier = low + (high - low) * over / (over - under)
    return step[0] * of_x
