"""The learned prox, z = q - grad M(q) / rho, for an ICNN packed into a float32 array.

float32 doubles the SIMD width, and its rounding is far below the net's own error. The
arithmetic is in the precision of the scratch space.

`nets` starts with the offset of each net. A net is laid out as

    inputs, width, depth, ramp?, sigma / rho | linear / rho | output / rho | layer 0 | layer 1 ...

where a layer is its biases, then its input weights (inputs x width), then, past the first layer,
its hidden weights (width x width, transposed).
"""

import math

import numpy as np

from leaf.numerics.arrays import Singles, Vector
from leaf.numerics.jit import kernel
from leaf.numerics.linalg import add_multiple, copy, dot, fill
from leaf.numerics.vecmath import clamp, sigmoid

f32 = np.float32
HEADER = 5
#: Scalars are evaluated in batches of this many, which stay in the first-level cache.
BATCH = 512
#: The most units that a net may have over all layers; the scratch space is sized for it.
MAX_UNITS = 2048
SCRATCH = 2 * MAX_UNITS + 2 * BATCH
#: Stands for the nets when the prox is exact.
NO_NETS = np.zeros(0, np.float32)


@kernel
def scalar_prox(nets: Singles, index: int, q: Vector, z: Vector, scratch: Singles) -> None:
    """Apply a net with one input to every entry of q, vectorised across the entries."""
    net = nets[int(nets[index]) :]
    width, depth, ramp, quadratic = int(net[1]), int(net[2]), net[3] > 0, net[4]
    if depth > 1:
        for i in range(len(q)):
            block_prox(nets, index, q[i : i + 1], z[i : i + 1], scratch)
        return
    output = net[HEADER + 1 :]
    biases, weights = output[width:], output[2 * width :]
    x, slope = scratch[:BATCH], scratch[BATCH:]
    for start in range(0, len(q), BATCH):
        queries, results = q[start : start + BATCH], z[start : start + BATCH]
        count = len(queries)
        padded = (count + 7) // 8 * 8  # whole vectors leave no slow scalar tail
        copy(queries, x)
        fill(x[count:padded], 0.0)
        fill(slope[:padded], net[HEADER])
        for unit in range(width):
            weight, bias = weights[unit], biases[unit]
            gain = output[unit] * weight
            if ramp:
                for i in range(padded):
                    slope[i] += gain * clamp(weight * x[i] + bias, f32(0), f32(1))
            else:
                for i in range(padded):
                    slope[i] += gain * sigmoid(weight * x[i] + bias)
        for i in range(count):
            results[i] = (1.0 - quadratic) * queries[i] - slope[i]


@kernel
def block_prox(nets: Singles, index: int, q: Vector, z: Vector, scratch: Singles) -> None:
    """Apply a net of any depth to the one point q, vectorised across the units."""
    net = nets[int(nets[index]) :]
    inputs, width, depth, ramp = int(net[0]), int(net[1]), int(net[2]), net[3] > 0
    output = net[HEADER + inputs :][:width]
    layers = net[HEADER + inputs + width :]
    direct = width * (1 + inputs)  # a layer's biases and input weights
    values = scratch[MAX_UNITS:][:width]
    at = 0
    for layer in range(depth):
        y = scratch[layer * width :][:width]
        copy(layers[at:][:width], y)
        for i in range(inputs):
            add_multiple(scratch.dtype.type(q[i]), layers[at + width * (1 + i) :][:width], y)
        at += direct
        if layer > 0:
            for k in range(width):
                add_multiple(values[k], layers[at + width * k :][:width], y)
            at += width * width
        if layer < depth - 1:
            _activate(y, ramp, values)
        if ramp:
            for k in range(width):
                y[k] = clamp(y[k], f32(0), f32(1))
        else:
            for k in range(width):
                y[k] = sigmoid(y[k])

    for i in range(inputs):
        z[i] = (1.0 - net[4]) * q[i] - net[HEADER + i]
    last = scratch[(depth - 1) * width :]
    for k in range(width):
        last[k] *= output[k]
    for layer in range(depth - 1, -1, -1):
        y = scratch[layer * width :][:width]
        if layer > 0:
            at -= width * width
            below = scratch[(layer - 1) * width :]
            for k in range(width):
                below[k] *= dot(y, layers[at + width * k :])
        at -= direct
        for i in range(inputs):
            z[i] -= dot(y, layers[at + width * (1 + i) :])


@kernel
def _activate(y: Singles, ramp: bool, out: Singles) -> None:
    for k in range(len(y)):
        if ramp:
            slope = clamp(y[k], f32(0), f32(1))
            out[k] = slope * (y[k] - f32(0.5) * slope)
        else:
            out[k] = max(y[k], f32(0)) + math.log1p(math.exp(-abs(y[k])))
