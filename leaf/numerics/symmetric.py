"""Symmetric matrices as vectors: the lower triangle by rows, with off-diagonals times sqrt 2.

That map, svec, keeps lengths. `square` is work space, of twice as many rows as columns.
"""

import math

from leaf.numerics import linalg as la
from leaf.numerics.arrays import Matrix, Vector
from leaf.numerics.jit import inlined, kernel

ROOT_2 = math.sqrt(2.0)


@inlined
def unpack(p: Vector, square: Matrix) -> None:
    """Write the symmetric matrix whose svec starts p into the top of `square`."""
    entry = 0
    for i in range(square.shape[1]):
        for j in range(i):
            square[i, j] = square[j, i] = p[entry + j] / ROOT_2
        square[i, i] = p[entry + i]
        entry += i + 1


@kernel
def lift_spectrum(q: Vector, step: float, square: Matrix, z: Vector) -> None:
    """Map each eigenvalue e to (e + sqrt(e^2 + 4 step)) / 2.

    That is the prox of -step * log det, and for step = 0 the projection onto the PSD cone.
    """
    k = square.shape[1]
    matrix, basis = square[:k], square[k:]
    unpack(q, square)
    for i in range(k):
        la.fill(basis[i], 0.0)
        basis[i, i] = 1.0
    la.diagonalise(matrix, basis)
    la.fill(z[: k * (k + 1) // 2], 0.0)
    for e in range(k):
        value = 0.5 * (matrix[e, e] + math.sqrt(matrix[e, e] ** 2 + 4.0 * step))
        entry = 0
        for i in range(k):
            for j in range(i + 1):
                z[entry] += value * basis[e, i] * basis[e, j] * (1.0 if i == j else ROOT_2)
                entry += 1


@kernel
def is_definite(p: Vector, square: Matrix) -> bool:
    unpack(p, square)
    return la.cholesky(square, square.shape[1])


@inlined
def make_semidefinite(p: Vector, square: Matrix) -> None:
    """Project p onto the cone of positive semidefinite matrices."""
    if not is_definite(p, square):
        lift_spectrum(p, 0.0, square, p)
