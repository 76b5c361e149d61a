"""The projection onto A v = b, by a factor of A A' that is dense or sparse as A is."""

import math
from typing import Any, NamedTuple

import numpy as np

from leaf.numerics import bands
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Indices, Matrix, Vector
from leaf.numerics.bands import HEIGHT, Bands
from leaf.numerics.csr import Csr, grouped
from leaf.numerics.elimination import Factor, eliminate, fill_sweep
from leaf.numerics.factor_layout import new_factor
from leaf.numerics.jit import inlined, kernel
from leaf.numerics.orders import by_degree, by_levels
from leaf.numerics.structs import Struct
from leaf.numerics.symbolic import Elimination

#: A row depends on the others if this share of it is left, and b may miss by the second share.
_DEPENDENT, _CONSISTENT = 1e-11, 1e-7
#: A column of a sparse A is cut into pieces of at most this many entries.
_LONG_COLUMN = 64
_MAX_FACTOR = 100_000_000
#: Dense rows are taken in groups of about this many entries, which are read twice from the cache.
_CACHED = 4000


class SparseFactor(Struct):
    """The rows have length 1, and are in the order of elimination."""

    rows: Bands
    columns: Bands
    forward: Bands
    backward: Bands
    #: For each row of A: its place, and 1 over its length.
    places: Indices
    scales: Vector


class Affine(NamedTuple):
    """Either A = triangle basis, where the basis has orthonormal or zero rows; or `sparse`."""

    basis: Matrix
    triangle: Matrix
    sparse: SparseFactor


_NO_BANDS = Bands(np.zeros(1, np.uint32), np.zeros(0, np.uint32), np.zeros(0))
_NOT_SPARSE = SparseFactor(
    _NO_BANDS, _NO_BANDS, _NO_BANDS, _NO_BANDS, np.zeros(0, np.int64), np.zeros(0)
)


def factorise(A: Any) -> Affine:
    if isinstance(A, np.ndarray):
        affine = Affine(A.copy(), np.zeros((len(A), len(A))), _NOT_SPARSE)
        _orthonormalise(affine.basis, affine.triangle, np.empty(len(A)))
        return affine
    return Affine(np.zeros((0, 0)), np.zeros((0, 0)), _sparse_factor(A))


def height(affine: Affine) -> int:
    """Return the length of the right-hand side as `take_b` writes it."""
    return max(len(affine.basis), HEIGHT * (len(affine.sparse.rows.starts) - 1))


@kernel
def _orthonormalise(rows: Matrix, triangle: Matrix, work: Vector) -> None:
    """Gram-Schmidt, with a second pass over a row that the first has nearly cancelled."""
    for i in range(len(rows)):
        row, overlaps = rows[i], triangle[i]
        first = length = math.sqrt(la.dot(row, row))
        for _ in range(2):
            before, step = length, _group(rows)
            for start in range(0, i, step):
                earlier = rows[start : min(start + step, i)]
                la.matvec(earlier, row, work)
                for k in range(len(earlier)):
                    overlaps[start + k] += work[k]
                    work[k] = -work[k]
                la.add_transposed(earlier, work, row)
            length = math.sqrt(la.dot(row, row))
            if length > 0.03 * before:
                break
        overlaps[i] = length if length > _DEPENDENT * first else 0.0
        scale = 1.0 / length if overlaps[i] > 0 else 0.0
        for j in range(len(row)):
            row[j] *= scale


@inlined
def _group(rows: Matrix) -> int:
    return 3 * max(1, _CACHED // (3 * rows.shape[1]))


def _sparse_factor(A: Any) -> SparseFactor:
    count, size = A.shape
    entries = A.tocoo()
    lengths = np.sqrt(np.bincount(entries.row, entries.data**2, count))
    scales = 1.0 / np.where(lengths > 0, lengths, 1.0)
    rows = Csr.from_entries(A.shape, entries.row, entries.col, entries.data * scales[entries.row])
    cut = _with_short_columns(rows)
    graph = cut.pattern() @ cut.T.pattern() + Csr.identity(cut.shape[0])
    tried = [Elimination(graph, order(graph), _MAX_FACTOR) for order in (by_levels, by_degree)]
    if not (fitting := [one for one in tried if one.fits]):
        raise ValueError(f"the factor of A A' would have over {_MAX_FACTOR:,} entries")
    chosen = min(fitting, key=lambda one: one.band_columns)
    places, factor, gram = chosen.places, new_factor(chosen), cut @ cut.T
    padded, later, earlier = len(factor.inverses), places[gram.rows], places[gram.indices]
    (lower,) = np.nonzero(earlier <= later)
    of_bands = grouped(later[lower] // HEIGHT, padded // HEIGHT)
    lower = lower[of_bands.indices]
    targets = HEIGHT * earlier[lower] + later[lower] % HEIGHT
    _eliminate_all(factor, of_bands.indptr, targets, gram.data[lower])
    return SparseFactor(
        _in_bands(padded, places[rows.rows], rows.indices, rows.data),
        _in_bands(size, rows.indices, places[rows.rows], rows.data),
        factor.forward,
        factor.backward,
        places[:count].copy(),
        scales,
    )


def _with_short_columns(rows: Csr) -> Csr:
    """Cut each long column into k copies of its variable over sqrt k, which new rows tie together.

    A long column would fill A A'. The copies keep lengths, so the projection is the same, and the
    ties hold at every point that it is applied to. The idea is Vanderbei's (1991).
    """
    columns = rows.T
    copies = np.maximum(1, -(-columns.lengths // _LONG_COLUMN))
    firsts, owners = copies.cumsum() - copies, columns.rows
    pieces = firsts[owners] + (np.arange(columns.nnz) - columns.indptr[owners]) // _LONG_COLUMN
    values, width = columns.data * np.sqrt(copies[owners]), int(copies.sum())
    cut = Csr.from_entries((rows.shape[0], width), columns.indices, pieces, values)
    later = np.setdiff1d(np.arange(width), firsts)
    ties = Csr.selection(later, width) + Csr.selection(later - 1, width, -1.0)
    return Csr.stack([cut, ties])


def _in_bands(count: int, rows: Indices, columns: Indices, values: Vector) -> Bands:
    matrix, places = bands.lay_out_for_speed(count, rows, columns)
    matrix.values[places] = values
    return matrix


@kernel
def _eliminate_all(factor: Factor, starts: Indices, targets: Indices, values: Vector) -> None:
    for band in range(len(starts) - 1):
        for entry in range(starts[band], starts[band + 1]):
            factor.panel[targets[entry]] += values[entry]
        eliminate(factor, band)
    fill_sweep(factor, False)
    fill_sweep(factor, True)


@kernel
def take_b(affine: Affine, b: Vector, right: Vector, work: Vector) -> bool:
    """Write b as `project` takes it, and return whether A v = b has a solution."""
    sparse, triangle = affine.sparse, affine.triangle
    if len(sparse.places):
        la.fill(right, 0.0)
        for i in range(len(b)):
            right[sparse.places[i]] = b[i] * sparse.scales[i]
        misses, nearest = work[: len(right)], work[len(right) :]
        la.copy(right, misses)
        _solve(sparse, misses, nearest)
        bands.apply(sparse.rows, nearest, misses)
        la.add_multiple(-1.0, right, misses)
        return la.dot(misses, misses) <= _CONSISTENT**2 * la.dot(nearest, nearest)
    for i in range(len(b)):
        known, row = right[:i], triangle[i][:i]
        rest = b[i] - la.dot(known, row)
        right[i] = rest / triangle[i, i] if triangle[i, i] > 0 else 0.0
        allowed = _CONSISTENT**2 * la.dot(known, known) * la.dot(row, row)
        if triangle[i, i] == 0 and rest**2 > allowed:
            return False
    return True


@inlined
def _solve(sparse: SparseFactor, misses: Vector, out: Vector) -> None:
    """Set out = A' (A A')^-1 misses."""
    bands.multiply(sparse.forward, misses, misses, False)
    bands.multiply(sparse.backward, misses, misses, True)
    bands.apply(sparse.columns, misses, out)


@kernel
def project(affine: Affine, right: Vector, v: Vector, work: Vector) -> None:
    """`work` has the length of `right`, and then that of v in whole bands."""
    if len(affine.sparse.places):
        misses, move = work[: len(right)], work[len(right) :]
        bands.apply(affine.sparse.rows, v, misses)
        la.add_multiple(-1.0, right, misses)
        _solve(affine.sparse, misses, move)
        la.add_multiple(-1.0, move[: len(v)], v)
        return
    step = _group(affine.basis)
    for start in range(0, len(right), step):
        rows, own = affine.basis[start : start + step], right[start : start + step]
        la.matvec(rows, v, work)
        for i in range(len(own)):
            work[i] = own[i] - work[i]
        la.add_transposed(rows, work, v)
