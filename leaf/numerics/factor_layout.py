"""Lay out an empty sparse factor for an order of elimination."""

import numpy as np

from leaf.numerics import bands
from leaf.numerics.arrays import Indices
from leaf.numerics.bands import HEIGHT, Bands
from leaf.numerics.csr import grouped
from leaf.numerics.elimination import Factor
from leaf.numerics.symbolic import Elimination


def new_factor(elimination: Elimination) -> Factor:
    size, (rows, columns) = bands.padded(len(elimination.places)), elimination.lower()
    forward, forward_places = _sweep(size, rows, columns, False)
    backward, backward_places = _sweep(size, columns, rows, True)
    slots, own_slots = forward_places[size:] // HEIGHT, forward_places[:size] // HEIGHT

    is_piece = np.zeros(len(forward.columns), bool)  # the others only pad a band
    is_piece[slots] = True
    is_own_empty, is_piece[own_slots] = ~is_piece[own_slots], True
    (by_columns,) = np.nonzero(is_piece)
    by_columns = by_columns[grouped(forward.columns[by_columns].astype(np.int64), size).indices]
    of_forward = np.zeros(len(is_piece), np.uint32)
    of_forward[by_columns] = 1 + np.arange(len(by_columns))
    first_rows = np.repeat(np.arange(0, size, HEIGHT), np.diff(forward.starts))

    sources = [np.zeros(len(sweep.values), np.uint32) for sweep in (forward, backward)]
    for found, places in zip(sources, (forward_places, backward_places), strict=True):
        found[places[size:]] = HEIGHT * of_forward[slots] + rows % HEIGHT
    return Factor(
        pieces=bands.aligned_zeros(HEIGHT * (1 + len(by_columns))),
        rows=np.append(0, first_rows[by_columns]).astype(np.uint32),
        firsts=of_forward[own_slots] + is_own_empty,
        inverses=np.zeros(size),
        forward=forward,
        backward=backward,
        forward_sources=sources[0],
        backward_sources=sources[1],
        of_forward=of_forward,
        panel=bands.aligned_zeros(HEIGHT * size),
        sizes=np.zeros(HEIGHT),
    )


def _sweep(size: int, rows: Indices, columns: Indices, backwards: bool) -> tuple[Bands, Indices]:
    """Lay out a triangular sweep: each band's own columns first, and its newest input last.

    The places of the diagonal come before those of the given entries.
    """
    rows, columns = (np.concatenate([np.arange(size), one]) for one in (rows, columns))
    if not backwards:  # the entries come column by column
        return bands.lay_out(size, rows, columns)
    order, places = grouped(size - columns, size + 1).indices, np.empty(len(rows), np.uint32)
    order = np.concatenate([np.arange(size), order[order >= size]])
    rows = size - HEIGHT - rows + 2 * (rows % HEIGHT)
    sweep, places[order] = bands.lay_out(size, rows[order], columns[order])
    return sweep, places
