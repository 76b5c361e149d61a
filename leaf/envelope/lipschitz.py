"""Bounds on an ICNN's Hessian, which is the sum over units of delta phi''(y) g g'.

Here g is the gradient of the unit's pre-activation y, and delta >= 0 is dM / d(its activation).
"""

from collections.abc import Callable, Sequence

import numpy as np

from leaf.envelope.activations import Activation
from leaf.numerics.arrays import Matrix, Vector

Layers = Sequence[tuple[Matrix, Matrix, Vector]]

#: Every bound is raised by this fraction, which covers its own floating-point error.
ROUNDING = 1e-9
#: Limits on intervals times units: at once, in the first cover, and in all. They keep memory and
#: time small for a huge net, whose bound is then looser.
_AT_ONCE, _FIRST_COVER, _IN_ALL = 2**16, 2**22, 2**25


def spectral_bound(layers: Layers, output: Vector, unit: Activation) -> float:
    """Bound the Hessian by putting every unit at its largest slope and curvature at once.

    For one layer this is max phi'' times lambda_max(W' diag(c) W).
    """
    deltas = [output]
    for _, hidden, _ in layers[:0:-1]:
        deltas.insert(0, deltas[0] @ hidden)
    total, norm, previous = 0.0, 0.0, np.zeros(0)
    for (direct, hidden, _), delta in zip(layers, deltas, strict=True):
        root = np.sqrt(delta) + 1e-150
        carried = np.linalg.norm(root[:, None] * hidden / previous, 2) * norm if norm else 0.0
        norm, previous = float(np.linalg.norm(root[:, None] * direct, 2) + carried), root
        total += norm**2
    return unit.max_curvature * total


def interval_bound(layers: Layers, output: Vector, unit: Activation) -> float:
    """Bound M'' of a net with one input on each of a set of intervals that covers the line."""
    weights, biases = layers[0][0][:, 0], layers[0][2]
    live = np.abs(weights) > 1e-100
    knots = (np.linspace(-40, 40, 41)[:, None] - biases[live]) / weights[live]
    edges = np.unique(np.append(knots, 0.0))
    units, spent = len(output) * len(layers), 0
    edges = edges[:: -(-len(edges) * units // _FIRST_COVER)]
    for _ in range(12):
        spent += len(edges) * units
        bounds = _bound_between(edges, layers, output, unit)
        reached = _bound_on(edges, np.zeros((len(edges), 2)), layers, output, unit).max()
        loose = np.flatnonzero(bounds[1:-1] > reached * (1 + 1e-5))
        if not 0 < len(loose) < 4000 or spent + 4 * len(edges) * units > _IN_ALL:
            break
        cuts = edges[loose] + np.diff(edges)[loose] * np.array([[0.25], [0.5], [0.75]])
        edges = np.unique(np.append(edges, cuts))
    return float(bounds.max())


def _bound_between(edges: Vector, layers: Layers, output: Vector, unit: Activation) -> Vector:
    """Return a bound for the left tail, each interval between the edges, and the right tail."""
    reach = np.zeros((len(edges) + 1, 2))
    reach[0, 0], reach[1:-1, 1], reach[-1, 1] = -np.inf, np.diff(edges), np.inf
    return _bound_on(np.append(edges[0], edges), reach, layers, output, unit)


def _bound_on(
    anchors: Vector, reach: Matrix, layers: Layers, output: Vector, unit: Activation
) -> Vector:
    """Bound M'' on anchor + [reach[0], reach[1]], by interval arithmetic in mean-value form."""
    if len(anchors) > 1 and len(anchors) * len(output) > _AT_ONCE:
        halves = zip(np.array_split(anchors, 2), np.array_split(reach, 2), strict=True)
        return np.concatenate([_bound_on(*half, layers, output, unit) for half in halves])
    values = low = high = second = np.zeros((len(anchors), 0))
    for direct, hidden, bias in layers:
        y = anchors[:, None] * direct.T + values @ hidden.T + bias
        rates = np.stack([direct.T + low @ hidden.T, direct.T + high @ hidden.T])
        with np.errstate(invalid="ignore"):
            moves = rates[:, None] * reach.T[None, :, :, None]
        moves[np.isnan(moves)] = 0.0  # a zero rate over an infinite reach
        y_low, y_high = y + moves.min(axis=(0, 1)), y + moves.max(axis=(0, 1))
        slopes = np.stack([unit.slope(y_low), unit.slope(y_high)])
        curvature = unit.curvature(np.clip(unit.peak, y_low, y_high))
        second = curvature * (rates**2).max(axis=0) + slopes[1] * (second @ hidden.T)
        products = slopes[:, None] * rates[None]
        values, low, high = unit.value(y), products.min(axis=(0, 1)), products.max(axis=(0, 1))
    return second @ output


def sampled_curvatures(
    gradient: Callable[[Matrix], Matrix], points: Matrix
) -> tuple[Matrix, Matrix]:
    """Return the Hessian's rising eigenvalues at each point, and the last one's direction.

    They come from differences of the gradient, and prove nothing about any other point.
    """
    step = 1e-5 * (float(points.std(axis=0).max()) or 1.0)
    moves = step * np.eye(points.shape[1])
    columns = [(gradient(points + move) - gradient(points - move)) / (2 * step) for move in moves]
    hessians = np.stack(columns, axis=-1)
    values, vectors = np.linalg.eigh(hessians + hessians.transpose(0, 2, 1))
    return values / 2, vectors[:, :, -1]
