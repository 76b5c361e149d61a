"""The p-norm, for p > 1."""

import math

import numpy as np

from leaf.general.atoms.base import NEWTON_STEPS, Atom, Group, bar_above, largest
from leaf.general.atoms.cones import Cones, Linear
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Matrix, Vector
from leaf.numerics.jit import kernel
from leaf.numerics.vecmath import exp, log


@kernel
def _norms(p: float, x: Vector, out: Vector) -> None:
    largest(x, True, out)
    for j in range(len(out)):
        total = 0.0
        for i in range(j, len(x), len(out)):
            total += (abs(x[i]) / (out[j] + 1e-300)) ** p
        out[j] *= total ** (1.0 / p)


@kernel
def _value(group: Group, x: Vector, out: Vector) -> None:
    _norms(group.power, x, out)


@kernel
def _dual_norm(group: Group, x: Vector, out: Vector) -> None:
    _norms(group.power / (group.power - 1.0), x, out)


@kernel
def _follow(p: float, logs: Vector, r: float, gain: float, found: Vector) -> None:
    """Solve y + gain y^(p - 1) = exp(logs) / r by Newton's method on log y, which is `found`."""
    of_r, of_gain, inverse = log(r), log(gain), 1.0 / (p - 1.0)
    for _ in range(NEWTON_STEPS):
        unsettled = 0
        for i in range(len(logs)):
            aim = logs[i] - of_r
            highest = aim if aim < (aim - of_gain) * inverse else (aim - of_gain) * inverse
            u = found[i] if found[i] < highest else highest
            first, second = exp(u - aim), exp(of_gain + (p - 1.0) * u - aim)
            change = (first + second - 1.0) / (first + (p - 1.0) * second)
            found[i] = u - change
            unsettled += abs(change) > 1e-8
        if not unsettled:
            break


@kernel
def _shrink(
    p: float, x: Vector, base: float, rate: float, low: float, high: float, work: Vector
) -> float:
    """Take the prox of x for the step base + rate * r, and return its norm r, from low to high.

    Given r, each entry over r is the y with y + (step / r) y^(p - 1) = |x| / r; and |y|_p = 1.
    That equation in r is solved by the Illinois method.
    """
    r, over, under, side = high, math.inf, 0.0, 0
    logs, found = work[: len(x)], work[len(x) :]
    for i in range(len(x)):
        logs[i], found[i] = log(abs(x[i])), math.inf
    for _ in range(100):
        _follow(p, logs, r, base / r + rate, found)
        total = 0.0
        for i in range(len(x)):
            total += exp(p * found[i])
        excess = math.log(total + 1e-300)
        if abs(excess) <= 1e-13 * p or low >= (1 - 1e-15) * high:
            break
        if excess > 0:
            low, over, under = r, excess, under * (0.5 if side > 0 else 1.0)
        else:
            high, under, over = r, excess, over * (0.5 if side < 0 else 1.0)
        side = 1 if excess > 0 else -1
        r = low + (high - low) * (over / (over - under) if over < math.inf else 0.5)
    for i in range(len(x)):
        x[i] = math.copysign(r * exp(found[i]), x[i]) if x[i] else 0.0
    return r


@kernel
def _shrink_each(
    group: Group, bases: Vector, rates: Vector, x: Vector, norms: Vector, work: Vector
) -> None:
    """`_shrink` each atom whose step is positive at its own norm. Its new norm goes to `norms`."""
    count = len(norms)
    duals, own, rest = work[:count], work[count : count + group.arity], work[count + group.arity :]
    _value(group, x, norms)
    _dual_norm(group, x, duals)
    for j in range(count):
        base, rate = bases[j], rates[j]
        if not base + rate * norms[j] > 0:
            continue
        for k in range(group.arity):
            own[k] = x[k * count + j] if duals[j] > base else 0.0
        low = -base / rate if base < 0 else 0.0
        is_left = duals[j] > base
        norms[j] = _shrink(group.power, own, base, rate, low, norms[j], rest) if is_left else 0.0
        for k in range(group.arity):
            x[k * count + j] = own[k]


@kernel
def _prox(group: Group, steps: Vector, x: Vector, work: Vector) -> None:
    count = len(steps)
    la.fill(work[:count], 0.0)
    _shrink_each(group, steps, work[:count], x, work[count : 2 * count], work[2 * count :])


@kernel
def project_onto_p_cones(
    group: Group, of_x: Vector, of_t: Vector, x: Vector, t: Vector, work: Vector
) -> None:
    """As `project_onto_epigraphs`. The multiplier follows from the norm, which saves a search."""
    count = len(t)
    bases, rates, norms = work[:count], work[count : 2 * count], work[2 * count : 3 * count]
    for j in range(count):
        rates[j] = of_t[j] / of_x[j]
        bases[j] = -t[j] * rates[j]
    _shrink_each(group, bases, rates, x, norms, work[3 * count :])
    for j in range(count):
        t[j] = max(t[j], norms[j])


@kernel
def _conjugate(group: Group, weights: Vector, y: Vector, out: Vector) -> None:
    _dual_norm(group, y, out)
    bar_above(weights, out)


@kernel
def _slope(group: Group, weights: Vector, x: Vector, values: Vector) -> None:
    _value(group, x, values)
    for j in range(len(values)):
        for i in range(j, len(x), len(values)):
            share = (abs(x[i]) / (values[j] + 1e-300)) ** (group.power - 1.0)
            x[i] = weights[j] * math.copysign(share, x[i])


def _recession(group: Group, directions: Matrix) -> Vector:
    return np.linalg.norm(directions, group.power, axis=0)


def _epigraph(cones: Cones, group: Group, x: list[Linear], limit: Linear, sizes: Vector) -> None:
    shares = [sizes * cones.new(len(sizes)) for _ in x]
    for share, entry in zip(shares, x, strict=True):
        cones.power(len(sizes), 1 / group.power, share, limit, entry)
    cones.nonnegative(len(sizes), limit - sum(shares, Linear()))


P_NORM = Atom(
    6,
    _value,
    _prox,
    _conjugate,
    _recession,
    _epigraph,
    _slope,
    is_never_negative=True,
    dual_norm=_dual_norm,
)
