"""The Wolfe-Atwood method: Frank-Wolfe with away steps, on the points' weights.

Its steps take m d operations for m points in d dimensions, where ADMM's factor takes d^6.
"""

import math

import numpy as np

from leaf.admm import state
from leaf.admm.request import Request
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Matrix, Vector
from leaf.numerics.jit import allocating, kernel
from leaf.problems.mvee import ellipsoid
from leaf.problems.mvee.form import MveeData

#: While a cloud has more points than this, the inner ones are dropped every so many iterations.
_LARGE, _THIN_EVERY = 200, 16
#: Compiled code returns to Python after this many operations, for Ctrl-C and the clock.
_BETWEEN_PAUSES = 2 * 10**9
#: The rows of a cloud's work matrix: these four, and then the coordinates.
_WEIGHTS, _LEVELS, _OVERLAPS, _PLACES, _COORDINATES = range(5)


def solve_directly(data: MveeData, request: Request, best: Vector) -> state.Score:
    """Write the ellipsoid, and return its score. The certificate is that of ADMM."""
    (cloud, frame, _), d = data, data.frame.shape[1]
    points, score = np.ascontiguousarray(cloud[d:].T), state.Score()
    (count, order), aim = points.shape, request.target
    weights, square = np.zeros(count), np.zeros((2 * order, order))
    stride = max(_BETWEEN_PAUSES // (10 if request.deadline < math.inf else 1) // points.size, 1)
    while True:
        limit = min(stride, request.limit - score.iterations)
        score.iterations += (steps := improve(points, weights, aim, limit, square[:order]))
        sign, log_det = np.linalg.slogdet((weights * points.T) @ points / weights.sum())
        score.bound = log_det + d * math.log(d) + frame[d + 1, 0] if sign > 0 else -math.inf
        found = ellipsoid.enclose(cloud, frame, square, np.empty(2 * count), best)
        score.objective, score.violation = found
        score.is_feasible = score.violation <= state.FEASIBILITY
        score.gap = math.expm1(min(abs(score.objective - score.bound), 700))
        is_stuck = aim < 1e-3 * request.target
        if score.gap <= request.target or request.is_spent(score.iterations) or is_stuck:
            return score
        aim *= 0.5 if steps < limit else 1.0  # rounding has taken some of the gap


def wolfe_atwood(points: Matrix, gap: float, limit: int) -> tuple[Matrix, int]:
    """Return P for the smallest centred ellipsoid, and the iterations that it took."""
    shape = np.empty((points.shape[1],) * 2)
    return shape, improve(points, np.zeros(len(points)), gap, limit, shape)


@allocating
def improve(points: Matrix, all_weights: Vector, gap: float, limit: int, shape: Matrix) -> int:
    """Move the weights, from zero if need be, until (max level / d)^d - 1 proves `gap`."""
    m, d = points.shape
    work, inverse, image = np.zeros((_COORDINATES + d, m)), np.zeros((d, d)), np.zeros(d)
    for j in range(m):
        work[_WEIGHTS, j], work[_PLACES, j] = all_weights[j], j
        for i in range(d):
            work[_COORDINATES + i, j] = points[j, i]
    if not la.total(all_weights) > 0:
        _start(points, work, shape)
    _invert_moment(points, work[_WEIGHTS], shape, inverse)
    ellipsoid.levels(work[_COORDINATES:], inverse, work[_OVERLAPS], work[_LEVELS])

    enough, iteration, whole = d * (1.0 + gap) ** (1.0 / d), 0, work
    while True:
        weights, levels = work[_WEIGHTS], work[_LEVELS]
        far, near, high, low = 0, 0, 0.0, math.inf
        for j in range(len(points)):
            if levels[j] > high:
                far, high = j, levels[j]
            if weights[j] > 0 and levels[j] < low:
                near, low = j, levels[j]
        if high <= enough or iteration == limit:
            reach = high
            if len(points) < m:  # the dropped points must be inside too
                ellipsoid.levels(whole[_COORDINATES:], inverse, whole[_OVERLAPS], whole[_LEVELS])
                reach = la.largest(whole[_LEVELS])
            if reach <= enough or iteration == limit:
                break
        iteration += 1
        _step(points, work, far if high - d >= d - low else near, inverse, image)
        if len(points) > _LARGE and iteration % _THIN_EVERY == 0:
            points, work = _thinned(points, work, max(la.largest(levels) - d, 0.0))

    la.fill(all_weights, 0.0)
    for j in range(len(points)):
        all_weights[int(work[_PLACES, j])] = work[_WEIGHTS, j]
    for i in range(d):
        for k in range(d):
            shape[i, k] = inverse[i, k] / reach
    return iteration


@kernel
def _start(points: Matrix, work: Matrix, basis: Matrix) -> None:
    """Kumar and Yildirim's start: d points, each farthest from the span of those before it."""
    (m, d), distances, overlaps = points.shape, work[_LEVELS], work[_OVERLAPS]
    for j in range(m):
        distances[j] = la.dot(points[j], points[j])
    for k in range(d):
        chosen, farthest = 0, la.largest(distances)
        while distances[chosen] < farthest:
            chosen += 1
        work[_WEIGHTS, chosen] += 1.0 / d
        la.copy(points[chosen], basis[k])
        for i in range(k):
            la.add_multiple(-la.dot(basis[i], basis[k]), basis[i], basis[k])
        length = math.sqrt(la.dot(basis[k], basis[k]))
        for i in range(d):
            basis[k, i] /= length
        la.fill(overlaps, 0.0)
        la.add_transposed(work[_COORDINATES:], basis[k], overlaps)
        for j in range(m):
            distances[j] -= overlaps[j] ** 2


@kernel
def _invert_moment(points: Matrix, weights: Vector, moment: Matrix, inverse: Matrix) -> None:
    d = len(moment)
    for i in range(d):
        la.fill(moment[i], 0.0)
    for j in range(len(points)):
        for i in range(d if weights[j] > 0 else 0):
            la.add_multiple(weights[j] * points[j, i], points[j], moment[i])
    la.cholesky(moment, d)
    for i in range(d):
        inverse[i, i] = 1.0
        la.cholesky_solve(moment, inverse[i])


@kernel
def _step(points: Matrix, work: Matrix, chosen: int, inverse: Matrix, image: Vector) -> None:
    """Move weight to the chosen point or from it, as far as is best."""
    weights, levels, overlaps = work[_WEIGHTS], work[_LEVELS], work[_OVERLAPS]
    d, level = len(image), levels[chosen]
    step = (level / d - 1.0) / (level - 1.0) if level > 1.0 else -math.inf
    floor = -weights[chosen] / (1.0 - weights[chosen])
    is_dropped, step = step <= floor, max(step, floor)
    la.matvec(inverse, points[chosen], image)
    la.fill(overlaps, 0.0)
    la.add_transposed(work[_COORDINATES:], image, overlaps)
    factor, grow = step / (1.0 - step + step * level), 1.0 / (1.0 - step)
    for j in range(len(levels)):
        levels[j] = grow * (levels[j] - factor * overlaps[j] ** 2)
        weights[j] *= 1.0 - step
    weights[chosen] = 0.0 if is_dropped else weights[chosen] + step
    for i in range(d):
        for k in range(d):
            inverse[i, k] = grow * (inverse[i, k] - factor * image[i] * image[k])


@allocating
def _thinned(points: Matrix, work: Matrix, excess: float) -> tuple[Matrix, Matrix]:
    """Drop the points that, by Harman and Pronzato's rule, cannot touch the smallest ellipsoid."""
    m, d = points.shape
    cutoff = d * (1.0 + 0.5 * excess - 0.5 * math.sqrt(excess * (4.0 + excess - 4.0 / d)))
    kept, count = np.empty(m, np.int64), 0
    for j in range(m):
        kept[count] = j
        count += (work[_WEIGHTS, j] > 0) | (work[_LEVELS, j] >= cutoff)
    if count > 0.9 * m:
        return points, work
    fewer, their_work = np.empty((count, d)), np.empty((len(work), count))
    for j in range(count):
        la.copy(points[kept[j]], fewer[j])
    for i in range(len(work)):
        for j in range(count):
            their_work[i, j] = work[i, kept[j]]
    return fewer, their_work
