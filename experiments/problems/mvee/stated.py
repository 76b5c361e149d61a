"""The ellipsoid as a PaperProblem: z = (svec P, s), with the slacks s_i = x_i' P x_i."""

import functools
import math
from typing import Any

import numpy as np

import leaf
from leaf.numerics.jit import allocating
from leaf.numerics.symmetric import lift_spectrum


@functools.cache
def svec_basis(order: int) -> Any:
    """Return an orthonormal basis of the symmetric matrices, in the order of `Semidefinite`."""
    rows, columns = np.tril_indices(order)
    basis, index = np.zeros((len(rows), order, order)), np.arange(len(rows))
    weights = np.where(rows == columns, 1, 0.5**0.5)
    basis[index, rows, columns] = basis[index, columns, rows] = weights
    return basis


def matrices(p: Any) -> Any:
    return np.tensordot(p, svec_basis(math.isqrt(2 * p.shape[-1])), 1)


def lifted(points: Any) -> Any:
    """Return the rows svec(x x')."""
    return np.einsum("mi,kij,mj->mk", points, svec_basis(points.shape[1]), points)


def _value(p: Any) -> Any:
    return -np.log(np.linalg.eigvalsh(matrices(p)).clip(0)).sum(axis=1)


@allocating
def _prox(q: Any, rho: float) -> Any:
    order = int(math.sqrt(2 * q.shape[1]))
    z, square = np.empty_like(q), np.empty((2 * order, order))
    for row in range(len(q)):
        lift_spectrum(q[row], 1 / rho, square, z[row])
    return z


COST = leaf.Cost(_value, prox=_prox)


def problem(points: Any) -> Any:
    """Neither the paper nor its authors' code scales the points."""
    H = lifted(points)
    m, size = H.shape
    upper, cone = np.repeat([np.inf, 1], [size, m]), leaf.problems.Semidefinite(points.shape[1])
    blocks, A = [(COST, size), (None, m)], np.hstack([H, -np.eye(m)])
    return leaf.problems.PaperProblem(blocks, A, np.zeros(m), bounds=(None, upper), project=cone)
