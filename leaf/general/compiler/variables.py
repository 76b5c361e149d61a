"""The columns that CVXPY's variables get, and what their attributes ask of them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from leaf.general.compiler.affine import joined
from leaf.general.compiler.entries import COLUMN, Entries
from leaf.numerics.arrays import Indices

#: A diagonal or sparse variable of more entries than this has rows only for those that are free.
_LARGE = 10_000


def free_entries(variable: Any) -> Indices | None:
    """Return the entries of a diagonal or sparse variable that need not be 0, in C order."""
    if variable.attributes["diag"]:
        return (variable.shape[0] + 1) * np.arange(variable.shape[0])
    if variable.sparse_idx is not None:
        return np.ravel_multi_index(variable.sparse_idx, variable.shape)
    return None


def listed_entries(variable: Any) -> Indices | None:
    """Return the entries that a flat solution holds, unless it holds them all."""
    return free_entries(variable) if variable.num_attributes and variable.size > _LARGE else None


def listed_part(variable: Any) -> Any:
    listed = listed_entries(variable)
    return variable if listed is None else variable[np.unravel_index(listed, variable.shape)]


def whole_value(values: Any, shape: tuple[int, ...], listed: Indices | None) -> Any:
    """Return a variable's value, from its part of a flat solution."""
    if listed is None:
        return values.reshape(shape)
    whole = np.zeros(shape)
    whole.flat[listed] = values
    return whole


def rules_of(variable: Any) -> list[Any]:
    """Return the constraints that a variable's attributes stand for."""
    if not variable.num_attributes:
        return []
    if listed_entries(variable) is None or any(map(sparse.issparse, variable.bounds or ())):
        return variable.domain
    rules: list[Any] = []
    variable._bound_domain(listed_part(variable), rules)
    return rules


class Columns:
    """Gives each variable its columns as it is first met."""

    def __init__(self) -> None:
        self.count = 0
        #: By its id: each variable, its columns and its Entries.
        self.met: dict[int, tuple[Any, Indices, Entries]] = {}
        #: By the id of its node: each cumulative sum, and the variable that stands for it.
        self.stand_ins: dict[int, tuple[Any, Any]] = {}

    def entries(self, variable: Any) -> Entries:
        if variable.id not in self.met:
            own, rows = _own_columns(variable), None
            if variable.num_attributes and (rows := free_entries(variable)) is not None:
                own = np.arange(len(rows))
            found = Entries.plain((self.count + 1 + own) * COLUMN)
            start, self.count = self.count, self.count + int(own.max(initial=-1)) + 1
            placed = found if rows is None else found.at(rows)
            self.met[variable.id] = variable, np.arange(start, self.count), placed
        return self.met[variable.id][2]

    def in_order(self, cost: Any) -> list[Any]:
        """Return the variables in the order of CVXPY's compiler, on which stored guides depend."""
        in_cost = list(self._under(cost))
        in_sums = [v for node, sums in self.stand_ins.values() for v in (*node.variables(), sums)]
        others = [*in_sums, *(variable for variable, _, _ in self.met.values())]
        limited = [one for one in others if one.num_attributes and _is_limited(one)]
        return list({one.id: one for one in (*in_cost, *limited, *others)}.values())

    def _under(self, node: Any) -> Iterator[Any]:
        if not self.stand_ins or not node.args:
            yield from node.variables()
        elif id(node) in self.stand_ins:
            yield self.stand_ins[id(node)][1]
        else:
            for argument in node.args:
                yield from self._under(argument)

    def renumbering(self, variables: list[Any]) -> Indices:
        """Return each column's place once the variables are in this order. ONE stays itself."""
        places = np.full(self.count + 1, -1)
        places[joined([self.met[one.id][1] for one in variables])] = np.arange(self.count)
        return places


def _is_limited(variable: Any) -> bool:
    has_bounds = any(
        not isinstance(bound, np.ndarray) or np.isfinite(bound).any()
        for bound in variable.bounds or ()
    )
    return has_bounds or variable.is_nonneg() or variable.is_nonpos()


def _own_columns(variable: Any) -> Indices:
    """Return each entry's column. They count in F order, or along a symmetric matrix's triangle."""
    shape, attributes = variable.shape, variable.attributes
    if attributes["diag"] or variable.sparse_idx is not None:
        return np.zeros(0, np.int64)
    if attributes["symmetric"] or attributes["PSD"] or attributes["NSD"]:
        side, (low, high) = shape[-1], np.sort(np.indices(shape[-2:]), axis=0)
        firsts = side * (side + 1) // 2 * np.arange(variable.size // side**2)
        return np.add.outer(firsts, low * side - low * (low + 1) // 2 + high).ravel()
    return np.arange(variable.size).reshape(shape, order="F").ravel()
