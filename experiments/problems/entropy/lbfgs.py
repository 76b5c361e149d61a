"""The entropy specialist: projected L-BFGS on the dual, compiled with LEAF's own vector kernels."""

import math

import numpy as np

from leaf.numerics import linalg as la
from leaf.numerics.arrays import Matrix, Vector
from leaf.numerics.jit import allocating, kernel
from leaf.numerics.vecmath import exp

_MEMORY = 6


@kernel
def _evaluate(A: Matrix, b: Vector, y: Vector, x: Vector, gradient: Vector) -> float:
    """Return logsumexp(-A'y) + b'y, and write the distribution x and the gradient b - A x."""
    la.fill(x, 0.0)
    la.add_transposed(A, y, x)
    shift, mass = la.total(x) / len(x), 0.0
    for j in range(len(x)):
        x[j] = exp(shift - x[j])
        mass += x[j]
    for j in range(len(x)):
        x[j] *= 1.0 / mass
    la.matvec(A, x, gradient)
    for i in range(len(b)):
        gradient[i] = b[i] - gradient[i]
    return math.log(mass) - shift + la.dot(b, y)


@allocating
def solve_dual(A: Matrix, b: Vector, gap: float, limit: int) -> tuple[Vector, int]:
    """Stop when x is feasible and the duality gap proves `gap`. Tightens b as LEAF does."""
    m, n = A.shape
    x, work = np.empty(n), np.zeros((2 * _MEMORY + 7, m))
    y, gradient, trial, new_gradient = work[0], work[1], work[2], work[3]
    step, variance, tight = work[4], work[5], work[6]
    moves, changes, weights = work[7 : 7 + _MEMORY], work[7 + _MEMORY :], np.zeros((2, _MEMORY))
    pull = 1e-3
    for i in range(m):
        mean = la.total(A[i]) / n
        variance[i] = la.dot(A[i], A[i]) / n - mean * mean + 1e-300
        gradient[i] = b[i] - mean
        pull += max(0.0, -gradient[i]) / math.sqrt(variance[i])
    for i in range(m):
        margin = math.sqrt(variance[i]) * min(0.5 * gap * math.log(n) / pull, 0.05)
        tight[i], gradient[i] = b[i] - margin, gradient[i] - margin
    value, pairs = math.log(n), 0

    for iteration in range(1, limit + 1):
        for i in range(m):
            step[i] = -gradient[i] if y[i] > 0 or gradient[i] < 0 else 0.0
        for back in range(1, min(pairs, _MEMORY) + 1):
            k = (pairs - back) % _MEMORY
            weights[1, k] = weights[0, k] * la.dot(moves[k], step)
            la.add_multiple(-weights[1, k], changes[k], step)
        for i in range(m):
            step[i] /= variance[i]
        for back in range(min(pairs, _MEMORY), 0, -1):
            k = (pairs - back) % _MEMORY
            la.add_multiple(
                weights[1, k] - weights[0, k] * la.dot(changes[k], step), moves[k], step
            )

        length, new_value = 1.0, value
        for _ in range(30):
            for i in range(m):
                free = y[i] > 0 or gradient[i] < 0
                trial[i] = max(0.0, y[i] + length * step[i]) if free else 0.0
            new_value = _evaluate(A, tight, trial, x, new_gradient)
            if new_value <= value + 1e-14:
                break
            length *= 0.5
        k, worst, unspent, tightening = pairs % _MEMORY, 0.0, 0.0, 0.0
        for i in range(m):
            moves[k, i] = trial[i] - y[i]
            changes[k, i] = new_gradient[i] - gradient[i] if moves[k, i] != 0 else 0.0
            y[i], gradient[i] = trial[i], new_gradient[i]
            worst = max(worst, -gradient[i] - (b[i] - tight[i]))
            unspent += y[i] * gradient[i]
            tightening += y[i] * (b[i] - tight[i])
        value, curvature = new_value, la.dot(moves[k], changes[k])
        weights[0, k] = 1.0 / curvature if curvature > 0 else 0.0
        pairs = pairs + 1 if curvature > 0 and length > 1e-3 else 0
        allowed = gap * (value - unspent)
        if worst <= 1e-9 and unspent + tightening <= allowed:
            return x, iteration
        if tightening > 0.9 * allowed:
            for i in range(m):
                relief = 0.5 * (b[i] - tight[i])
                tight[i], gradient[i] = tight[i] + relief, gradient[i] + relief
            value += 0.5 * tightening
    return x, limit
