"""A heavy cost: the exact pass over its atoms, and the stand-in that the iterations use instead.

The stand-in is a net with a linear correction, or a quadratic. Each pass gives the true slope at
the plan, and moves the stand-in towards it. So a fixed point is the true optimum.

A block's `memory` holds, in scaled coordinates: the shift of the prox's argument; the point and
the slope of the last pass; the quadratic's matrix Q; and (I + Q)^-1.
"""

import numpy as np

from leaf.envelope.learned import block_prox
from leaf.general.atoms.values import differentiate
from leaf.general.program import CHUNK, Lumps
from leaf.general.splitting import workspace as t
from leaf.general.splitting.workspace import Tables
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Indices, Matrix, Singles, Vector
from leaf.numerics.jit import inlined, kernel

SHIFT, CENTRE, SLOPE, CURVATURE = range(4)
#: The share of the net's error in slope that one pass corrects.
_DAMPING = 0.8
#: One pass lowers the curvature along its step to no less than this share, as Powell does.
_LEAST_CURVATURE = 0.3


@kernel
def exact_pass(lumps: Lumps, block: int, x: Vector, slope: Vector, work: Matrix) -> float:
    """Return a block's true cost at x, and write a subgradient."""
    d, total = len(x), 0.0
    data = lumps.data.values.reshape((len(lumps.data.values) // CHUNK, CHUNK))
    la.fill(slope, 0.0)
    for piece in range(lumps.blocks[block, 2], lumps.blocks[block, 3]):
        kind, size, line = lumps.pieces[piece, 0], lumps.pieces[piece, 1], lumps.pieces[piece, 3]
        arguments = work[0][: size * CHUNK]
        for _ in range(lumps.pieces[piece, 2]):
            for k in range(size):
                first, argument = line + k * (d + 1), arguments[k * CHUNK : (k + 1) * CHUNK]
                la.copy(data[first + d], argument)
                la.add_transposed(data[first : first + d], x, argument)
            weights = data[line + size * (d + 1)]
            total += differentiate(kind, lumps.constants[piece], arguments, weights, work[1])
            for k in range(size):
                first = line + k * (d + 1)
                la.matvec(data[first : first + d], arguments[k * CHUNK :], work[1])
                la.add_multiple(1.0, work[1][:d], slope)
            line += size * (d + 1) + 1
    return total


@kernel
def stand_in_prox(
    blocks: Indices,
    memory: Matrix,
    tables: Tables,
    nets: Singles,
    q: Vector,
    z: Vector,
    scratch: Singles,
) -> None:
    gain, rows = tables.notes[t.NET_GAIN], tables.rows
    for block in range(len(blocks)):
        first, d, own = blocks[block, 0], blocks[block, 1], memory[block]
        query, answer = tables.work[0][:d], z[first : first + d]
        for i in range(d):
            query[i] = q[first + i] + own[SHIFT, i]
        if gain == 0:
            inverse = own[CURVATURE + own.shape[1] :]
            for i in range(d):
                total = 0.0
                for j in range(d):
                    total += inverse[i, j] * query[j]
                answer[i] = total
            continue
        for i in range(d):
            query[i] = (query[i] - rows[t.ROOT, first + i] * rows[t.ANCHOR, first + i]) / gain
        block_prox(nets, blocks[block, 4], query, answer, scratch)
        for i in range(d):
            answer[i] = gain * answer[i] + rows[t.ROOT, first + i] * rows[t.ANCHOR, first + i]


@kernel
def correct(blocks: Indices, memory: Matrix, tables: Tables, q: Vector, z: Vector) -> None:
    """Move each stand-in towards the true slope, which the last pass left in OLD_DUAL."""
    rows = tables.rows
    for block in range(len(blocks)):
        first, d, own = blocks[block, 0], blocks[block, 1], memory[block]
        step, change = tables.work[0][:d], tables.work[1][:d]
        for i in range(d):
            row = first + i
            point = rows[t.VALUE, row] * rows[t.ROOT, row]
            slope = rows[t.OLD_DUAL, row] * rows[t.INVERSE, row]
            step[i], change[i] = point - own[CENTRE, i], slope - own[SLOPE, i]
            own[CENTRE, i], own[SLOPE, i] = point, slope
            own[SHIFT, i] -= _DAMPING * (slope - (q[row] - z[row]))
        if tables.notes[t.NET_GAIN] == 0:
            _update_curvature(own[CURVATURE:], step, change, tables.work[2])
            set_quadratic(own, d, tables.work[2])


@inlined
def _update_curvature(matrix: Matrix, step: Vector, change: Vector, work: Vector) -> None:
    """A damped BFGS step, which stiffens a quadratic that let the plan overshoot."""
    d = len(step)
    expected = work[:d]
    for i in range(d):
        expected[i] = la.dot(step, matrix[i])
    before, seen = la.dot(step, expected), la.dot(step, change)
    if not 1e-300 < before < np.inf:
        return
    if seen < _LEAST_CURVATURE * before:
        share = (1.0 - _LEAST_CURVATURE) * before / (before - seen)
        for i in range(d):
            change[i] = share * change[i] + (1.0 - share) * expected[i]
        seen = _LEAST_CURVATURE * before
    for i in range(d):
        for j in range(d):
            matrix[i, j] += change[i] * change[j] / seen - expected[i] * expected[j] / before


@kernel
def set_quadratic(own: Matrix, d: int, work: Vector) -> None:
    """Work out the shift and the inverse, from the centre, the slope and the curvature."""
    curvature, inverse = own[CURVATURE:], own[CURVATURE + own.shape[1] :]
    factor = work[: d * d].reshape((d, d))
    for i in range(d):
        own[SHIFT, i] = la.dot(own[CENTRE][:d], curvature[i]) - own[SLOPE, i]
        la.copy(curvature[i][:d], factor[i])
        factor[i, i] += 1.0
    la.cholesky(factor, d)
    for i in range(d):
        la.fill(inverse[i], 0.0)
        inverse[i, i] = 1.0
        la.cholesky_solve(factor, inverse[i][:d])
