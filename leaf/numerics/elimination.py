"""L D L' of a sparse matrix, one band of four rows at a time, in vector instructions.

The band at hand lies in a panel, which has its four entries for each column up to its own. A
piece is four entries of one column of L, at the rows of one band.
"""

import numpy as np

from leaf.numerics.arrays import Indices, Vector
from leaf.numerics.bands import HEIGHT, Bands
from leaf.numerics.jit import inlined, kernel
from leaf.numerics.lanes import add, add_scaled, add_size, load, store, zeros
from leaf.numerics.structs import Struct

#: A pivot is dropped if cancellation leaves this share of it.
_VANISHING = 1e-13


class Factor(Struct):
    #: The pieces of -L below its diagonal, column by column, after one that is always zero; each
    #: one's first row; and each column's first piece that is not empty.
    pieces: Vector
    rows: Indices
    firsts: Indices
    #: 1 over each pivot, or 0 if it was dropped.
    inverses: Vector
    #: L^-1 and L'^-1 D^-1 as sweeps, and where in `pieces` their values come from.
    forward: Bands
    backward: Bands
    forward_sources: Indices
    backward_sources: Indices
    #: The piece for each of the forward sweep's columns.
    of_forward: Indices
    panel: Vector
    #: The sum of the sizes of the terms of each of the band's pivots.
    sizes: Vector


@inlined
def _add_to_row(panel: Vector, row: np.int64, lanes: object, factor: float) -> None:
    store(panel, row, add_scaled(load(panel, row), lanes, factor))


@inlined
def eliminate(factor: Factor, band: int) -> None:
    """Turn the panel into the band's rows of L and D, and leave it zero."""
    panel, pieces, rows, own = factor.panel, factor.pieces, factor.rows, HEIGHT * band
    a = b = c = d = sizes = zeros()  # what the earlier columns add to the band's own
    slot, end = np.uint32(factor.forward.starts[band] + HEIGHT), factor.forward.starts[band + 1]
    while slot != end:
        column, mine = factor.forward.columns[slot], factor.of_forward[slot]
        left = load(panel, column)
        piece = add_scaled(zeros(), left, -factor.inverses[column])
        store(panel, column, zeros())
        store(pieces, mine, piece)
        other = factor.firsts[column]
        while other < mine:
            row, at = np.int64(rows[other]), np.uint64(other) * np.uint64(HEIGHT)
            for lane in range(HEIGHT):
                _add_to_row(panel, row + lane, left, pieces[at + np.uint64(lane)])
            other = np.uint32(other + 1)
        last = pieces[HEIGHT * np.int64(mine) :]
        a, b = add_scaled(a, left, last[0]), add_scaled(b, left, last[1])
        c, d = add_scaled(c, left, last[2]), add_scaled(d, left, last[3])
        sizes, slot = add_size(sizes, left, piece), np.uint32(slot + 1)
    store(factor.sizes, 0, sizes)
    for lane in range(HEIGHT):
        factor.sizes[lane] += abs(panel[HEIGHT * (own + lane) + lane])
    store(panel, own, add(load(panel, own), a))
    store(panel, own + 1, add(load(panel, own + 1), b))
    store(panel, own + 2, add(load(panel, own + 2), c))
    store(panel, own + 3, add(load(panel, own + 3), d))
    _eliminate_own(factor, band)


@inlined
def _eliminate_own(factor: Factor, band: int) -> None:
    """Factor the 4 x 4 block on the diagonal."""
    own, first = HEIGHT * band, np.int64(factor.forward.starts[band])
    block, sizes = factor.panel[HEIGHT * own :], factor.sizes
    for j in range(HEIGHT):
        pivot, piece = block[(HEIGHT + 1) * j], HEIGHT * np.int64(factor.of_forward[first + j])
        inverse = 1.0 / pivot if abs(pivot) > _VANISHING * sizes[j] else 0.0
        factor.inverses[own + j] = inverse
        for i in range(j + 1, HEIGHT):
            entry = factor.pieces[piece + i] = -block[HEIGHT * j + i] * inverse
            sizes[i] += abs(entry * block[HEIGHT * j + i])
            for k in range(i, HEIGHT):
                block[HEIGHT * i + k] += entry * block[HEIGHT * j + k]
    for j in range(HEIGHT):
        store(factor.panel, own + j, zeros())


@kernel
def fill_sweep(factor: Factor, backwards: bool) -> None:
    """Store a sweep so that no row of a band waits for another row of it.

    A band's first four columns are its own, and hold the inverse of its triangle. That inverse
    multiplies the other columns too.
    """
    starts, _, values = factor.backward if backwards else factor.forward
    sources = factor.backward_sources if backwards else factor.forward_sources
    pieces, count = factor.pieces, len(starts) - 1
    i, j, k, m = (3, 2, 1, 0) if backwards else (0, 1, 2, 3)
    for band in range(count):
        first = np.int64(starts[band])
        own, at = values[HEIGHT * first :], sources[HEIGHT * first :]
        ij, ik, im = pieces[at[4 * i + j]], pieces[at[4 * i + k]], pieces[at[4 * i + m]]
        jk, jm, km = pieces[at[4 * j + k]], pieces[at[4 * j + m]], pieces[at[4 * k + m]]
        for lane in range(HEIGHT):
            store(own, lane, zeros())
            own[(HEIGHT + 1) * lane] = 1.0
        own[4 * k + m], own[4 * j + k], own[4 * j + m] = km, jk, jm + km * jk
        own[4 * i + j], own[4 * i + k] = ij, ik + jk * ij
        own[4 * i + m] = im + jm * ij + km * (ik + jk * ij)
        a, b, c, d = load(own, 0), load(own, 1), load(own, 2), load(own, 3)
        slot, end = np.uint32(first + HEIGHT), starts[band + 1]
        while slot != end:
            at = sources[HEIGHT * np.int64(slot) :]
            one = add_scaled(add_scaled(zeros(), a, pieces[at[0]]), b, pieces[at[1]])
            store(values, slot, add_scaled(add_scaled(one, c, pieces[at[2]]), d, pieces[at[3]]))
            slot = np.uint32(slot + 1)
        for lane in range(HEIGHT if backwards else 0):
            inverse = factor.inverses[HEIGHT * (count - 1 - band) + lane]
            store(own, lane, add_scaled(zeros(), load(own, lane), inverse))
