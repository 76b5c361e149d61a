"""The sparse factor behind the projection onto A z = b."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from leaf.numerics.arrays import Vector
from leaf.numerics.bands import HEIGHT, Bands

#: Added to the unit diagonal of A D^-1 A', so that redundant rows can be factorised.
_REGULARISATION = 1e-12


def factorise(matrix: Any, weights: Vector) -> tuple[Bands, Bands, Bands, Vector]:
    """Return (T, T A, L - I, pivots), with T A D^-1 A' T' = L diag(1 / pivots) L'.

    D is diag(weights). T pads the rows to whole bands, normalises them, orders them for little
    fill, and mixes those of a band so that L is the identity within it.
    """
    rows = matrix.shape[0]
    size = HEIGHT * max(1, -(-rows // HEIGHT))
    lengths = np.sqrt(matrix.power(2) @ (1 / weights))
    mixing = sparse.diags_array(1 / np.where(lengths > 0, lengths, np.inf), format="csr")
    unit = mixing @ matrix
    gram = unit @ sparse.diags_array(1 / weights) @ unit.T + _REGULARISATION * sparse.identity(rows)
    lower, pivots = sparse.csr_array((size, size)), np.zeros(size)
    if rows:
        factors = splu(
            sparse.csc_matrix(gram),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        mixing, lower = mixing[np.argsort(factors.perm_c)], sparse.tril(factors.L, -1)
        pivots[:rows] = 1 / factors.U.diagonal()
    mixing.resize((size, rows))
    lower = sparse.coo_array(lower)
    within = lower.row // HEIGHT == lower.col // HEIGHT
    inner, outer = (
        sparse.csr_array((lower.data[k], (lower.row[k], lower.col[k])), (size, size))
        for k in (within, ~within)
    )
    inverse = identity = sparse.identity(size, format="csr")
    for _ in range(HEIGHT - 1):  # inner is nilpotent, so the series for (I + inner)^-1 ends
        inverse = identity - inner @ inverse
    mixing = inverse @ mixing
    return _bands(mixing), _bands(mixing @ matrix), _bands(inverse @ outer), pivots


def _bands(matrix: Any) -> Bands:
    rows = sparse.csr_array(matrix)
    rows.eliminate_zeros()
    blocks = rows.tobsr((HEIGHT, 1))
    blocks.sort_indices()  # the entry that was computed last is then read last
    values = np.ascontiguousarray(blocks.data[:, :, 0], float)
    return Bands(blocks.indptr.astype(np.uint32), blocks.indices.astype(np.uint32), values)
