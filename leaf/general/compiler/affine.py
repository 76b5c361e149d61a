"""Rows that are affine in the variables, with coefficients that are affine in the parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from leaf.numerics.arrays import Indices, Vector

#: Stands for the constant 1, among the variables or among the parameters.
ONE = -1


class Terms(NamedTuple):
    """Each term adds coefficient * variable[column] * parameter to its row."""

    rows: Indices
    columns: Indices
    parameters: Indices
    coefficients: Vector

    def where(self, mask: Any) -> "Terms":
        return Terms(*(field[mask] for field in self))


@dataclass(frozen=True, eq=False)
class Affine:
    """`matrix` has a column for each slot: a product of a variable and a parameter."""

    matrix: Any
    columns: Indices
    parameters: Indices

    @classmethod
    def from_terms(cls, count: int, terms: Terms) -> "Affine":
        stride = terms.parameters.max(initial=0) + 2
        keys = (terms.columns.astype(np.int64) + 1) * stride + terms.parameters + 1
        slots, places = np.unique(keys, return_inverse=True)
        matrix = sparse.csr_array((terms.coefficients, (terms.rows, places)), (count, len(slots)))
        matrix.eliminate_zeros()
        return cls(matrix, slots // stride - 1, slots % stride - 1)

    @classmethod
    def stack(cls, parts: Sequence["Affine"]) -> "Affine":
        matrix = sparse.block_diag([part.matrix for part in parts], format="csr")
        columns = np.concatenate([part.columns for part in parts])
        parameters = np.concatenate([part.parameters for part in parts])
        return cls(sparse.csr_array(matrix), columns, parameters)

    def __len__(self) -> int:
        return self.matrix.shape[0]

    def __getitem__(self, rows: Any) -> "Affine":
        return Affine(self.matrix[rows], self.columns, self.parameters)

    def mixed(self, weights: Any) -> "Affine":
        """Return the rows that a sparse matrix makes of these."""
        return Affine(sparse.csr_array(weights @ self.matrix), self.columns, self.parameters)

    def terms(self) -> Terms:
        slots = self.matrix.indices
        rows = np.repeat(np.arange(len(self)), np.diff(self.matrix.indptr))
        return Terms(rows, self.columns[slots], self.parameters[slots], self.matrix.data)

    def at_random(self, size: int, seed: int = 0) -> tuple[Any, Vector]:
        """Return (matrix, offsets) at random parameters, where only equal rows are alike."""
        values = np.random.default_rng(seed).uniform(1, 2, self.parameters.max(initial=0) + 2)
        values[ONE] = 1.0
        rows, columns, parameters, coefficients = self.terms()
        numbers, fixed = coefficients * values[parameters], columns == ONE
        offsets = np.bincount(rows[fixed], numbers[fixed], len(self)).astype(float)
        entries = numbers[~fixed], (rows[~fixed], columns[~fixed])
        return sparse.csr_array(entries, (len(self), size)), offsets


def selection(rows: Indices, width: int, factors: Any = 1.0) -> Any:
    """Return the sparse matrix that picks these rows, each times its factor."""
    data = np.ones(len(rows)) * factors
    return sparse.csr_array((data, rows, np.arange(len(rows) + 1)), (len(rows), width))


def joined(arrays: Sequence[Any], dtype: type = np.int64) -> Any:
    """Flatten and join any number of arrays, none included."""
    return np.concatenate([np.zeros(0, dtype), *arrays], axis=None).astype(dtype, copy=False)
