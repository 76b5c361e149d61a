"""Choose which rows to lift, and an order of elimination, from the pattern alone."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from leaf.general.compiler.layout import Layout
from leaf.general.linear.peeling import peel
from leaf.general.tuning import TUNING
from leaf.numerics.arrays import Flags, Indices, Vector, distinct, fixed_draws, mask_of
from leaf.numerics.csr import Csr
from leaf.numerics.orders import by_degree, by_levels, places_of
from leaf.numerics.symbolic import Elimination

#: A factor with more entries than this would not fit in memory.
MAX_FACTOR = 30_000_000
#: With no more unknowns than this, no order is worth a search.
_TINY = 32
#: With no more variables than this, no order is bad enough to need a long one.
_SMALL = 500
#: A factor with fewer multiplications than this is a small part of a run of Clarabel.
_FEW_OPERATIONS = 2e5


class TooDenseError(Exception):
    """The factor would be too large, or too slow to make."""


class Ordering(NamedTuple):
    """The unknowns are the variables, then the equalities, and then the lifted rows."""

    #: For each row up to the objective: whether it has a weight in H.
    in_h: Flags
    lifted: Indices
    chosen: Elimination
    #: The elimination that a regularised solver such as Clarabel could use, which obeys no rules.
    free: Elimination


def find_ordering(
    layout: Layout, is_weighted: Flags | None = None, is_hasty: bool = False
) -> Ordering:
    """Any row before the equalities may have a weight. `is_weighted` says which are sure to.

    A search that `is_hasty` is for a factor that is seldom used, and leaves out some candidates.
    """
    at = layout.program.at
    first, pattern = at.equalities, layout.rows[: at.objective].pattern()
    is_own = pattern.lengths[:first] == 1
    # A variable with a weighted row of its own has a positive pivot. The others need equalities.
    is_own[at.squares : at.cones] &= layout.program.square_weights.values > 0
    is_own &= True if is_weighted is None else is_weighted
    is_bare = ~mask_of(pattern.indices[pattern.indptr[:first][is_own]], layout.variables)
    if (key := is_bare.tobytes()) not in layout.orderings:
        if is_hasty and layout.variables <= _SMALL:
            return _ordering(layout, pattern, is_bare, True)
        layout.orderings[key] = _ordering(layout, pattern, is_bare, False)
    return layout.orderings[key]


def _ordering(layout: Layout, pattern: Csr, is_bare: Flags, is_hasty: bool) -> Ordering:
    first, quadratic = layout.program.at.equalities, layout.quadratic_rows.pattern()
    equalities = pattern[first:]
    in_h = np.append(np.ones(first, bool), equalities @ is_bare > 0)
    if (size := layout.variables + equalities.shape[0]) <= _TINY:
        graph = _graph(_gram(pattern[in_h], MAX_FACTOR) + quadratic, equalities)
        as_given = Elimination(graph, np.arange(size), MAX_FACTOR)
        return Ordering(in_h, np.zeros(0, np.int64), as_given, as_given)
    is_loose = _loose(pattern, in_h, is_bare)
    is_lifted = _long_rows(pattern, in_h, is_loose)
    # A second factor that is far denser than the first is one that Clarabel would not need.
    yardsticks = [known.free for known in layout.orderings.values()]
    in_gram, lifted = pattern[in_h & ~is_lifted], pattern[is_lifted]
    if not (yardsticks or is_hasty) and _fills_in(in_gram):
        yardsticks.append(_with_rows_apart(pattern, quadratic))
    most = min([MAX_FACTOR, *map(_budget, yardsticks)])

    graph = _graph(_gram(in_gram, most) + quadratic, Csr.stack([equalities, lifted]))
    free = Elimination(graph, ranks := by_degree(graph), most)
    if not free.fits:
        raise TooDenseError
    if not yardsticks and free.entries > 4 * pattern.nnz + 3e4:
        yardsticks.append(_with_rows_apart(pattern, quadratic))
    free = min([free, *yardsticks], key=lambda one: one.operations)
    rules = equalities, lifted, is_loose
    orders = [*_orders(ranks, *rules), *(() if is_hasty else _orders(by_levels(graph), *rules))]
    chosen = _best(graph, orders, min(_budget(free), most))
    if chosen is None or chosen.entries > _budget(free) / 2:
        budget = min(_budget(free), most) if chosen is None else chosen.entries / 2
        chosen = _best(graph, [_hasty_order(ranks, *rules)], budget) or chosen
    if chosen is None:
        raise TooDenseError
    return Ordering(in_h, np.flatnonzero(is_lifted), chosen, free)


def as_clarabel_would(layout: Layout, ordering: Ordering) -> Elimination:
    """Return the cheaper of the free elimination, and one that never forms W'W."""
    if ordering.free.operations < _FEW_OPERATIONS:
        return ordering.free
    pattern = layout.rows[: layout.program.at.objective].pattern()
    apart = _with_rows_apart(pattern, layout.quadratic_rows.pattern())
    return apart if apart.fits and apart.operations < ordering.free.operations else ordering.free


def _graph(of_variables: Csr, tied: Csr) -> Csr:
    """Return the pattern of the matrix in which each of the tied rows has an unknown."""
    size, rows = sum(tied.shape), tied.rows + tied.shape[1]
    heads, tails = (
        (of_variables.rows, rows, tied.indices),
        (of_variables.indices, tied.indices, rows),
    )
    return Csr.from_entries((size, size), np.concatenate(heads), np.concatenate(tails), 1.0)


def _fills_in(rows: Csr) -> bool:
    """Return whether W'W may have many more entries than W."""
    entries = min((rows.lengths.astype(float) ** 2).sum(), float(rows.shape[1]) ** 2)
    return bool(entries > 4 * rows.nnz + 3e4)


def _with_rows_apart(pattern: Csr, quadratic: Csr) -> Elimination:
    """Return the elimination of the system in which each row has an unknown, as Clarabel's has."""
    graph = _graph(quadratic, pattern[pattern.lengths > 1])
    return Elimination(graph, by_degree(graph), MAX_FACTOR)


def _budget(free: Elimination) -> float:
    return TUNING.most_fill * free.entries + 3e4


def _gram(pattern: Csr, most: float) -> Csr:
    """Return the pattern of W'W. Many rows may share one pattern, which is then taken once."""
    kinds = pattern[distinct(pattern @ fixed_draws(pattern.shape[1]))[1]]
    entries = (kinds.lengths.astype(float) ** 2).sum()
    if min(entries, float(pattern.shape[1]) ** 2) > 2 * MAX_FACTOR:
        raise TooDenseError
    if (gram := kinds.T @ kinds).nnz > 2 * most + pattern.shape[1]:
        raise TooDenseError
    return gram


def _loose(pattern: Csr, in_h: Flags, is_bare: Flags) -> Flags:
    """Return the bare variables that the short rows of H do not hold either.

    A short row holds its last loose variable. Where that comes to an end, as along a chain of
    differences, one variable of a long row stays loose, and the search goes on as if it were held.
    """
    is_long = in_h & (pattern.lengths > TUNING.long_row)
    (starters,) = np.nonzero(is_bare & mask_of(pattern[is_long].indices, len(is_bare)))
    if len(starters) <= TUNING.long_row:  # too few to fill anything in
        return is_bare
    return is_bare & (peel(pattern[in_h & ~is_long], is_bare, starters.tolist()) < 0)


def _long_rows(pattern: Csr, in_h: Flags, is_loose: Flags) -> Flags:
    """Return the rows to lift: the long ones, unless they are about as many as their variables.

    A row's loose variables must wait for it, and fill in all the same, so they do not count.
    """
    widths = pattern @ (1.0 * ~is_loose)
    is_long = in_h & (widths > TUNING.long_row) & (2 * widths > pattern.lengths)
    covered = np.count_nonzero(np.bincount(pattern[is_long].indices))
    return is_long & (2 * is_long.sum() < covered)


def _after_variables(
    ranks: Indices, equalities: Csr, lifted: Csr, is_loose: Flags
) -> tuple[Vector, Vector, Vector, Vector]:
    """Return the ranks of the variables, the equalities and the lifted rows, and for each equality
    one that is just after all its variables'. Loose variables wait for their lifted rows."""
    count, variables = equalities.shape
    of_variables, of_rows = ranks[:variables].astype(float), ranks[variables:].astype(float)
    of_equalities, of_lifted, after_all = of_rows[:count], of_rows[count:], np.zeros(count)
    waits = is_loose[lifted.indices]
    np.maximum.at(of_variables, lifted.indices[waits], of_lifted[lifted.rows[waits]] + 0.25)
    np.maximum.at(after_all, equalities.rows, of_variables[equalities.indices] + 0.5)
    return of_variables, of_equalities, of_lifted, after_all


def _orders(ranks: Indices, equalities: Csr, lifted: Csr, is_loose: Flags) -> Iterator[Indices]:
    """Yield the places that follow these ranks as far as the rules of `kkt` allow."""
    found = _after_variables(ranks, equalities, lifted, is_loose)
    (of_variables, of_equalities, of_lifted, after_all), columns = found, equalities.indices
    is_private = np.bincount(columns)[columns] == 1
    after_private = np.full(count := len(after_all), np.inf)
    np.minimum.at(
        after_private, equalities.rows[is_private], of_variables[columns[is_private]] + 0.5
    )
    choices = [np.maximum(of_equalities, after_all)]
    if count:
        choices.append(of_equalities + len(ranks) + 1)
    if is_private.any():
        choices.insert(0, np.maximum(of_equalities, np.minimum(after_all, after_private)))
    for delayed in choices:
        yield places_of(np.concatenate([of_variables, delayed, of_lifted]))


def _hasty_order(ranks: Indices, equalities: Csr, lifted: Csr, is_loose: Flags) -> Indices:
    """Let each short equality follow its variable of a triangular part, and put the long ones last.

    That keeps the equalities so far independent, but may be less stable than the other orders.
    """
    found = _after_variables(ranks, equalities, lifted, is_loose)
    of_variables, of_equalities, of_lifted, after_all = found
    is_short = equalities.lengths <= TUNING.long_row
    partners = peel(equalities.T, is_short)
    earliest = np.where(partners < 0, after_all, of_variables[partners] + 0.5)
    delayed = np.where(is_short, np.maximum(of_equalities, earliest), of_equalities + len(ranks))
    return places_of(np.concatenate([of_variables, delayed, of_lifted]))


def _best(graph: Csr, orders: list[Indices], budget: float) -> Elimination | None:
    """Return the elimination whose sweeps are shortest. The later wins a tie, as it is stabler."""
    found: list[Elimination] = []
    for places in orders:
        if (one := Elimination(graph, places, budget)).fits:
            found.insert(0, one)
            budget = min(budget, 2 * one.entries)
    fitting = (one for one in found if one.entries <= budget)
    return min(fitting, key=lambda one: one.band_columns, default=None)
