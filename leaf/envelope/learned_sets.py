"""The learned prox for a `SetNet`, vectorised across the blocks.

A packed net is laid out as

    inputs, groups, units | linear | W (units x inputs) | W' | biases | reaches
    | for each group: size, simplex?, radius

in units such that the prox is q - linear - W' project(W q + biases).
"""

import numpy as np

from leaf.numerics.arrays import Singles, Vector
from leaf.numerics.jit import inlined, kernel
from leaf.numerics.lanes import LANES, above, larger, load, smaller, splat, sqrt, store

f32 = np.float32


def scratch_size(inputs: int, units: int) -> int:
    return LANES * (inputs + units)


@kernel
def set_prox(nets: Singles, index: int, z: Vector, scratch: Singles) -> None:
    """Replace each column of z, read as inputs x blocks, by its prox."""
    net = nets[int(nets[index]) :]
    inputs, groups, units = int(net[0]), int(net[1]), int(net[2])
    linear, weights = net[3:], net[3 + inputs :]
    transposed, biases = weights[units * inputs :], weights[2 * units * inputs :]
    reaches, sets = biases[units:], biases[2 * units :]
    x, a, count = scratch, scratch[LANES * inputs :], len(z) // inputs
    for start in range(0, count, LANES):
        live = min(LANES, count - start)
        for i in range(inputs):
            store(x, i, splat(f32(0)))
            source, row = z[i * count + start :], x[i * LANES :]
            for j in range(live):
                row[j] = source[j]
        _affine(weights, biases, units, inputs, x, a)
        unit = 0
        for group in range(groups):
            size, radius = int(sets[3 * group]), sets[3 * group + 2]
            if sets[3 * group + 1] > 0:
                _onto_simplex(a[unit * LANES :], size, radius)
            else:
                _onto_rounded_box(a[unit * LANES :], size, reaches[unit:], radius)
            unit += size
        _affine(transposed, linear, inputs, units, a, x)
        for i in range(inputs):
            source, row = z[i * count + start :], x[i * LANES :]
            for j in range(live):
                source[j] -= row[j]


@inlined
def _affine(
    matrix: Singles, offsets: Singles, rows: int, columns: int, x: Singles, out: Singles
) -> None:
    for row in range(rows):
        factors, result = matrix[row * columns :], splat(offsets[row])
        for k in range(columns):
            result = result + factors[k] * load(x, k)
        store(out, row, result)


@inlined
def _onto_rounded_box(a: Singles, size: int, reaches: Singles, radius: np.float32) -> None:
    squares = splat(f32(1e-30))
    for k in range(size):
        outside = load(a, k) - larger(smaller(load(a, k), reaches[k]), -reaches[k])
        squares = squares + outside * outside
    shrink = smaller(radius / sqrt(squares), f32(1))
    for k in range(size):
        inside = larger(smaller(load(a, k), reaches[k]), -reaches[k])
        store(a, k, inside + shrink * (load(a, k) - inside))


@inlined
def _onto_simplex(a: Singles, size: int, total: np.float32) -> None:
    """Find the level by Newton's method from below, which is exact within size - 1 steps."""
    level = load(a, 0)
    for k in range(size):
        level = larger(level, load(a, k))
    level = level - total
    for _ in range(size - 1):
        excess, count = splat(-total), splat(f32(0))
        for k in range(size):
            excess = excess + larger(load(a, k) - level, f32(0))
            count = count + above(load(a, k), level)
        level = level + excess / larger(count, f32(1))
    for k in range(size):
        store(a, k, larger(load(a, k) - level, f32(0)))
