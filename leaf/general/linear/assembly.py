"""Lay out an unfactored Kkt for an ordering."""

from typing import Any

import numpy as np

from leaf.general.compiler.layout import Layout
from leaf.general.linear.kkt import Appearances, Kkt, Triangle
from leaf.general.linear.ordering import Ordering
from leaf.numerics import bands
from leaf.numerics.arrays import Flags, Indices
from leaf.numerics.bands import HEIGHT, Bands


def new_kkt(layout: Layout, ordering: Ordering) -> Kkt:
    at, places, size = layout.program.at, ordering.chosen.places, len(ordering.chosen.places)
    equalities = np.arange(at.equalities, at.objective)
    of_variables, of_equalities, of_lifted = np.split(
        places, np.cumsum([layout.variables, len(equalities)])
    )
    lifted_places, (variables, rows) = np.full(at.objective, -1), np.full((2, size), -1)
    lifted_places[ordering.lifted] = of_lifted
    variables[of_variables] = np.arange(layout.variables)
    rows[of_equalities], rows[of_lifted] = equalities, ordering.lifted

    lower = ordering.chosen.lower()
    columns = np.repeat(np.arange(size), np.diff(lower.indptr))
    forward, forward_places = _sweep(size, lower.indices, columns, False)
    backward, backward_places = _sweep(size, columns, lower.indices, True)
    by_rows = np.argsort(lower.indices, kind="stable")
    by_columns = lower.indptr, lower.indices, forward_places, backward_places
    across = _starts(lower.indices, size), columns[by_rows], by_rows
    pattern: list[Any] = [*_unsigned(*by_columns, *across), _has_twins(lower)]
    return Kkt(
        variable_places=of_variables.astype(np.uint32),
        equality_places=of_equalities.astype(np.uint32),
        first_equality=at.equalities,
        lifted_places=lifted_places,
        variables=variables,
        rows=rows,
        weights=np.zeros(at.objective),
        added=equalities[ordering.in_h[equalities]],
        stiffness=np.zeros(layout.variables),
        appearances=_appearances(layout, ordering),
        pattern=Triangle(*pattern),
        factor=np.zeros(lower.nnz),
        pivots=np.zeros(bands.padded(size)),
        forward=forward,
        backward=backward,
        x=bands.aligned_zeros(bands.padded(size)),
    )


def _appearances(layout: Layout, ordering: Ordering) -> Appearances:
    at, rows, places = layout.program.at, layout.program.rows, ordering.chosen.places
    row_of = np.repeat(np.arange(at.objective), np.diff(rows.starts[: at.objective + 1]))
    owners = places[rows.columns[: len(row_of)]]
    entries = np.argsort(owners, kind="stable")
    return Appearances(*_unsigned(_starts(owners, len(places)), row_of[entries], entries))


def _has_twins(lower: Any) -> Flags:
    """A column's pattern lies in that of its first row's column, so equal counts make it equal."""
    counts, firsts = np.diff(lower.indptr), np.append(lower.indices, -1)[lower.indptr[:-1]]
    is_twin = (firsts == np.arange(len(counts)) + 1) & (counts == np.append(counts[1:], -2) + 1)
    return is_twin & np.append(is_twin[1:], False)


def _starts(owners: Indices, size: int) -> Indices:
    return np.append(0, np.cumsum(np.bincount(owners, minlength=size)))


def _unsigned(*arrays: Indices) -> list[Indices]:
    return [array.astype(np.uint32) for array in arrays]


def _sweep(size: int, rows: Indices, columns: Indices, backwards: bool) -> tuple[Bands, Indices]:
    """Lay out a triangular sweep: each band's own columns first, and its newest input last."""
    own, count = np.arange(bands.padded(size)), len(rows)
    rows, columns = np.append(rows, own), np.append(columns, own)
    ranks = HEIGHT + (len(own) - columns if backwards else columns)
    ranks = np.where(rows // HEIGHT == columns // HEIGHT, columns % HEIGHT, ranks)
    if backwards:
        rows = len(own) - HEIGHT - rows + 2 * (rows % HEIGHT)
    sweep, places = bands.lay_out(len(own), rows, columns, ranks)
    return sweep, places[:count]
