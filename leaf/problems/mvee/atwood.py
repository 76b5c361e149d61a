"""The ellipsoid specialist: the Wolfe-Atwood method (Frank-Wolfe with away steps), compiled."""

import math

import numpy as np

from leaf.numerics import linalg as la
from leaf.numerics.arrays import Matrix
from leaf.numerics.jit import allocating
from leaf.problems.mvee import ellipsoid

#: While a cloud has more points than this, the inner ones are dropped every so many iterations.
_LARGE, _THIN_EVERY = 200, 16


@allocating
def _thinned(points: Matrix, work: Matrix, excess: float) -> tuple[Matrix, Matrix]:
    """Drop the points that, by Harman and Pronzato's rule, cannot touch the smallest ellipsoid."""
    m, d = points.shape
    cutoff = d * (1.0 + 0.5 * excess - 0.5 * math.sqrt(excess * (4.0 + excess - 4.0 / d)))
    kept, count = np.empty(m, np.int64), 0
    for j in range(m):
        kept[count] = j
        count += (work[0, j] > 0) | (work[1, j] >= cutoff)
    if count > 0.9 * m:
        return points, work
    fewer, their_work = np.empty((count, d)), np.empty((len(work), count))
    for j in range(count):
        la.copy(points[kept[j]], fewer[j])
    for i in range(len(work)):
        for j in range(count):
            their_work[i, j] = work[i, kept[j]]
    return fewer, their_work


@allocating
def wolfe_atwood(points: Matrix, gap: float, limit: int) -> tuple[Matrix, int]:
    """Return P for the smallest centred ellipsoid, once (max level / d)^d - 1 proves `gap`."""
    m, d = points.shape
    work, small = np.zeros((3 + d, m)), np.zeros((2 * d + 1, d))
    weights, levels, overlaps, columns = work[0], work[1], work[2], work[3:]
    basis, moment, inverse, image = small[:d], small[d : 2 * d], np.zeros((d, d)), small[2 * d]
    for j in range(m):
        for i in range(d):
            columns[i, j] = points[j, i]
            levels[j] += points[j, i] ** 2

    # Kumar and Yildirim's start: d points, each farthest from the span of those before it.
    for k in range(d):
        chosen = levels.argmax()
        weights[chosen] += 1.0 / d
        la.copy(points[chosen], basis[k])
        for i in range(k):
            la.add_multiple(-la.dot(basis[i], basis[k]), basis[i], basis[k])
        length = math.sqrt(la.dot(basis[k], basis[k]))
        for i in range(d):
            basis[k, i] /= length
            la.add_multiple(points[chosen, i] / d, points[chosen], moment[i])
        la.fill(overlaps, 0.0)
        la.add_transposed(columns, basis[k], overlaps)
        for j in range(m):
            levels[j] -= overlaps[j] ** 2
    la.cholesky(moment, d)
    for i in range(d):
        inverse[i, i] = 1.0
        la.cholesky_solve(moment, inverse[i])
    ellipsoid.levels(columns, inverse, overlaps, levels)

    enough, iteration, whole = d * (1.0 + gap) ** (1.0 / d), 0, work
    while True:
        far, near, high, low = 0, 0, 0.0, math.inf
        for j in range(m):
            if levels[j] > high:
                far, high = j, levels[j]
            if weights[j] > 0 and levels[j] < low:
                near, low = j, levels[j]
        if high <= enough or iteration == limit:
            reach = high
            if m < whole.shape[1]:  # the dropped points must be inside too
                ellipsoid.levels(whole[3:], inverse, whole[2], whole[1])
                reach = la.largest(whole[1])
            if reach <= enough or iteration == limit:
                return inverse / reach, iteration
        iteration += 1
        chosen, level = (far, high) if high - d >= d - low else (near, low)
        step = (level / d - 1.0) / (level - 1.0) if level > 1.0 else -math.inf
        floor = -weights[chosen] / (1.0 - weights[chosen])
        dropped, step = step <= floor, max(step, floor)
        la.matvec(inverse, points[chosen], image)
        la.fill(overlaps, 0.0)
        la.add_transposed(columns, image, overlaps)
        factor, grow = step / (1.0 - step + step * level), 1.0 / (1.0 - step)
        for j in range(m):
            levels[j] = grow * (levels[j] - factor * overlaps[j] ** 2)
            weights[j] *= 1.0 - step
        weights[chosen] = 0.0 if dropped else weights[chosen] + step
        for i in range(d):
            for k in range(d):
                inverse[i, k] = grow * (inverse[i, k] - factor * image[i] * image[k])
        if m > _LARGE and iteration % _THIN_EVERY == 0:
            points, work = _thinned(points, work, max(la.largest(levels) - d, 0.0))
            m, weights, levels, overlaps, columns = len(points), work[0], work[1], work[2], work[3:]
