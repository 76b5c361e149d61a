"""Tests of a user's cost on samples. They catch a plain fault, and prove nothing."""

import numpy as np

from leaf.envelope.samples import Samples
from leaf.framework.cost import Cost, gradients, proxes, shown, values
from leaf.numerics.arrays import Matrix, Vector

#: A fault must exceed this share of the values' spread, as a solver may be behind each value.
_SLACK = 1e-5
_MOST_PAIRED = 1000


def check_cost(cost: Cost, points: Matrix, rho: float, rng: np.random.Generator) -> None:
    """Raise ValueError unless the cost is convex around the points, and its parts agree."""
    heights = values(cost, points)
    if cost.prox is not None:  # its points are in the domain, wherever that is
        near = proxes(cost, points, rho)
        queries, points = points, np.concatenate([points, near])
        heights = np.concatenate([heights, values(cost, near)])
    inside, heights = points[heights < np.inf], heights[heights < np.inf]
    if len(inside):
        _check_chords(cost, inside, heights, rng)
        if cost.gradient is not None:
            _check_gradient(cost, inside, rng)
    if cost.prox is not None:
        _check_prox(cost, queries, near, rho, rng)


def _slack(*heights: Vector) -> Vector:
    stack = np.array(heights)
    return (_SLACK * np.abs(stack - np.median(stack)) + 1e-7 * np.abs(stack)).max(axis=0) + 1e-300


def _check_chords(cost: Cost, z: Matrix, heights: Vector, rng: np.random.Generator) -> None:
    first, second = rng.integers(len(z), size=(2, 2 * len(z)))
    middles = values(cost, (z[first] + z[second]) / 2)
    rise = middles - (heights[first] + heights[second]) / 2
    slack = _slack(heights[first], heights[second])
    bend = cost.strong_convexity * ((z[first] - z[second]) ** 2).sum(axis=1) / 8
    for excess, fault in (
        (rise - slack, "is not convex"),
        (rise + bend - slack, f"lacks the strong_convexity of {cost.strong_convexity:g}"),
    ):
        if excess.max() > 0:
            k = excess.argmax()
            raise ValueError(
                f"the cost {fault}: between {shown(z[first[k]])} and {shown(z[second[k]])}, where "
                f"it is {heights[first[k]]:.6g} and {heights[second[k]]:.6g}, it is "
                f"{middles[k]:.6g} halfway"
            )


def _check_gradient(cost: Cost, z: Matrix, rng: np.random.Generator) -> None:
    """A convex function's slope lies between its differences backwards and forwards."""
    moves = 1e-4 * rng.standard_normal(z.shape) * np.abs(z).max(axis=1, keepdims=True)
    here, ahead, behind = (values(cost, z + side * moves) for side in (0, 1, -1))
    if not (is_inner := ahead + behind < np.inf).any():
        return
    z, moves, here, ahead, behind = (one[is_inner] for one in (z, moves, here, ahead, behind))
    rises = (gradients(cost, z) * moves).sum(axis=1)
    slack = 1e-3 * (np.abs(rises) + np.median(np.abs(rises))) + 1e-9 * np.abs(here)
    excess = np.maximum(rises - (ahead - here), (here - behind) - rises) - slack
    if excess.max() > 0:
        k = excess.argmax()
        length = np.linalg.norm(moves[k])
        raise ValueError(
            f"the cost's gradient disagrees with its value: at {shown(z[k])} it gives a slope of "
            f"{rises[k] / length:.6g}, where the value's is {(ahead - behind)[k] / 2 / length:.6g}"
        )


def _check_prox(cost: Cost, q: Matrix, z: Matrix, rho: float, rng: np.random.Generator) -> None:
    """No point near z = prox(q), or on the line to q, may do better than z."""

    def heights(points: Matrix) -> Vector:
        return values(cost, points) + 0.5 * rho * ((points - q) ** 2).sum(axis=1)

    own = heights(z)
    _check_in_domain(q, z, own)
    reach = np.abs(z - q).max(axis=1, keepdims=True) + 0.01 * np.abs(q).max(axis=1, keepdims=True)
    around = 0.03 * reach * rng.standard_normal(z.shape)
    for move in 0.03 * (q - z), 0.03 * (z - q), around, -around:
        excess = own - heights(z + move) - _SLACK * rho * reach[:, 0] ** 2 - 1e-7 * np.abs(own)
        if excess.max() > 0:
            k = excess.argmax()
            raise _wrong_prox(q[k], z[k], z[k] + move[k], rho)


def check_labels(samples: Samples, rho: float) -> None:
    """Test the labels against each other: every prox must beat all the others at its own query."""
    q, envelope, slopes, _ = samples.take(slice(_MOST_PAIRED))
    z = q - slopes / rho
    _check_in_domain(samples.points, samples.points - samples.gradients / rho, samples.values)
    costs, centred = envelope - (slopes**2).sum(axis=1) / (2 * rho), z - z.mean(axis=0)
    tangents = (costs - (slopes * centred).sum(axis=1))[:, None] + slopes @ centred.T
    slack = 10 * (_slack(costs) + _slack(envelope) + _SLACK * envelope.std())
    excess = tangents - costs - slack - slack[:, None]
    if excess.max() > 0:
        k, other = np.unravel_index(excess.argmax(), excess.shape)
        raise ValueError(
            f"the cost is not convex, or its prox disagrees with its value: its tangent at "
            f"{shown(z[k])}, the prox of {shown(q[k])}, lies above it at {shown(z[other])}"
        )


def _check_in_domain(q: Matrix, z: Matrix, heights: Vector) -> None:
    if (is_outside := heights == np.inf).any():
        raise ValueError(
            f"the cost's prox disagrees with its value: it takes {shown(q[is_outside][0])} to "
            f"{shown(z[is_outside][0])}, where the value is infinite"
        )


def _wrong_prox(q: Vector, z: Vector, better: Vector, rho: float) -> ValueError:
    return ValueError(
        f"the cost's prox disagrees with its value: at rho = {rho:g} it takes {shown(q)} to "
        f"{shown(z)}, but f(z) + rho |z - q|^2 / 2 is lower at {shown(better)}"
    )
