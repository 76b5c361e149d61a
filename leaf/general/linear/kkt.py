"""Factor and solve [H A'; A 0], where H is P plus the sum of weight * row row' over the rows.

Each equality is eliminated after all of its variables, or after its own one in a triangular part of
A. H is kept positive definite by adding equalities to it where needed. So L D L' exists with no
regularisation, and A z = b holds to rounding. A pivot that vanishes marks a redundant equality or a
free direction, and is dropped.

A long row would fill H in. It is lifted out instead: it gets an unknown of its own, which is tied
to the variables by sqrt(weight) * row and has -1 on the diagonal.
"""

import math

import numpy as np

from leaf.general.program import Program, Rows
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Indices, Vector
from leaf.numerics.bands import Bands, multiply
from leaf.numerics.elimination import Factor, eliminate, fill_sweep
from leaf.numerics.jit import inlined, kernel
from leaf.numerics.lanes import add_scaled, load, store, zeros
from leaf.numerics.structs import Struct


class Products(Struct):
    """The rows that add weight * row row' to H."""

    #: Their entries, with each row's in the order of elimination: which of the Program's it is, its
    #: variable's place, its value, and where that lies in `transposed`.
    sources: Indices
    places: Indices
    values: Vector
    targets: Indices
    transposed: Bands
    #: For each column of a band of that: the row's entries up to the band's last variable.
    starts: Indices
    ends: Indices


class Entries(Struct):
    """Entries that go straight into the matrix, by the band of their later unknown."""

    starts: Indices
    #: Which of the Program's it is, its row's unknown, and where it goes in the panel.
    sources: Indices
    owners: Indices
    targets: Indices


class Kkt(Struct):
    #: The place in the elimination order of each variable, of each equality and of each lifted row.
    variable_places: Indices
    equality_places: Indices
    lifted_places: Indices
    first_equality: int
    lifted: Indices
    #: One for each row up to the objective. `factorise` sets those of the equalities.
    weights: Vector
    #: The equalities that are added to H, and each variable's diagonal while they are weighed.
    added: Indices
    stiffness: Vector
    products: Products
    #: Those of the equalities and the lifted rows, and those of P.
    ties: Entries
    quadratic: Entries
    #: For each unknown: what its row's entries are multiplied by, and what its diagonal starts at.
    gains: Vector
    diagonal: Vector
    factor: Factor
    #: The right-hand side and then the solution, in elimination order.
    x: Vector


@kernel
def solve(kkt: Kkt) -> None:
    multiply(kkt.factor.forward, kkt.x, kkt.x, False)
    multiply(kkt.factor.backward, kkt.x, kkt.x, True)


@kernel
def factorise(program: Program, kkt: Kkt) -> int:
    """Factor for the present entries and weights, and return the number of free directions."""
    factor, products, entries = kkt.factor, kkt.products, program.rows.entries.values
    if len(kkt.added):
        _weigh_equalities(program.rows, program.quadratic, kkt)
    for k in range(len(kkt.lifted)):
        kkt.gains[kkt.lifted_places[k]] = math.sqrt(kkt.weights[kkt.lifted[k]])
    for k in range(len(products.sources)):
        value = entries[products.sources[k]]
        products.values[k] = products.transposed.values[products.targets[k]] = value
    la.fill(factor.panel, 0.0)
    for band in range(len(kkt.ties.starts) - 1):
        for lane in range(4):
            factor.panel[16 * band + 5 * lane] = kkt.diagonal[4 * band + lane]
        _add_products(products, kkt.weights, band, factor.panel)
        _add_entries(kkt.ties, entries, kkt.gains, band, factor.panel)
        _add_entries(kkt.quadratic, program.quadratic.entries.values, kkt.gains, band, factor.panel)
        eliminate(factor, band)
    fill_sweep(factor, False)
    fill_sweep(factor, True)
    free = 0
    for variable in range(len(kkt.variable_places)):
        free += not factor.inverses[kkt.variable_places[variable]] > 0
    return free


@inlined
def _add_products(products: Products, weights: Vector, band: int, panel: Vector) -> None:
    starts, rows, coefficients = products.transposed
    slot = starts[band]
    while slot != starts[band + 1]:
        weighted = add_scaled(zeros(), load(coefficients, slot), weights[rows[slot]])
        entry, end = products.starts[slot], products.ends[slot]
        while entry != end:
            place = products.places[entry]
            store(panel, place, add_scaled(load(panel, place), weighted, products.values[entry]))
            entry = np.uint32(entry + 1)
        slot = np.uint32(slot + 1)


@inlined
def _add_entries(entries: Entries, values: Vector, gains: Vector, band: int, panel: Vector) -> None:
    k = entries.starts[band]
    while k != entries.starts[band + 1]:
        panel[entries.targets[k]] += values[entries.sources[k]] * gains[entries.owners[k]]
        k = np.uint32(k + 1)


@inlined
def _weigh_equalities(rows: Rows, quadratic: Rows, kkt: Kkt) -> None:
    """Give each added equality the stiffness of its softest variable, whatever the units."""
    stiffness, entries = kkt.stiffness, rows.entries.values
    la.fill(stiffness, 0.0)
    la.fill(kkt.weights[kkt.first_equality :], 0.0)
    for row in range(kkt.first_equality):
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            stiffness[rows.columns[entry]] += kkt.weights[row] * entries[entry] ** 2
    for variable in range(len(quadratic.starts) - 1):
        for entry in range(quadratic.starts[variable], quadratic.starts[variable + 1]):
            if quadratic.columns[entry] == variable:
                stiffness[variable] += quadratic.entries.values[entry]
    for sweep in range(5):  # stiffness spreads along a chain of equalities, either way
        for k in range(len(kkt.added)):
            row = kkt.added[-1 - k if sweep % 2 else k]
            if kkt.weights[row] > 0:
                continue
            span, softness = range(rows.starts[row], rows.starts[row + 1]), 0.0
            for entry in span:
                known = stiffness[rows.columns[entry]]
                softness += entries[entry] ** 2 / known if known > 0 else 0.0
                softness += entries[entry] ** 2 if sweep == 4 else 0.0
            if softness > 0:
                kkt.weights[row] = 1.0 / softness
                for entry in span:
                    stiffness[rows.columns[entry]] += entries[entry] ** 2 / softness
