"""What the iterations use in place of a heavy term: a net with a linear correction, or a quadratic.

Each exact pass gives the true slope at the plan, and moves the surrogate towards it. So a fixed
point is the true optimum.
"""

import numpy as np

from leaf.admm.state import State
from leaf.envelope.learned import block_prox
from leaf.general.splitting.projection import Projection
from leaf.general.tuning import Tuning
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Indices, Matrix, Singles, Vector
from leaf.numerics.jit import inlined, kernel
from leaf.numerics.structs import Record, Struct, Table, record


class Fits(Struct):
    """Each block's surrogate, in scaled coordinates."""

    #: What is added to the prox's argument.
    shifts: Matrix
    #: The point and the slope of the last pass.
    centres: Matrix
    slopes: Matrix
    #: A quadratic's matrix Q, and (I + Q)^-1.
    curvatures: Matrix
    inverses: Matrix


@record
class NetScale(Record):
    #: A net's inputs are scaled rows over this.
    gain: float


class Surrogates(Struct):
    blocks: Table
    #: Each block's net, or nothing if the surrogates are quadratics.
    nets: Indices
    net_scale: NetScale
    #: As they are, and at a cold start.
    fits: Fits
    cold_fits: Fits
    #: The exact passes after which they have stalled.
    max_passes: int
    #: Scratch space for one block.
    query: Vector
    step: Vector
    change: Vector
    expected: Vector
    factor: Vector


def new_surrogates(blocks: Table, nets: list[int], gain: float, max_passes: int) -> Surrogates:
    count, width = len(blocks), int(blocks["width"].max(initial=0))
    fits, cold = (
        Fits(*np.zeros((3, count, width)), *np.zeros((2, count, width, width))) for _ in range(2)
    )
    work = *np.zeros((4, width)), np.zeros(width * width)
    return Surrogates(
        blocks, np.array(nets, np.int64), NetScale(gain), fits, cold, max_passes, *work
    )


@kernel
def surrogate_prox(
    surrogates: Surrogates,
    anchors: Vector,
    roots: Vector,
    nets: Singles,
    q: Vector,
    z: Vector,
    scratch: Singles,
) -> None:
    gain, fits = surrogates.net_scale.gain, surrogates.fits
    for block in range(len(surrogates.blocks)):
        first, width = surrogates.blocks[block].first, surrogates.blocks[block].width
        query, answer = surrogates.query[:width], z[first : first + width]
        for i in range(width):
            query[i] = q[first + i] + fits.shifts[block, i]
        if not len(surrogates.nets):
            inverse = fits.inverses[block]
            for i in range(width):
                total = 0.0
                for j in range(width):
                    total += inverse[i, j] * query[j]
                answer[i] = total
            continue
        for i in range(width):
            query[i] = (query[i] - roots[first + i] * anchors[first + i]) / gain
        block_prox(nets, surrogates.nets[block], query, answer, scratch)
        for i in range(width):
            answer[i] = gain * answer[i] + roots[first + i] * anchors[first + i]


@kernel
def correct(
    surrogates: Surrogates,
    projection: Projection,
    values: Vector,
    slopes: Vector,
    state: State,
    tuning: Tuning,
) -> None:
    """Move each surrogate towards the true slopes, which were found at these values of the rows."""
    fits = surrogates.fits
    for block in range(len(surrogates.blocks)):
        first, width = surrogates.blocks[block].first, surrogates.blocks[block].width
        step, change = surrogates.step[:width], surrogates.change[:width]
        for i in range(width):
            row = first + i
            point, slope = (
                values[row] * projection.roots[row],
                slopes[row] * projection.inverses[row],
            )
            step[i], change[i] = point - fits.centres[block, i], slope - fits.slopes[block, i]
            fits.centres[block, i], fits.slopes[block, i] = point, slope
            fits.shifts[block, i] -= tuning.net_damping * (slope - (state.q[row] - state.z[row]))
        if not len(surrogates.nets):
            _update_curvature(fits.curvatures[block], step, change, surrogates.expected, tuning)
            set_quadratic(fits, block, width, surrogates.factor)


@inlined
def _update_curvature(
    matrix: Matrix, step: Vector, change: Vector, expected: Vector, tuning: Tuning
) -> None:
    """A BFGS step with Powell's damping, which stiffens a quadratic that let the plan overshoot."""
    width, least = len(step), tuning.least_curvature
    for i in range(width):
        expected[i] = la.dot(step, matrix[i])
    before, seen = la.dot(step, expected), la.dot(step, change)
    if not 1e-300 < before < np.inf:
        return
    if seen < least * before:
        share = (1.0 - least) * before / (before - seen)
        for i in range(width):
            change[i] = share * change[i] + (1.0 - share) * expected[i]
        seen = least * before
    for i in range(width):
        for j in range(width):
            matrix[i, j] += change[i] * change[j] / seen - expected[i] * expected[j] / before


@kernel
def set_quadratic(fits: Fits, block: int, width: int, work: Vector) -> None:
    """Work out the shift and the inverse, from the centre, the slope and the curvature."""
    curvature, inverse = fits.curvatures[block], fits.inverses[block]
    factor = work[: width * width].reshape((width, width))
    for i in range(width):
        fits.shifts[block, i] = (
            la.dot(fits.centres[block][:width], curvature[i]) - fits.slopes[block, i]
        )
        la.copy(curvature[i][:width], factor[i])
        factor[i, i] += 1.0
    la.cholesky(factor, width)
    for i in range(width):
        la.fill(inverse[i], 0.0)
        inverse[i, i] = 1.0
        la.cholesky_solve(factor, inverse[i][:width])


@kernel
def copy_fit(source: Fits, block: int, target: Fits, place: int) -> None:
    for i in range(source.shifts.shape[1]):
        target.shifts[place, i] = source.shifts[block, i]
        target.centres[place, i] = source.centres[block, i]
        target.slopes[place, i] = source.slopes[block, i]
        for j in range(source.shifts.shape[1]):
            target.curvatures[place, i, j] = source.curvatures[block, i, j]
            target.inverses[place, i, j] = source.inverses[block, i, j]
