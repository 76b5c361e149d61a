"""Geometry for the ellipsoid problem: whitening, and the way back to the user's units.

`cloud` has a column for each point: d rows of the user's coordinates, then the whitened ones.
`frame` has the d x d map T, then the origin o, then (the constant, the uniform bound), where
whitened = T (x - o), and J in the user's units is J in whitened units plus the constant.
"""

import math

from leaf.numerics import linalg as la
from leaf.numerics.arrays import Matrix, Vector
from leaf.numerics.jit import inlined, kernel, ordered

#: A direction thinner than this, relative to the coordinates that mix in it, counts as flat:
#: float64 could not hold the ellipsoid's matrix.
FLATNESS = 1e-6


@kernel
def whiten(points: Matrix, center: Vector, cloud: Matrix, frame: Matrix) -> int:
    """Write the cloud and a zeroed frame, and return the rank. An empty `center` is a free one."""
    count, d = points.shape
    free = len(center) == 0
    white, rank = cloud[d:], 0
    for i in range(d):
        row, raw, mapping = white[i], cloud[i], frame[i]
        for j in range(count):
            raw[j] = points[j, i]
        origin = raw[0] if free else center[i]
        _shift(raw, origin, row)
        if free:
            origin += la.total(row) / count
            _shift(raw, origin, row)
        frame[d, i], mapping[i] = origin, 1.0
        length = math.sqrt(la.dot(row, row))
        noise = FLATNESS * length + 8 * la.EPS * abs(origin) * math.sqrt(count)
        for _ in range(2):  # Gram-Schmidt needs a second pass to be orthogonal to rounding
            for other in range(i):
                overlap = la.dot(row, white[other])
                la.add_multiple(-overlap, white[other], row)
                la.add_multiple(-overlap, frame[other], mapping)
        length = math.sqrt(la.dot(row, row))
        rank += length > noise
        _scale(row, 1.0 / length if length > noise else 0.0)
        _scale(mapping, 1.0 / length if length > noise else 0.0)
    if rank < d:
        return rank

    radius = 0.0
    for j in range(count):
        square = 0.0
        for i in range(d):
            square += white[i, j] ** 2
        radius = max(radius, square)
    # The lift's height makes the lifted optimum a ball when the ellipsoid is one.
    shrink = math.sqrt((d / (d + 1) if free else 1.0) / radius)
    constant = 0.0
    for i in range(d):
        _scale(white[i], shrink)
        _scale(frame[i], shrink)
        constant -= 2.0 * math.log(frame[i, i])
    frame[d + 2, 0] = constant + d * math.log(d * shrink**2 / count)
    if free:
        la.fill(white[d], math.sqrt(1.0 / (d + 1)))
        constant += math.log(d + 1)
    frame[d + 1, 0] = constant
    return rank


@inlined
def uniform_bound(frame: Matrix) -> float:
    """Return the lower bound on J that equal weights on all points give."""
    return frame[frame.shape[1] + 2, 0]


@ordered
def _shift(row: Vector, origin: float, out: Vector) -> None:
    for j in range(len(row)):
        out[j] = row[j] - origin


@inlined
def _scale(row: Vector, factor: float) -> None:
    for j in range(len(row)):
        row[j] *= factor


@inlined
def is_well_conditioned(factor: Matrix, scale: float) -> bool:
    """Return whether no pivot of a Cholesky factor is so small that rounding made it."""
    for i in range(factor.shape[1]):  # noqa: SIM110
        if not factor[i, i] ** 2 * scale < 1e7:
            return False
    return True


@kernel
def levels(points: Matrix, matrix: Matrix, work: Vector, out: Vector) -> None:
    """Set out[j] = x' matrix x for each column x of `points`."""
    image = work[: len(out)]
    la.fill(out, 0.0)
    for i in range(len(matrix)):
        la.fill(image, 0.0)
        la.add_transposed(points, matrix[i], image)
        row = points[i]
        for j in range(len(out)):
            out[j] += row[j] * image[j]


@kernel
def hide_neighbours(points: Matrix, chosen: int, work: Vector, scores: Vector) -> None:
    """Strike from `scores` the points nearly in line with the chosen one: it stands for them."""
    overlap = work[: len(scores)]
    la.fill(overlap, 0.0)
    for i in range(len(points)):
        la.add_multiple(points[i, chosen], points[i], overlap)
    cutoff = 0.9 * overlap[chosen]
    for j in range(len(scores)):
        scores[j] = -math.inf if abs(overlap[j]) >= cutoff else scores[j]


@kernel
def enclose(
    cloud: Matrix, frame: Matrix, square: Matrix, work: Vector, out: Vector
) -> tuple[float, float]:
    """Turn the whitened matrix atop `square` into an enclosing ellipsoid in the user's units.

    Writes P and the centre to `out`, and returns (-log det P, violation). Both are computed from
    the user's own coordinates, with an allowance for the rounding of x'Px. A matrix that is not
    positive definite gives way to the whitened ball.
    """
    d, k, count = frame.shape[1], square.shape[1], cloud.shape[1]
    matrix, factor, center = square[:k], square[k:], out[d * d :]
    for i in range(k):
        la.copy(matrix[i], factor[i])
    if not la.cholesky(factor, k):
        for i in range(k):
            la.fill(matrix[i], 0.0)
            la.fill(factor[i], 0.0)
            matrix[i, i] = factor[i, i] = 1.0
    la.fill(center, 0.0)
    if k > d:  # the slice of the lifted ellipsoid is centred at -height Q11^-1 q12
        for i in range(d):
            center[i] = -cloud[2 * d, 0] * matrix[d, i]
        la.cholesky_solve(factor, center)
    for i in range(d):
        center[i] = (center[i] - la.dot(center[:i], frame[i])) / frame[i, i]
    la.add_multiple(1.0, frame[d], center)

    for i in range(d):
        la.fill(factor[i], 0.0)
        for j in range(d):
            la.add_multiple(matrix[i, j], frame[j], factor[i])
    for i in range(d):
        for j in range(i + 1):
            entry = 0.0
            for inner in range(d):
                entry += frame[inner, i] * factor[inner, j]
            out[i * d + j] = out[j * d + i] = entry

    level, size = work[:count], work[count : 2 * count]
    _user_levels(cloud, out, center, level, size)
    rounding = 2 * d * la.EPS * la.largest(size) ** 2
    reach = la.largest(level) + rounding
    for i in range(d):
        for j in range(d):
            out[i * d + j] /= reach
            factor[i, j] = out[i * d + j]
    if not (la.total(level) < math.inf and la.cholesky(factor, d)):
        return math.inf, math.inf
    return -la.log_det(factor, d), max(0.0, la.largest(level) / reach - 1.0)


@ordered
def _user_levels(cloud: Matrix, shape: Vector, center: Vector, level: Vector, size: Vector) -> None:
    """Set level = (x - c)'P(x - c), and size so that size^2 bounds the sum of its terms."""
    d = len(center)
    for j in range(len(level)):
        level[j] = size[j] = 0.0
    for a in range(d):
        first, root = cloud[a], math.sqrt(shape[a * d + a])
        for j in range(len(level)):
            size[j] += root * abs(first[j] - center[a])
        for b in range(a + 1):
            second, entry = cloud[b], shape[a * d + b] * (1.0 if a == b else 2.0)
            middle, other = center[a], center[b]
            for j in range(len(level)):
                level[j] += entry * (first[j] - middle) * (second[j] - other)
