"""The entries of one affine expression, and the few ways in which others are made from them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from leaf.general.compiler.affine import Terms
from leaf.numerics.arrays import Indices, Vector, distinct
from leaf.numerics.csr import Csr

#: A slot is (column + 1) * COLUMN + (parameter + 1), and 0 is the constant 1. So the slot of a
#: variable times a parameter is the sum of theirs.
COLUMN = 1 << 32


class Entries(NamedTuple):
    """Each term adds coefficient * slot to the entry at its row. The entries count in C order."""

    rows: Indices
    slots: Indices
    coefficients: Vector
    #: Whether each entry has one term, and those are in order.
    is_plain: bool = False

    @classmethod
    def plain(cls, slots: Indices) -> "Entries":
        return cls(np.arange(len(slots)), slots, np.ones(len(slots)), True)

    @classmethod
    def of(cls, value: Any) -> "Entries":
        """Take Entries as they are, or numbers, of which the zeros get no term."""
        if type(value) is Entries:
            return value
        if type(value) is not np.ndarray and sparse.issparse(value):
            found = sparse.coo_array(value)
            rows = np.ravel_multi_index(found.coords, found.shape)[found.data != 0]
            numbers = found.data[found.data != 0].astype(float)
        else:
            (rows,) = (flat := np.asarray(value, float).ravel()).nonzero()
            numbers = flat[rows]
        return cls(rows, np.zeros(len(rows), np.int64), numbers)

    @property
    def has_parameters(self) -> bool:
        return bool((self.slots & (COLUMN - 1)).any())

    @property
    def has_variables(self) -> bool:
        return bool(self.slots.max(initial=0) >= COLUMN)

    def at(self, rows: Indices) -> "Entries":
        """Return the same terms, in other rows."""
        return Entries(rows, self.slots, self.coefficients)

    def scaled(self, factors: Any) -> "Entries":
        """There is one factor for all the terms, or one for each."""
        return Entries(self.rows, self.slots, self.coefficients * factors, self.is_plain)

    def picked(self, sources: Indices) -> "Entries":
        """Return the entries at these places, in this order."""
        rows: Indices
        if self.is_plain:
            rows, terms = np.arange(len(sources)), sources
        else:
            rows, terms = matches(sources, self.rows)
        return Entries(rows, self.slots[terms], self.coefficients[terms], self.is_plain)

    def terms(self) -> Terms:
        columns, parameters = np.divmod(self.slots, COLUMN)
        return Terms(self.rows, columns - 1, parameters - 1, self.coefficients)


def added(parts: Sequence[Entries]) -> Entries:
    if len(parts) == 1:
        return parts[0]
    rows, slots, coefficients, _ = zip(*parts, strict=True)
    return Entries(np.concatenate(rows), np.concatenate(slots), np.concatenate(coefficients))


def matches(keys: Indices, others: Indices, most: float = np.inf) -> tuple[Indices, Indices]:
    """Return the two places of each pair of equal keys. Above `most` pairs, raise MemoryError."""
    order = others.argsort(kind="stable")
    ranked = others[order]
    starts = ranked.searchsorted(keys)
    counts = ranked.searchsorted(keys, "right") - starts
    ends = counts.cumsum()
    if len(ends) and ends[-1] > most:
        raise MemoryError
    first = np.arange(len(keys)).repeat(counts)
    return first, order[np.arange(len(first)) + (starts + counts - ends)[first]]


def mixed(numbers: Entries, keys: Indices, other: Entries, other_keys: Indices) -> Entries:
    """Multiply each pair of terms with equal keys, into the sum of their rows.

    The pairs are added up as they are made, since two dense matrices have very many.
    """
    slots, _, slot_of = distinct(other.slots)
    columns, _, column_of = distinct(other.rows * len(slots) + slot_of)
    rows, _, row_of = distinct(numbers.rows)
    inner = int(max(keys.max(), other_keys.max())) + 1
    left = Csr.from_entries((len(rows), inner), row_of, keys, numbers.coefficients)
    right = Csr.from_entries((inner, len(columns)), other_keys, column_of, other.coefficients)
    product = left @ right
    other_rows, slot_of = np.divmod(columns[product.indices], len(slots))
    return Entries(rows[product.rows] + other_rows, slots[slot_of], product.data)
