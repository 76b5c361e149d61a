"""Choose an elimination order for a Program's linear system, and lay its factor out."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from leaf.general.linear.kkt import Appearances, Kkt, Triangle
from leaf.numerics import bands
from leaf.numerics.arrays import Indices
from leaf.numerics.bands import HEIGHT, Bands
from leaf.numerics.jit import kernel

#: A factor with more entries than this is left to Clarabel, whose ordering is freer.
MAX_FACTOR = 60_000_000


class TooDenseError(Exception):
    """The factor would not fit in memory."""


def analyse(matrix: Any, is_weighted: Any, may_be_weighted: Any) -> Kkt:
    """Return an unfactored Kkt. The two masks cover the rows of `matrix` before its equalities."""
    (height, variables), first = matrix.shape, len(is_weighted)
    pattern = sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    widths, equalities = np.diff(pattern.indptr), pattern[first:]
    # A variable with a weighted row of its own has a positive pivot. The others need equalities.
    is_bare = np.ones(variables)
    is_bare[pattern.indices[pattern.indptr[:first][is_weighted & (widths[:first] == 1)]]] = 0
    is_added = equalities @ is_bare > 0
    in_h = np.append(may_be_weighted, is_added)
    if min((widths[in_h].astype(float) ** 2).sum(), float(variables) ** 2) > 2 * MAX_FACTOR:
        raise TooDenseError
    squared = pattern[in_h].T @ pattern[in_h]
    graph = sparse.csr_array(sparse.bmat([[squared, equalities.T], [equalities, None]]))
    places, lower = _best_order(graph, equalities)

    size, columns = len(places), np.repeat(np.arange(len(places)), np.diff(lower.indptr))
    forward, forward_places = _sweep(size, lower.indices, columns, False)
    backward, backward_places = _sweep(size, columns, lower.indices, True)
    by_rows = np.argsort(lower.indices, kind="stable")
    rows = np.repeat(np.arange(height), widths)
    (used,) = np.nonzero(in_h[rows] | (rows >= first))
    owners = places[pattern.indices[used]]
    touches = used[np.argsort(owners, kind="stable")]

    def starts(of: Indices) -> Indices:
        return np.append(0, np.cumsum(np.bincount(of, minlength=size)))

    def unsigned(*arrays: Indices) -> list[Indices]:
        return [array.astype(np.uint32) for array in arrays]

    by_columns = starts(columns), lower.indices, forward_places, backward_places
    return Kkt(
        variable_places=places[:variables].astype(np.uint32),
        equality_places=places[variables:].astype(np.uint32),
        first_equality=first,
        weights=np.zeros(height),
        added=first + np.flatnonzero(is_added),
        stiffness=np.zeros(variables),
        appearances=Appearances(*unsigned(starts(owners), rows[touches], touches)),
        pattern=Triangle(*unsigned(*by_columns, starts(lower.indices), columns[by_rows], by_rows)),
        factor=np.zeros(lower.nnz),
        pivots=np.zeros(bands.padded(size)),
        forward=forward,
        backward=backward,
        x=bands.aligned_zeros(bands.padded(size)),
    )


def _orders(graph: Any, equalities: Any) -> Iterator[Indices]:
    """Yield banded and minimum-degree orders, as places. Each equality follows its variables."""
    variables, size = equalities.shape[1], graph.shape[0]
    dominant = sparse.csc_array(sparse.diags_array(graph.sum(axis=1) + 1.0) + graph)
    options = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
    by_degree = splu(dominant, diag_pivot_thresh=0, **options).perm_c
    for ranks in by_degree, np.argsort(reverse_cuthill_mckee(graph, symmetric_mode=True)):
        latest = np.zeros(size - variables)
        rows = np.repeat(np.arange(len(latest)), np.diff(equalities.indptr))
        np.maximum.at(latest, rows, ranks[equalities.indices] + 0.5)
        for delayed in np.maximum(ranks[variables:], latest), ranks[variables:] + size:
            yield np.argsort(np.argsort(np.append(ranks[:variables], delayed), kind="stable"))


def _best_order(graph: Any, equalities: Any) -> tuple[Indices, Any]:
    """Return the order whose sweeps are shortest, and the pattern of its L below the diagonal."""
    size, edges = graph.shape[0], graph.tocoo()
    best, least, budget = None, np.inf, MAX_FACTOR
    for places in _orders(graph, equalities):
        moved = sparse.csr_array((edges.data, (places[edges.row], places[edges.col])), graph.shape)
        neighbours = moved.indptr.astype(np.int64), moved.indices.astype(np.int64)
        ends, *work = np.zeros((3, size), np.int64)
        count = _eliminate(*neighbours, budget, *work, ends, ends[:0])
        if count > budget:
            continue
        starts, rows = np.append(0, np.cumsum(ends)), np.empty(count, np.int64)
        _eliminate(*neighbours, budget, *work, starts[:-1].copy(), rows)
        columns = np.repeat(np.arange(size), ends)
        cost = _band_columns(rows, columns, size) + _band_columns(columns, rows, size)
        if cost < least:
            least, budget = cost, min(budget, 2 * count)
            best = places, sparse.csc_array((np.ones(count), rows, starts), graph.shape)
    if best is None:
        raise TooDenseError
    return best


def _band_columns(rows: Indices, columns: Indices, size: int) -> int:
    keys = np.sort((rows // HEIGHT * size + columns)[rows // HEIGHT != columns // HEIGHT])
    return int(np.count_nonzero(np.diff(keys)))


@kernel
def _eliminate(
    starts: Indices,
    neighbours: Indices,
    budget: int,
    parents: Indices,
    seen: Indices,
    ends: Indices,
    rows: Indices,
) -> int:
    """Count the entries of L by columns into `ends`, or list them from there if `rows` has room.

    Row i has an entry in every column on the elimination tree's paths up from i's neighbours.
    """
    count = 0
    for i in range(len(ends)):
        parents[i], seen[i] = -1, i
        for k in range(starts[i], starts[i + 1]):
            j = neighbours[k]
            while j < i and seen[j] != i:
                if len(rows):
                    rows[ends[j]] = i
                if parents[j] < 0:
                    parents[j] = i
                ends[j], seen[j], count = ends[j] + 1, i, count + 1
                j = parents[j]
        if count > budget:
            break
    return count


def _sweep(size: int, rows: Indices, columns: Indices, backwards: bool) -> tuple[Bands, Indices]:
    """Lay out a triangular sweep: each band's own columns first, and its newest input last."""
    own, count = np.arange(bands.padded(size)), len(rows)
    rows, columns = np.append(rows, own), np.append(columns, own)
    ranks = HEIGHT + (len(own) - columns if backwards else columns)
    ranks = np.where(rows // HEIGHT == columns // HEIGHT, columns % HEIGHT, ranks)
    if backwards:
        rows = len(own) - HEIGHT - rows + 2 * (rows % HEIGHT)
    sweep, places = bands.lay_out(len(own), rows, columns, ranks)
    return sweep, places[:count]
