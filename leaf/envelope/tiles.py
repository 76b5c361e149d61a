"""The learned prox in float64, for many blocks at once. `learned` describes the packed net.

A tile has a row for each input or unit, and a column for each of TILE blocks.
"""

import numpy as np

from leaf.envelope.learned import HEADER
from leaf.numerics.arrays import Indices, Vector
from leaf.numerics.jit import inlined, kernel
from leaf.numerics.lanes import WIDE, add_scaled, load_wide, repeat_wide, store
from leaf.numerics.linalg import fill
from leaf.numerics.vecmath import clamp, log, sigmoid

TILE = 2 * WIDE


def scratch_size(inputs: int, width: int, depth: int) -> int:
    return TILE * (2 * inputs + (depth + 1) * width) + WIDE


@kernel
def blocks_prox(net: Vector, starts: Indices, q: Vector, z: Vector, scratch: Vector) -> None:
    """Set z = q - grad M(q) / rho on the blocks that begin at `starts`."""
    inputs, shrink = int(net[0]), 1.0 - net[4]
    x = scratch[-scratch.ctypes.data // 8 % WIDE :]  # on a cache line
    slope, rest = x[TILE * inputs :], x[2 * TILE * inputs :]
    fill(x[: TILE * inputs], 0.0)
    for first in range(0, len(starts), TILE):
        own = starts[first : first + TILE]
        for i in range(inputs):
            row, source = x[TILE * i :], q[i:]
            for k in range(len(own)):
                row[k] = source[own[k]]
        _gradient(net, x, slope, rest)
        for i in range(inputs):
            row, of_row, target = x[TILE * i :], slope[TILE * i :], z[i:]
            for k in range(len(own)):
                target[own[k]] = shrink * row[k] - of_row[k]


@inlined
def _gradient(net: Vector, x: Vector, out: Vector, scratch: Vector) -> None:
    """Set a tile to the gradients at x, over rho and without the quadratic term."""
    inputs, width, depth, is_ramp = int(net[0]), int(net[1]), int(net[2]), net[3] > 0
    output, layers = net[HEADER + inputs :], net[HEADER + inputs + width :]
    length, direct = TILE * width, width * (1 + inputs)
    values, slopes, at = scratch[:length], scratch[length:], 0
    for layer in range(depth):
        y = slopes[layer * length :][:length]
        _spread(layers[at:], width, y)
        _add_product(layers[at + width :], 1, width, x, inputs, y, width)
        at += direct
        if layer > 0:
            _add_product(layers[at:], 1, width, values, width, y, width)
            at += width * width
        _activate(y, is_ramp, layer < depth - 1, values)

    _spread(net[HEADER:], inputs, out)
    _spread(output, width, values)
    for layer in range(depth - 1, -1, -1):
        y = slopes[layer * length :][:length]
        for k in range(length):
            y[k] *= values[k]
        if layer > 0:
            at -= width * width
            fill(values, 0.0)
            _add_product(layers[at:], width, 1, y, width, values, width)
        at -= direct
        _add_product(layers[at + width :], width, 1, y, width, out, inputs)


@inlined
def _spread(numbers: Vector, count: int, tile: Vector) -> None:
    """Fill each of the tile's first rows with its number."""
    for row in range(count):
        lanes = repeat_wide(numbers[row])
        store(tile, 2 * row, lanes)
        store(tile, 2 * row + 1, lanes)


@inlined
def _add_product(
    weights: Vector, down: int, across: int, x: Vector, inputs: int, out: Vector, outputs: int
) -> None:
    """Add W x to out, where W[j, i] is weights[j down + i across]. Two rows go together."""
    for j in range(0, outputs, 2):
        k = min(j + 1, outputs - 1)
        a, b = load_wide(out, 2 * j), load_wide(out, 2 * j + 1)
        c, d = load_wide(out, 2 * k), load_wide(out, 2 * k + 1)
        for i in range(inputs):
            left, right = load_wide(x, 2 * i), load_wide(x, 2 * i + 1)
            upper = weights[np.uint64(j * down + i * across)]
            lower = weights[np.uint64(k * down + i * across)]
            a, b = add_scaled(a, left, upper), add_scaled(b, right, upper)
            c, d = add_scaled(c, left, lower), add_scaled(d, right, lower)
        store(out, 2 * j, a)
        store(out, 2 * j + 1, b)
        store(out, 2 * k, c)
        store(out, 2 * k + 1, d)


@inlined
def _activate(y: Vector, is_ramp: bool, needs_values: bool, values: Vector) -> None:
    """Replace y by the activation's slope there, and write its value if that is needed."""
    if is_ramp:
        for k in range(len(y)):
            slope = clamp(y[k], 0.0, 1.0)
            values[k], y[k] = slope * (y[k] - 0.5 * slope), slope
    elif needs_values:
        for k in range(len(y)):
            slope = sigmoid(y[k])
            values[k], y[k] = max(y[k], 0.0) - log(max(slope, 1.0 - slope)), slope
    else:
        for k in range(len(y)):
            y[k] = sigmoid(y[k])
