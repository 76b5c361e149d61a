"""Check a distribution, and bound the entropy, in one pass over the user's float64 rows."""

import math

from leaf.admm import state as at
from leaf.admm.state import Score
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Matrix, Vector
from leaf.numerics.jit import inlined, kernel, ordered
from leaf.numerics.vecmath import exp, log

#: The gap is relative to the entropy, or to this many nats if that is more.
GAP_FLOOR = 1e-3
#: A row may be exceeded by this multiple of its standard deviation, whatever its units.
ROW_TOLERANCE = 1e-9

# The rows of `stats`, which has a column for each constraint.
MEAN, SPREAD, LOWER, UPPER, MULTIPLIER = range(5)


@kernel
def offer(
    rows: Matrix,
    limits: Vector,
    inequalities: int,
    stats: Matrix,
    x: Vector,
    work: Vector,
    best: Vector,
    score: Score,
) -> None:
    """Update the score with the distribution x and the multipliers in `stats`.

    `work` needs an entry for each row and for each column.
    """
    m, n = rows.shape
    excesses, exponents = work[:m], work[m : m + n]
    _sweep(rows, limits, stats[MULTIPLIER], x, excesses, exponents)
    _keep_point(limits, inequalities, stats, excesses, x, best, score)
    _keep_bound(limits, stats, exponents, score)


@ordered
def _room(limit: float, entry: float) -> float:
    """Subtract before multiplying, so that a large offset in a row costs no precision."""
    return limit - entry


@kernel
def _sweep(
    rows: Matrix,
    limits: Vector,
    multipliers: Vector,
    x: Vector,
    excesses: Vector,
    exponents: Vector,
) -> None:
    """Set excesses = (A - b) x and exponents = multipliers'(b - A), three rows at a time."""
    m, n = rows.shape
    la.fill(exponents, 0.0)
    for i in range(0, m - 2, 3):
        row_a, row_b, row_c = rows[i], rows[i + 1], rows[i + 2]
        limit_a, limit_b, limit_c = limits[i], limits[i + 1], limits[i + 2]
        pull_a, pull_b, pull_c = multipliers[i], multipliers[i + 1], multipliers[i + 2]
        first = second = third = 0.0
        for j in range(n):
            a, b, c = _room(limit_a, row_a[j]), _room(limit_b, row_b[j]), _room(limit_c, row_c[j])
            first, second, third = first - a * x[j], second - b * x[j], third - c * x[j]
            exponents[j] += pull_a * a + pull_b * b + pull_c * c
        excesses[i], excesses[i + 1], excesses[i + 2] = first, second, third
    for i in range(m - m % 3, m):
        row, limit, pull, excess = rows[i], limits[i], multipliers[i], 0.0
        for j in range(n):
            room = _room(limit, row[j])
            excess -= room * x[j]
            exponents[j] += pull * room
        excesses[i] = excess


@inlined
def _keep_point(
    limits: Vector,
    inequalities: int,
    stats: Matrix,
    excesses: Vector,
    x: Vector,
    best: Vector,
    score: Score,
) -> None:
    """Keep the distribution x if it is the best feasible one yet, or the nearest to feasible."""
    mass = entropy = 0.0
    for j in range(len(x)):
        mass, entropy = mass + x[j], entropy - x[j] * log(x[j])
    violation = abs(mass - 1.0)
    feasible = violation <= 1e-9
    for i, limit in enumerate(limits):
        excess = excesses[i] if i < inequalities else abs(excesses[i])
        rounding = 4 * la.EPS * abs(limit)
        allowed = min(ROW_TOLERANCE * stats[SPREAD, i] + rounding, at.FEASIBILITY - 2 * rounding)
        # A row of numbers above about 1e8 cannot be summed to 1e-6 in float64.
        allowed = max(allowed, 32 * la.EPS * (abs(limit) + stats[SPREAD, i]))
        feasible = feasible and excess <= allowed
        violation = max(violation, excess)
    if not abs(entropy) < math.inf:
        return
    if score.is_feasible:
        better = feasible and entropy > score.objective
    else:
        better = feasible or violation < score.violation
    if better:
        la.copy(x, best)
        score.objective, score.violation, score.is_feasible = entropy, violation, feasible


@inlined
def _keep_bound(limits: Vector, stats: Matrix, exponents: Vector, score: Score) -> None:
    """Bound the entropy by logsumexp(exponents), and update the gap.

    If every exponent is negative, by more than the rows' tolerance, the multipliers prove that no
    distribution is feasible.
    """
    n = len(exponents)
    size = offset = 0.0
    for i, limit in enumerate(limits):
        pull = abs(stats[MULTIPLIER, i])
        size += pull * (stats[SPREAD, i] * math.sqrt(n) + abs(limit - stats[MEAN, i]))
        offset += pull * abs(limit)
    top, mass = la.largest(exponents), 0.0
    for j in range(n):
        mass += exp(exponents[j] - top)
    bound = top + math.log(mass) + 4 * la.EPS * (size + math.log(n) + 1)
    if not score.bound <= math.log(n):
        score.bound = math.log(n)
    if top < -(ROW_TOLERANCE * size + 8 * la.EPS * offset) and mass < math.inf:
        score.status = at.INFEASIBLE
    elif bound < score.bound:
        score.bound = max(bound, 0.0)
    if score.objective > score.bound:  # a point just outside can beat every feasible one
        score.bound = score.objective
    if score.is_feasible:
        score.status = at.RUNNING
        score.gap = at.relative_gap(score.objective, score.bound, GAP_FLOOR)
