"""The general form as arrays: minimise sum_j g_j(W_j z + c_j) + q'z subject to A z = b.

One sparse matrix holds every affine row, in these sections:

    scalars | groups | lumps | squares | equalities | objective | definitions | cones | outputs

The first three are iterated. A scalar is a kink inside a box. A group is many atoms of one kind.
A lump is a block of variables under a heavy cost. Squares go straight into the factor. A definition
gives a nested atom's variable its value. Cones are what only Clarabel can take.
"""

from typing import NamedTuple

import numpy as np

from leaf.numerics.arrays import Indices, Matrix, Vector
from leaf.numerics.jit import inlined, kernel

#: A lump's atoms are stored and evaluated this many at a time.
CHUNK = 128
# The columns of Program.groups and .definitions.
KIND, ROLE, SIZE, COUNT, FIRST, PARTNER = range(6)


class Values(NamedTuple):
    """Numbers, of which some are sums of coefficient * parameter. The last parameter is 1."""

    values: Vector
    #: The number and the parameter of each term.
    links: Indices
    coefficients: Vector

    @classmethod
    def from_terms(
        cls, size: int, places: Indices, parameters: Indices, coefficients: Vector
    ) -> "Values":
        varies = np.zeros(size, bool)
        varies[places[parameters >= 0]] = True
        live = varies[places]
        values = np.bincount(places[~live], coefficients[~live], size).astype(float)
        links = np.stack([places[live], parameters[live]]).astype(np.int64)
        return cls(values, links, np.ascontiguousarray(coefficients[live], float))


@kernel
def refresh(numbers: Values, parameters: Vector, previous: Vector) -> bool:
    """Work the numbers out again if any of their parameters has changed, and say whether."""
    values, places, sources = numbers.values, numbers.links[0], numbers.links[1]
    changed = False
    for source in sources:
        if parameters[source] != previous[source]:
            changed = True
            break
    if changed:
        for place in places:
            values[place] = 0.0
        for k in range(len(places)):
            values[places[k]] += numbers.coefficients[k] * parameters[sources[k]]
    return changed


class Rows(NamedTuple):
    """A sparse matrix by rows, with unsigned indices, and an offset for each row."""

    starts: Indices
    columns: Indices
    entries: Values
    offsets: Values


@inlined
def row_times(rows: Rows, row: int, x: Vector) -> tuple[float, float]:
    """Return the row's product with x, and the sum of the sizes of its terms."""
    total = size = 0.0
    entry, end = rows.starts[row], rows.starts[row + 1]
    while entry < end:
        term = rows.entries.values[entry] * x[rows.columns[entry]]
        total, size = total + term, size + abs(term)
        entry = np.uint32(entry + 1)
    return total, size


@kernel
def apply_rows(rows: Rows, first: int, x: Vector, values: Vector, sizes: Vector) -> None:
    """Write the values of the rows from `first` on, and the sizes of their terms."""
    for i in range(len(values)):
        total, size = row_times(rows, first + i, x)
        offset = rows.offsets.values[first + i]
        sizes[i] = size + abs(offset)
        values[i] = total + offset


class Sections(NamedTuple):
    """Where each section of rows starts. The scalars start at 0."""

    groups: int
    lumps: int
    squares: int
    equalities: int
    objective: int
    outputs: int


class Lumps(NamedTuple):
    #: For each block: its first row, its size, its first and its last piece plus 1, and its net.
    blocks: Indices
    #: For each piece, a batch of atoms: kind, size, chunks, and its first line of `data`.
    pieces: Indices
    constants: Matrix
    data: Values


class Program(NamedTuple):
    at: Sections
    rows: Rows
    #: Each scalar's kink offset, each one's weight, each side's offset, each group's weights or
    #: radii from its PARTNER on, and last the squares' weights.
    numbers: Values
    #: The rows low, high and mu of each scalar's kink, and whether it takes a margin.
    kinks: Matrix
    #: A side is the inequality factor * scalar + offset >= 0.
    side_rows: Indices
    side_factors: Vector
    groups: Indices
    definitions: Indices
    #: The constants of the groups, and then of the definitions.
    constants: Matrix
    #: The variables that the definitions set, from each one's PARTNER on.
    defined: Indices
    lumps: Lumps
    #: Whether the cost is its constant plus atoms that are never negative.
    is_positive: bool
