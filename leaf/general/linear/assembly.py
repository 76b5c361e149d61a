"""Lay out an unfactored Kkt for an ordering."""

import numpy as np

from leaf.general.compiler.layout import Layout
from leaf.general.linear.kkt import Entries, Kkt, Products
from leaf.general.linear.ordering import Ordering
from leaf.numerics import bands
from leaf.numerics.arrays import Flags, Indices
from leaf.numerics.bands import HEIGHT
from leaf.numerics.csr import Csr, grouped
from leaf.numerics.factor_layout import new_factor


def new_kkt(layout: Layout, ordering: Ordering) -> Kkt:
    rows, at, places = layout.rows, layout.program.at, ordering.chosen.places
    equalities, size = np.arange(at.equalities, at.objective), bands.padded(len(places))
    of_variables, of_rows = places[: layout.variables], places[layout.variables :]
    of_equalities, of_lifted = of_rows[: len(equalities)], of_rows[len(equalities) :]
    is_product, diagonal = ordering.in_h.copy(), np.zeros(size)
    is_product[ordering.lifted], diagonal[of_lifted] = False, -1.0

    tied, sources = _entries_of(rows, np.concatenate([equalities, ordering.lifted]))
    ties = sources, of_rows[tied], of_variables[rows.indices[sources]]
    quadratic = layout.quadratic_rows
    owners, others = of_variables[quadratic.rows], of_variables[quadratic.indices]
    (sources,) = np.nonzero(others <= owners)
    of_quadratic = sources, owners[sources], others[sources]
    return Kkt(
        variable_places=of_variables.astype(np.uint32),
        equality_places=of_equalities.astype(np.uint32),
        lifted_places=of_lifted.astype(np.uint32),
        first_equality=at.equalities,
        lifted=ordering.lifted,
        weights=np.zeros(at.objective),
        added=equalities[ordering.in_h[equalities]],
        stiffness=np.zeros(layout.variables),
        products=_products(rows, is_product, of_variables, size),
        ties=_direct(size, *ties),
        quadratic=_direct(size, *of_quadratic),
        gains=np.ones(size),
        diagonal=diagonal,
        factor=new_factor(ordering.chosen),
        x=bands.aligned_zeros(size),
    )


def _entries_of(rows: Csr, chosen: Indices) -> tuple[Indices, Indices]:
    """Return, for each entry of the chosen rows, the count of its row among them and its own."""
    starts, entries = rows.entries_of(chosen)
    return np.arange(len(chosen)).repeat(starts[1:] - starts[:-1]), entries


def _direct(size: int, sources: Indices, owners: Indices, others: Indices) -> Entries:
    earlier, later = np.minimum(owners, others), np.maximum(owners, others)
    order, targets = np.argsort(later, kind="stable"), HEIGHT * earlier + later % HEIGHT
    starts = np.searchsorted(later[order], np.arange(0, size + 1, HEIGHT))
    return Entries(*_unsigned(starts, sources[order], owners[order], targets[order]))


def _products(rows: Csr, is_chosen: Flags, of_variables: Indices, size: int) -> Products:
    """A band takes its rows by rising length, so that the processor foresees each loop's end."""
    (chosen,) = np.nonzero(is_chosen)
    owners, sources = _entries_of(rows, chosen)
    places = of_variables[rows.indices[sources]]
    order = grouped(places, size).indices
    order = order[grouped(owners[order], len(chosen)).indices]
    sources, places, counts = sources[order], places[order], rows.lengths[chosen]
    firsts, keys = (counts.cumsum() - counts)[owners], owners * size + places // HEIGHT
    lasts = np.searchsorted(keys, keys, "right")
    order, targets = grouped(lasts - firsts, size + 1).indices, np.empty(len(keys), np.uint32)
    transposed, targets[order] = bands.lay_out(size, places[order], chosen[owners[order]])
    starts, ends = np.zeros((2, len(transposed.columns)), np.uint32)
    starts[targets // HEIGHT], ends[targets // HEIGHT] = firsts, lasts
    unsigned, values = _unsigned(sources, places), np.zeros(len(keys))
    return Products(unsigned[0], unsigned[1], values, targets, transposed, starts, ends)


def _unsigned(*arrays: Indices) -> list[Indices]:
    return [array.astype(np.uint32) for array in arrays]
