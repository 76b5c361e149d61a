"""A compiled evaluator for a traced cost's common atoms, over many blocks at once."""

import math

import numpy as np

from leaf.numerics.arrays import Indices, Matrix, Vector
from leaf.numerics.jit import allocating, kernel
from leaf.numerics.linalg import add_multiple, fill

SUM, ABS, EXP, POWER, HUBER, DOMAIN, MAX, MIN, LOG_SUM_EXP = range(9)


@allocating
def run(code: Indices, constants: Vector, maps: Matrix, buffer: Matrix) -> None:
    """Run rows of (operation, first row of `maps`, inputs, first row of `buffer`, outputs).

    An input is a row of `maps` times the buffer, which has a column for each block. Output i
    takes inputs i, i + outputs, ..., and sums them, unless the operation is itself a reduction.
    """
    values = np.empty(buffer.shape[1])
    for step in range(len(code)):
        operation, outputs = code[step, 0], code[step, 4]
        for index in range(code[step, 2]):
            factors = maps[code[step, 1] + index]
            fill(values, 0.0)
            for k in range(code[step, 3]):
                if factors[k] != 0:
                    add_multiple(factors[k], buffer[k], values)
            out = buffer[code[step, 3] + index % outputs]
            _apply(operation, constants[step], index < outputs, values, out)


@kernel
def _apply(operation: int, constant: float, first: bool, values: Vector, out: Vector) -> None:
    for j in range(len(values)):
        x = values[j]
        if operation == ABS:
            x = abs(x)
        elif operation == EXP:
            x = math.exp(x)
        elif operation == POWER:
            x = x * x if constant == 2 else math.sqrt(x) if constant == 0.5 else x**constant
        elif operation == HUBER:
            x = min(abs(x), constant) * (2 * abs(x) - min(abs(x), constant))
        elif operation == DOMAIN:
            x = math.inf if x > 0 else 0.0
        if not first:
            if operation == MAX:
                x = max(x, out[j])
            elif operation == MIN:
                x = min(x, out[j])
            elif operation == LOG_SUM_EXP:
                x = max(x, out[j]) + math.log1p(math.exp(-abs(x - out[j])))
            else:
                x += out[j]
        out[j] = x
