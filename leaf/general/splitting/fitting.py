"""Set up what stands in for a heavy cost: the scale of its block, and a first quadratic."""

from typing import NamedTuple

import numpy as np

from leaf.general.atoms import kinds
from leaf.general.program import CHUNK, Lumps
from leaf.general.splitting.surrogates import exact_pass
from leaf.numerics.arrays import Matrix, Vector
from leaf.numerics.jit import unchecked

_exact_pass = unchecked(exact_pass)


class Quadratic(NamedTuple):
    """A heavy cost's slope at the centre of its data, and its mean curvature around there."""

    centre: Vector
    slope: Vector
    curvature: Matrix


def work_size(lumps: Lumps) -> int:
    return int(
        max((lumps.pieces[:, 1].max(initial=0) + 2) * CHUNK, lumps.blocks[:, 1].max(initial=0) ** 2)
    )


def true_cost(lumps: Lumps, block: int, points: Matrix) -> tuple[Vector, Matrix]:
    """Return a block's cost and a subgradient at each row of `points`."""
    points = np.ascontiguousarray(points)
    slopes, work = np.empty_like(points), np.empty((3, work_size(lumps)))
    costs = [_exact_pass(lumps, block, *pair, work) for pair in zip(points, slopes, strict=True)]
    return np.array(costs), slopes


def signature(lumps: Lumps, block: int) -> list[int]:
    """Return what a net is trained for: the block's size, and the kinds of atom in it."""
    _, size, first, last, _ = lumps.blocks[block].tolist()
    return [size, *sorted(set(lumps.pieces[first:last, 0].tolist()))]


def _arguments(lumps: Lumps, block: int) -> list[tuple[int, Matrix, Vector]]:
    """Return each piece's kind, its arguments as rows of (coefficients, offset), and weights."""
    _, d, first, last, _ = lumps.blocks[block].tolist()
    found = []
    for kind, size, chunks, line in lumps.pieces[first:last].tolist():
        lines = size * (d + 1) + 1
        data = lumps.data.values[line * CHUNK :][: chunks * lines * CHUNK].reshape(
            chunks, lines, -1
        )
        rows = data[:, :-1].reshape(chunks, size, d + 1, CHUNK).transpose(0, 1, 3, 2)
        weights = np.broadcast_to(data[:, -1:], rows.shape[:3])
        found.append((kind, rows.reshape(-1, d + 1), weights.ravel()))
    return found


def squares_curvature(lumps: Lumps, block: int) -> Matrix:
    """Return the Hessian of the block's squares, which the rest of its cost only adds to."""
    total = np.zeros((lumps.blocks[block, 1],) * 2)
    for kind, rows, weights in _arguments(lumps, block):
        if kind == kinds.SQUARES:
            total += 2 * (weights * rows[:, :-1].T) @ rows[:, :-1]
    return total


def first_quadratic(lumps: Lumps, block: int) -> Quadratic:
    """Fit to slopes around the point where the arguments are least, as far out as they scatter."""
    moments = sum((weights * rows.T) @ rows for _, rows, weights in _arguments(lumps, block))
    moments = np.asarray(moments)
    units = 1 / np.sqrt(np.where(moments.diagonal() > 0, moments.diagonal(), 1.0))[:-1]
    normal = units[:, None] * moments[:-1, :-1] * units
    centre = -units * np.linalg.lstsq(normal, units * moments[:-1, -1], rcond=1e-10)[0]
    scatter = moments[-1, -1] + moments[-1, :-1] @ centre
    reach = units * np.sqrt(scatter if scatter > 1e-12 * moments[-1, -1] else 1.0)

    d = len(centre)
    steps = np.random.default_rng(0).standard_normal((4 * d, d)) / np.sqrt(d)
    slopes = true_cost(lumps, block, centre + reach * np.vstack([steps, -steps, 0 * centre]))[1]
    fitted = np.linalg.lstsq(2 * steps, reach * (slopes[: 4 * d] - slopes[4 * d : -1]))[0]
    spectrum, basis = np.linalg.eigh(np.nan_to_num(fitted + fitted.T, posinf=0, neginf=0) / 2)
    least = 0.02 * spectrum.mean() if spectrum.mean() > 0 else 1.0
    curvature = (basis * np.maximum(spectrum, least)) @ basis.T / np.outer(reach, reach)
    return Quadratic(centre, slopes[-1], curvature)
