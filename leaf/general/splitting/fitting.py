"""Set up a heavy term's surrogate: the scale of its block, and a first quadratic."""

from typing import NamedTuple

import numpy as np

from leaf.envelope.model import Model
from leaf.general.atoms.squares import SQUARES
from leaf.general.heavy import arguments_of, exact_pass, work_size
from leaf.general.program import Heavy
from leaf.general.splitting.form import GeneralForm
from leaf.general.splitting.surrogates import set_quadratic
from leaf.numerics.arrays import Matrix, Vector


class Quadratic(NamedTuple):
    """A heavy cost's slope at the centre of its data, and its mean curvature around there."""

    centre: Vector
    slope: Vector
    curvature: Matrix


def start_surrogates(form: GeneralForm, model: Model | None) -> tuple[Vector, Vector]:
    """Give each surrogate its cold start, and return the heavy rows' anchors and penalties."""
    surrogates, cold, known = form.surrogates, form.surrogates.cold_fits, {}
    anchors, penalties = [np.zeros(0)], [np.zeros(0)]
    for index, block in enumerate(surrogates.blocks):
        if model is not None:
            frame = model.cost["heavy"][surrogates.nets[index]]
            anchors.append(frame["centre"])
            penalties.append(model.rho / np.square(frame["unit"]))
            continue
        if block.first_piece not in known:
            known[block.first_piece] = first_quadratic(form.program.heavy, index)
        (centre, slope, curvature), width = known[block.first_piece], block.width
        anchors.append(centre)
        penalties.append(curvature.diagonal())
        roots = np.sqrt(curvature.diagonal())
        cold.centres[index, :width], cold.slopes[index, :width] = centre * roots, slope / roots
        cold.curvatures[index, :width, :width] = curvature / np.outer(roots, roots)
        set_quadratic(cold, index, width, surrogates.factor)
    return np.concatenate(anchors), np.concatenate(penalties)


def true_cost(heavy: Heavy, block: int, points: Matrix) -> tuple[Vector, Matrix]:
    """Return a block's cost and a subgradient at each row of `points`."""
    points = np.ascontiguousarray(points)
    slopes, work = np.empty_like(points), np.empty(work_size(heavy))
    costs = [exact_pass(heavy, block, *pair, work) for pair in zip(points, slopes, strict=True)]
    return np.array(costs), slopes


def signature(heavy: Heavy, block: int) -> list[int]:
    """Return what a net is trained for: the block's size, and the kinds of atom in it."""
    own = heavy.blocks[block]
    kinds = heavy.pieces["kind"][own.first_piece : own.end_piece]
    return [int(own.width), *sorted(set(kinds.tolist()))]


def squares_curvature(heavy: Heavy, block: int) -> Matrix:
    """Return the Hessian of the block's squares, which the rest of its cost only adds to."""
    total = np.zeros((heavy.blocks[block].width,) * 2)
    for kind, rows, weights in arguments_of(heavy, block):
        if kind == SQUARES.kind:
            total += 2 * (weights * rows[:, :-1].T) @ rows[:, :-1]
    return total


def first_quadratic(heavy: Heavy, block: int) -> Quadratic:
    """Fit to slopes around the point where the arguments are least, as far out as they scatter."""
    moments = sum((weights * rows.T) @ rows for _, rows, weights in arguments_of(heavy, block))
    moments = np.asarray(moments)
    units = 1 / np.sqrt(np.where(moments.diagonal() > 0, moments.diagonal(), 1.0))[:-1]
    normal = units[:, None] * moments[:-1, :-1] * units
    centre = -units * np.linalg.lstsq(normal, units * moments[:-1, -1], rcond=1e-10)[0]
    scatter = moments[-1, -1] + moments[-1, :-1] @ centre
    radii = units * np.sqrt(scatter if scatter > 1e-12 * moments[-1, -1] else 1.0)

    d = len(centre)
    steps = np.random.default_rng(0).standard_normal((4 * d, d)) / np.sqrt(d)
    slopes = true_cost(heavy, block, centre + radii * np.vstack([steps, -steps, 0 * centre]))[1]
    fitted = np.linalg.lstsq(2 * steps, radii * (slopes[: 4 * d] - slopes[4 * d : -1]))[0]
    spectrum, basis = np.linalg.eigh(np.nan_to_num(fitted + fitted.T, posinf=0, neginf=0) / 2)
    least = 0.02 * spectrum.mean() if spectrum.mean() > 0 else 1.0
    curvature = (basis * np.maximum(spectrum, least)) @ basis.T / np.outer(radii, radii)
    return Quadratic(centre, slopes[-1], curvature)
