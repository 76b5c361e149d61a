"""Sparse matrices stored in bands of four rows, which share one list of columns.

The rows of a plant's dynamics, and of their factor, have nearly the same columns, so a band reads
each index and each entry of the vector once instead of four times.
"""

from typing import NamedTuple

import numpy as np

from leaf.numerics.arrays import Indices, Matrix, Vector
from leaf.numerics.jit import inlined, kernel

HEIGHT = 4
Four = tuple[float, float, float, float]


class Bands(NamedTuple):
    """The indices are unsigned, so that Numba adds no test for negative ones."""

    starts: Indices
    columns: Indices
    values: Matrix  # a row of four for each entry of `columns`


@inlined
def band_dot(matrix: Bands, band: int, x: Vector) -> Four:
    """Return the band's rows times x."""
    a = b = c = d = 0.0
    entry, end, values = matrix.starts[band], matrix.starts[band + 1], matrix.values
    while entry < end:
        factor = x[matrix.columns[entry]]
        a, b = a + values[entry, 0] * factor, b + values[entry, 1] * factor
        c, d = c + values[entry, 2] * factor, d + values[entry, 3] * factor
        entry = np.uint32(entry + 1)
    return a, b, c, d


@inlined
def subtract_band(matrix: Bands, band: int, factors: Four, out: Vector) -> None:
    """Subtract the band's rows, times `factors`, from out."""
    a, b, c, d = factors
    entry, end, values = matrix.starts[band], matrix.starts[band + 1], matrix.values
    while entry < end:
        upper = a * values[entry, 0] + b * values[entry, 1]
        out[matrix.columns[entry]] -= upper + (c * values[entry, 2] + d * values[entry, 3])
        entry = np.uint32(entry + 1)


@kernel
def multiply(starts: Indices, columns: Indices, values: Matrix, x: Vector, out: Vector) -> None:
    """Set out = matrix x. Plain arrays dispatch fastest."""
    for band in range(len(starts) - 1):
        products = band_dot(Bands(starts, columns, values), band, x)
        for i in range(HEIGHT):
            out[HEIGHT * band + i] = products[i]
