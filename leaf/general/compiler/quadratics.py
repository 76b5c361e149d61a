"""The matrices of `quad_form`: whether they are convex, their roots, and the Program's P."""

import contextlib
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from leaf.general.compiler.affine import Affine, Terms, joined
from leaf.general.compiler.roles import Roles
from leaf.general.compiler.traced import Traced
from leaf.general.errors import RefusedError
from leaf.numerics.arrays import Vector
from leaf.numerics.csr import Csr

#: At a unit diagonal, an eigenvalue down to minus the first is rounding. One down to minus the
#: second may come of data with few digits: the true cost is then minimised, but with no bound.
_ROUNDING, _FEW_DIGITS = 1e-9, 1e-4
#: A matrix of up to this many rows is as cheap dense as sparse.
SMALL = 32
#: One with more than this share of its entries is factorised as a dense one.
_DENSE = 0.2
_NOT_CONVEX = (
    "a quad_form's matrix has a negative eigenvalue, so the problem is not convex; psd_wrap and "
    "assume_PSD only switch CVXPY's own test off. Clip the eigenvalues, or add to the diagonal"
)


def symmetric(matrix: Any) -> Any:
    """Return the symmetric part, which is sparse unless it is small."""
    matrix = matrix if sparse.issparse(matrix) else np.atleast_2d(matrix)
    if matrix.shape[0] <= SMALL:
        entries = matrix = np.asarray(
            matrix.toarray() if sparse.issparse(matrix) else matrix, float
        )
    else:
        entries = (matrix := sparse.csr_array(matrix, dtype=float)).data
    if not np.isfinite(entries).all():
        raise ValueError("a quad_form's matrix holds a number that is infinite or NaN")
    return (matrix + matrix.T) / 2


def _at_unit_diagonal(matrix: Any) -> tuple[Any, Vector, Any]:
    """Return the rows that are not zero, scaled free of units; their scales; and which."""
    (used,) = np.nonzero(np.diff(matrix.indptr))
    diagonal = matrix.diagonal()[used]
    # A diagonal entry that rounding has left at zero or below is measured against the largest.
    scales = np.sqrt(np.where(diagonal > 0, diagonal, abs(matrix.data).max(initial=0)))
    inverse = sparse.diags_array(1 / scales)
    return inverse @ matrix[used][:, used] @ inverse, scales, used


def _cholesky(matrix: Any, shift: float) -> Any:
    """Return an F with F'F = matrix + shift I, or None unless that is positive definite."""
    shifted = matrix + shift * sparse.eye_array(matrix.shape[0])
    try:
        if shifted.nnz > _DENSE * shifted.shape[0] ** 2:
            return np.linalg.cholesky(shifted.toarray()).T
        options = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
        factor = splu(sparse.csc_array(shifted), diag_pivot_thresh=0, **options)
    except (np.linalg.LinAlgError, RuntimeError):
        return None
    pivots = factor.U.diagonal()
    if (pivots <= 0).any() or (factor.perm_r != factor.perm_c).any():
        return None
    return (sparse.diags_array(pivots**-0.5) @ factor.U)[:, factor.perm_c]


def is_convex(matrix: Any) -> bool:
    """Return whether a symmetric matrix is semidefinite, or raise ValueError if far from it."""
    if matrix.nnz > _DENSE * matrix.shape[0] ** 2:  # the usual covariance, in a tenth of the time
        with contextlib.suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(matrix.toarray())
            return True
    scaled = _at_unit_diagonal(matrix)[0]
    is_dominant = (abs(scaled).sum(axis=1) <= 2 * scaled.diagonal() + _ROUNDING).all()
    if is_dominant or _cholesky(scaled, _ROUNDING) is not None:
        return True
    if _cholesky(scaled, _FEW_DIGITS) is None:
        raise RefusedError(_NOT_CONVEX)
    return False


def root(matrix: Any) -> tuple[Any, bool]:
    """Return an F with F'F = matrix, and False if that holds only to the few digits of the data.

    F is sparse where the matrix is large and sparse.
    """
    if not sparse.issparse(matrix) and (diagonal := matrix.diagonal()).min() > 0:
        scales = np.sqrt(diagonal)  # this way takes a tenth of the time
        if np.count_nonzero(matrix) == len(scales):
            return np.diag(scales), True
        found, is_exact = _spectral_root(matrix / np.outer(scales, scales))
        return found * scales, is_exact
    matrix = sparse.csr_array(matrix)
    (scaled, scales, used), is_exact = _at_unit_diagonal(matrix), True
    if scaled.nnz == len(used) and (scaled.diagonal() > 0).all():
        found = sparse.eye_array(len(used))
    elif len(used) <= SMALL:
        found, is_exact = _spectral_root(scaled.toarray())
    elif (found := _cholesky(scaled, 1e-13)) is None:
        count, labels = connected_components(scaled)
        parts = [np.flatnonzero(labels == label) for label in range(count)]
        roots, are_exact = zip(
            *(_spectral_root(scaled[p][:, p].toarray()) for p in parts), strict=True
        )
        found = sparse.block_diag(roots, "csc")[:, np.argsort(joined(parts))]
        is_exact = all(are_exact)
    placed = sparse.csr_array((scales, (np.arange(len(used)), used)), (len(used), matrix.shape[0]))
    return sparse.csr_array(found) @ placed, is_exact


def _spectral_root(matrix: Any) -> tuple[Any, bool]:
    spectrum, basis = np.linalg.eigh(matrix)
    if spectrum[0] < -_FEW_DIGITS:
        raise RefusedError(_NOT_CONVEX)
    kept = spectrum > 1e-14 * spectrum[-1]
    return np.sqrt(spectrum[kept, None]) * basis[:, kept].T, bool(spectrum[0] >= -_ROUNDING)


def quadratic_rows(traced: Traced, roles: Roles) -> Affine:
    """Return the rows of P. Each form's argument is a fixed mix of variables, with no offset."""
    terms = []
    for form in traced.quadratics:
        argument, matrix = roles.maps[form.rows].at_random(roles.size)[0], form.matrix
        arrays = matrix.data, matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
        entries = argument.T @ Csr(*arrays, matrix.shape[1]) @ argument
        weight = roles.maps[[roles.weights[form.value]]].terms()
        for parameter, factor in zip(weight.parameters, weight.coefficients, strict=True):
            parameters = np.full(entries.nnz, parameter)
            terms.append((entries.rows, entries.indices, parameters, 2 * factor * entries.data))
    fields = (
        joined([one[k] for one in terms], kind) for k, kind in enumerate((int, int, int, float))
    )
    return Affine.from_terms(roles.size if terms else 0, Terms(*fields))
