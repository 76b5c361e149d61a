"""The scenario specialist: limited-memory BFGS on the inputs alone, with the states eliminated.

The inputs' bounds and their 1-norm are handled orthant by orthant, as in Andrew and Gao's OWL-QN.
A pass over the scenarios is compiled, and uses the same vector kernels as LEAF's own.
"""

from typing import Any, NamedTuple

import numpy as np

from experiments.problems.scenarios.systems import Stochastic
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Indices, Matrix, Vector
from leaf.numerics.jit import allocating, kernel
from leaf.numerics.vecmath import clamp

#: The pairs that are remembered, the terms in a chunk, and the steps over which progress is judged.
_MEMORY, _CHUNK, _WINDOW = 10, 256, 3


class Condensed(NamedTuple):
    #: [A B], and which entries of z = (x, u) the scenarios' terms depend on.
    plant: Matrix
    used: Indices
    #: In chunks: a row of coefficients for each of those entries, and then one of offsets.
    hubers: Any
    hinges: Any
    scenarios: int
    #: For all the stages' inputs in turn.
    effort: Vector
    lower: Vector
    upper: Vector


def condense(system: Stochastic) -> Condensed:
    (used,) = np.nonzero(np.vstack([system.H, system.G]).any(axis=0))

    def chunked(rows: Matrix, offsets: Vector) -> Any:
        length = min(_CHUNK, -(-len(rows) // 8) * 8)
        padded = np.pad(
            np.column_stack([rows[:, used], -offsets]), ((0, -len(rows) % length), (0, 0))
        )
        return padded.reshape(-1, length, len(used) + 1).transpose(0, 2, 1).copy()

    shape = system.horizon, system.B.shape[1]
    of_inputs = (
        np.broadcast_to(v, shape).flatten() * 1.0 for v in (system.effort, *system.u_bounds)
    )
    terms = chunked(system.H, system.h), chunked(system.G, system.g)
    return Condensed(np.hstack([system.A, system.B]), used, *terms, system.scenarios, *of_inputs)


@kernel
def _terms(chunks: Any, is_huber: bool, z: Vector, slope: Vector, work: Matrix) -> float:
    """Return the terms' sum at z, and add their slope."""
    total, arguments, part = 0.0, work[0][: chunks.shape[2]], work[1][: len(z)]
    low, mu = (-2.0, 0.5) if is_huber else (0.0, 0.0)
    for index in range(len(chunks)):
        rows = chunks[index][: len(z)]
        la.copy(chunks[index, len(z)], arguments)
        la.add_transposed(rows, z, arguments)
        for j in range(len(arguments)):
            pull = clamp(2.0 * arguments[j], low, 2.0) if is_huber else 1.0 * (arguments[j] > 0)
            total += pull * (arguments[j] - 0.5 * mu * pull)
            arguments[j] = pull
        la.matvec(rows, arguments, part)
        la.add_multiple(1.0, part, slope)
    return total


@kernel
def _evaluate(data: Condensed, u: Vector, stages: Matrix, gradient: Vector, work: Matrix) -> float:
    """Roll out from the first stage's state, and return the cost. The gradient omits the 1-norm."""
    (nx, width), count, horizon = data.plant.shape, len(data.used), len(stages) - 1
    nu = width - nx
    for k in range(horizon):
        la.copy(u[k * nu : (k + 1) * nu], stages[k][nx:])
        la.matvec(data.plant, stages[k], stages[k + 1])
    z, slope, price, earlier = work[2][:count], work[3][:count], work[4][:nx], work[5][:width]
    cost = la.dot(stages[horizon][:nx], stages[horizon])
    for i in range(nx):
        price[i] = 2.0 * stages[horizon, i]
    for k in range(horizon - 1, -1, -1):
        for i in range(count):
            z[i], slope[i] = stages[k, data.used[i]], 0.0
        heavy = _terms(data.hubers, True, z, slope, work) + _terms(
            data.hinges, False, z, slope, work
        )
        cost += heavy / data.scenarios
        la.fill(earlier, 0.0)
        la.add_transposed(data.plant, price, earlier)
        for i in range(count):
            earlier[data.used[i]] += slope[i] / data.scenarios
        la.copy(earlier[:nx], price)
        la.copy(earlier[nx:], gradient[k * nu :])
    for i in range(len(u)):
        cost += data.effort[i] * abs(u[i])
    return cost


@kernel
def _steepest(data: Condensed, u: Vector, gradient: Vector, out: Vector) -> None:
    """Write the steepest direction of descent that the bounds and the kinks at 0 allow."""
    for i in range(len(u)):
        rising = gradient[i] + (data.effort[i] if u[i] >= 0 else -data.effort[i])
        falling = gradient[i] + (data.effort[i] if u[i] > 0 else -data.effort[i])
        out[i] = -rising if rising < 0 and u[i] < data.upper[i] else 0.0
        out[i] = -falling if falling > 0 and u[i] > data.lower[i] else out[i]


@kernel
def _direction(descent: Vector, moves: Matrix, changes: Matrix, pairs: int, work: Matrix) -> None:
    """Write into work[0] the quasi-Newton step on the inputs that are free to move."""
    step, free_moves, free_changes = work[0], work[3 : 3 + _MEMORY], work[3 + _MEMORY :]
    weights, inverses, scale = work[1], work[2], 0.0
    la.copy(descent, step)
    for back in range(min(pairs, _MEMORY)):
        k, move, change = (pairs - 1 - back) % _MEMORY, free_moves[back], free_changes[back]
        for i in range(len(step)):
            move[i], change[i] = moves[k, i] * (descent[i] != 0), changes[k, i] * (descent[i] != 0)
        curvature = la.dot(move, change)
        inverses[back] = 1.0 / curvature if curvature > 0 else 0.0
        scale = curvature / la.dot(change, change) if curvature > 0 and not scale else scale
        weights[back] = inverses[back] * la.dot(move, step)
        la.add_multiple(-weights[back], change, step)
    scale = scale if scale else 1.0 / np.sqrt(la.dot(descent, descent))
    for i in range(len(step)):
        step[i] *= scale
    for back in range(min(pairs, _MEMORY) - 1, -1, -1):
        factor = weights[back] - inverses[back] * la.dot(free_changes[back], step)
        la.add_multiple(factor, free_moves[back], step)


@allocating
def minimise(data: Condensed, stages: Matrix, tolerance: float, limit: int) -> int:
    """Fill in the stages' states and inputs, from the first state, and return the iterations.

    It stops when the last few steps have lowered the cost by less than this share of it.
    """
    size = len(data.effort)
    vectors, work = np.zeros((5 + 2 * _MEMORY, size)), np.zeros((6, max(_CHUNK, stages.shape[1])))
    u, trial, gradient, new_gradient, descent = (
        vectors[0],
        vectors[1],
        vectors[2],
        vectors[3],
        vectors[4],
    )
    moves, changes = vectors[5 : 5 + _MEMORY], vectors[5 + _MEMORY :]
    step, costs = np.zeros((3 + 2 * _MEMORY, size)), np.full(_WINDOW, np.inf)
    cost = _evaluate(data, u, stages, gradient, work)
    for iteration in range(limit):
        _steepest(data, u, gradient, descent)
        if costs[iteration % _WINDOW] - cost <= tolerance * cost or not la.dot(descent, descent):
            return iteration
        costs[iteration % _WINDOW], length = cost, 1.0
        _direction(descent, moves, changes, iteration, step)
        while True:
            promised = 0.0
            for i in range(size):
                is_positive = u[i] > 0 or (u[i] == 0 and descent[i] > 0)
                low, high = (0.0, data.upper[i]) if is_positive else (data.lower[i], 0.0)
                trial[i] = clamp(u[i] + length * step[0, i], low, high)
                promised += descent[i] * (trial[i] - u[i])
            new_cost = _evaluate(data, trial, stages, new_gradient, work)
            if new_cost <= cost - 1e-4 * max(promised, 0.0) or length < 1e-8:
                break
            length *= 0.4
        for i in range(size):
            moves[iteration % _MEMORY, i] = trial[i] - u[i]
            changes[iteration % _MEMORY, i] = new_gradient[i] - gradient[i]
            u[i], gradient[i] = trial[i], new_gradient[i]
        cost = new_cost
    return limit
