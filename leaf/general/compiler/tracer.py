"""Work out the terms of CVXPY's affine expressions, from the leaves up.

CVXPY's own compiler gives the same maps, but takes most of the time of a small problem's solve, and
for a Parameter or a diagonal variable it needs the square of their size in memory.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from scipy import sparse

from leaf.general.compiler.entries import COLUMN, Entries, added, matches, mixed
from leaf.general.compiler.original import apply
from leaf.general.compiler.products import Products
from leaf.general.compiler.variables import Columns
from leaf.general.errors import NotParametricError, RefusedError
from leaf.numerics.arrays import Indices, distinct

#: The atoms that only pick and arrange entries.
_ARRANGERS = (
    *("index", "special_index", "reshape", "transpose", "diag_mat", "upper_tri"),
    *("Hstack", "Vstack", "Concatenate"),
)
_PRODUCTS = "multiply", "MulExpression", "kron", "conv", "convolve"
#: Where Parameters stand for constants, a product may have this many terms for each term of its
#: factors, or the next many in all. Beyond that the numbers themselves are the cheaper.
_GROWTH, _FEW_TERMS = 30, 200_000


class Tracer:
    """A node's result is its Entries, or its value if it has neither variables nor Parameters."""

    def __init__(self, places: Mapping[int, int], count: int, multiplies: bool) -> None:
        """`count` is that of the values. If it `multiplies`, it adds their products to them."""
        self._places, self._given, self._multiplies = places, count - 1, multiplies
        self.columns = Columns()
        self.products: list[Products] = []
        #: The entries that must be zero, for the helper variables to be what they stand for; and
        #: how many each has.
        self.ties: list[tuple[Entries, int]] = []
        #: Each result is kept with its node, so that no other node can get that id.
        self._known: dict[int, tuple[Any, Any]] = {}
        self._sums: dict[Any, Any] = {}

    @property
    def count(self) -> int:
        """How many values there are now, with the last, which is 1."""
        return 1 + (self.products[-1].end if self.products else self._given)

    def entries(self, node: Any) -> Entries:
        return Entries.of(self._of(node))

    def _of(self, node: Any) -> Any:
        if (known := self._known.get(id(node))) is not None:
            return known[1]
        if not node.args:
            found = self._leaf(node)
        else:
            parts = [self._of(argument) for argument in node.args]
            if 0 in node.shape:
                found = np.zeros(node.shape)
            elif Entries in map(type, parts):
                found = self._atom(node, parts)
            else:
                found = self._number(node, parts)
        self._known[id(node)] = node, found
        return found

    def _leaf(self, node: Any) -> Any:
        if isinstance(node, cp.Variable):
            return self.columns.entries(node)
        if isinstance(node, cp.Parameter):
            return Entries.plain(self._places[node.id] + 1 + np.arange(node.size))
        value = node.value
        if np.isnan(value.data if sparse.issparse(value) else value).any():
            raise ValueError("the problem has a constant that is NaN")
        return value

    def _number(self, node: Any, parts: list[Any]) -> Any:
        if not isinstance(node, AffAtom) and node.parameters():  # as in a power's exponent
            raise NotParametricError
        return apply(node, parts)

    def _atom(self, node: Any, parts: list[Any]) -> Entries:
        rule = _RULES.get(name := type(node).__name__, Tracer._other)
        # This is CVXPY's rule (DPP), by which a variable has the Parameters of its bounds.
        is_limited = name in _PRODUCTS and not self._multiplies and self._places
        if is_limited and all(argument.parameters() for argument in node.args):
            raise NotParametricError
        return rule(self, node, parts)

    def _same(self, node: Any, parts: list[Any]) -> Entries:
        return parts[0]

    def _negate(self, node: Any, parts: list[Any]) -> Entries:
        return parts[0].scaled(-1.0)

    def _add(self, node: Any, parts: list[Any]) -> Entries:
        pairs = zip(parts, node.args, strict=True)
        return added([_broadcast(part, argument.shape, node.shape) for part, argument in pairs])

    def _sum(self, node: Any, parts: list[Any]) -> Entries:
        (part,), shape = parts, node.args[0].shape
        if node.size == 1:
            return part.at(np.zeros(len(part.rows), np.int64))
        axes = np.atleast_1d(node.axis) % len(shape)
        indices = np.unravel_index(part.rows, shape)
        kept = [k for k in range(len(shape)) if k not in axes]
        return part.at(np.ravel_multi_index([indices[k] for k in kept], [shape[k] for k in kept]))

    def _trace(self, node: Any, parts: list[Any]) -> Entries:
        side = node.args[0].shape[-1]
        diagonals = np.add.outer(side**2 * np.arange(node.size), (side + 1) * np.arange(side))
        found = parts[0].picked(diagonals.ravel())
        return found.at(found.rows // side)

    def _diagonal(self, node: Any, parts: list[Any]) -> Entries:
        side, k = node.shape[0], node.k
        return parts[0].at(parts[0].rows * (side + 1) + (k if k > 0 else -k * side))

    def _arrange(self, node: Any, parts: list[Any]) -> Entries:
        """The atom itself is applied to the entries' numbers."""
        numbers, stacked, count = [], [], 0
        for part, argument in zip(map(Entries.of, parts), node.args, strict=True):
            numbers.append(np.arange(count, count + argument.size).reshape(argument.shape))
            stacked.append(part.at(part.rows + count) if count else part)
            count += argument.size
        return added(stacked).picked(np.asarray(node.numeric(numbers), np.int64).ravel())

    def _multiply(self, node: Any, parts: list[Any]) -> Entries:
        pairs = zip(parts, node.args, strict=True)
        left, right = (_broadcast(part, argument.shape, node.shape) for part, argument in pairs)
        zeros = np.zeros(len(right.rows), np.int64)
        return self._product(left, left.rows, right.at(zeros), right.rows)

    def _divide(self, node: Any, parts: list[Any]) -> Entries:
        top, bottom = parts
        if type(bottom) is not Entries:
            dense = bottom.toarray() if sparse.issparse(bottom) else np.asarray(bottom, float)
            return self._multiply(node, [top, 1 / dense])
        if not (self._multiplies and np.array_equal(bottom.rows, np.arange(node.args[1].size))):
            raise NotParametricError
        slots = self._new_parameters(np.zeros_like(bottom.slots), bottom.slots, True)
        return self._multiply(node, [top, Entries(bottom.rows, slots, 1 / bottom.coefficients)])

    def _matmul(self, node: Any, parts: list[Any]) -> Entries:
        """CVXPY has given both factors the same batch of matrices."""
        first, second = (argument.shape for argument in node.args)
        if not (first and second):
            return self._multiply(node, parts)
        left, right = map(Entries.of, parts)
        height, inner = first[-2] if len(first) > 1 else 1, first[-1]
        width = second[-1] if len(second) > 1 else 1
        rows, keys = np.divmod(left.rows, inner)
        other_keys, columns = np.divmod(right.rows, width)
        if len(first) > 2:
            keys += rows // height * inner
        return self._product(left.at(rows * width), keys, right.at(columns), other_keys)

    def _kron(self, node: Any, parts: list[Any]) -> Entries:
        (left, right), (height, width) = map(Entries.of, parts), node.args[1].shape
        i, j = np.divmod(left.rows, node.args[0].shape[1])
        k, m = np.divmod(right.rows, width)
        corners, offsets = i * height * node.shape[1] + j * width, k * node.shape[1] + m
        return self._product(left.at(corners), 0 * i, right.at(offsets), 0 * k)

    def _convolve(self, node: Any, parts: list[Any]) -> Entries:
        left, right = map(Entries.of, parts)
        return self._product(left, 0 * left.rows, right, 0 * right.rows)

    def _product(self, left: Entries, keys: Indices, right: Entries, others: Indices) -> Entries:
        """Multiply each pair of terms with equal keys, into the sum of their rows."""
        size = len(keys) + len(others)
        try:
            first, second = matches(keys, others, size)
        except MemoryError:
            if not left.slots.any():
                return mixed(left, keys, right, others)
            if not right.slots.any():
                return mixed(right, others, left, keys)
            most = max(_GROWTH * size, _FEW_TERMS) if self._multiplies else math.inf
            try:
                first, second = matches(keys, others, most)
            except MemoryError:
                raise NotParametricError from None
        ours, theirs = left.slots[first], right.slots[second]
        slots = ours + theirs
        if left.has_parameters and right.has_parameters:
            ours, theirs = ours % COLUMN, theirs % COLUMN
            (both,) = np.nonzero((ours > 0) & (theirs > 0))
            ours, theirs = ours[both], theirs[both]
            slots[both] += self._new_parameters(ours, theirs, False) - ours - theirs
        coefficients = left.coefficients[first] * right.coefficients[second]
        return Entries(left.rows[first] + right.rows[second], slots, coefficients)

    def _new_parameters(self, left: Indices, right: Indices, is_quotient: bool) -> Indices:
        """Return the slots of the products, or quotients, of the parameters in these slots."""
        first = self.count - 1
        _, pairs, found = distinct(left * COLUMN + right)
        if first + len(pairs) > max(_GROWTH * self._given, _FEW_TERMS):
            raise NotParametricError
        self.products.append(Products(first, left[pairs] - 1, right[pairs] - 1, is_quotient))
        return first + 1 + found

    def _cumsum(self, node: Any, parts: list[Any]) -> Entries:
        """The sums get variables of their own, as their terms would fill a triangle."""
        (part,), axis = parts, node.axis or 0
        places = np.arange(node.size).reshape(node.shape)
        if places.ndim == 0 or places.shape[axis] == 1:
            return part
        if not node.variables():
            return self._other(node, parts)
        key = node.shape, axis, *(field.tobytes() for field in part[:3])
        if key not in self._sums:
            sums = self._sums[key] = cp.Variable(node.shape)
            first, later = (one.ravel("F") for one in np.split(places, [1], axis))
            earlier, order = np.delete(places, -1, axis).ravel("F"), np.append(later, first)
            own = self.columns.entries(sums)
            steps = [own.picked(order), own.picked(earlier).scaled(-1.0)]
            self.ties.append((added([*steps, part.picked(order).scaled(-1.0)]), node.size))
        self.columns.stand_ins[id(node)] = node, self._sums[key]
        return self.columns.entries(self._sums[key])

    def _other(self, node: Any, parts: list[Any]) -> Entries:
        """Any other affine atom shows its map on the unit vectors."""
        if isinstance(node, cp.atoms.affine.wraps.Wrap):
            return parts[0]
        if not isinstance(node, AffAtom):
            if node.is_constant():
                raise NotParametricError
            raise RefusedError(f"CVXPY has no convex cones for {type(node).__name__}")
        pairs = zip(parts, node.args, strict=True)
        zeros = [np.zeros(one.shape) if type(part) is Entries else part for part, one in pairs]
        offset = apply(node, zeros)
        found = [Entries.of(offset)]
        for part, unit in zip(parts, zeros, strict=True):
            for entry in np.unique(part.rows) if type(part) is Entries else ():
                unit.flat[entry] = 1.0
                column, own = Entries.of(apply(node, zeros) - offset), part.picked(entry[None])
                unit.flat[entry] = 0.0
                found.append(self._product(column, 0 * column.rows, own, own.rows))
        return added(found)


def _broadcast(part: Any, shape: tuple[int, ...], wanted: tuple[int, ...]) -> Entries:
    entries, size = Entries.of(part), math.prod(shape)
    if shape == wanted or size == math.prod(wanted):
        return entries
    return entries.picked(np.broadcast_to(np.arange(size).reshape(shape), wanted).ravel())


def _promote(tracer: Tracer, node: Any, parts: list[Any]) -> Entries:
    return _broadcast(parts[0], node.args[0].shape, node.shape)


_RULES: dict[str, Callable[[Tracer, Any, list[Any]], Entries]] = {
    **dict.fromkeys(["real", "conj"], Tracer._same),
    **dict.fromkeys(_ARRANGERS, Tracer._arrange),
    **dict.fromkeys(["Promote", "broadcast_to"], _promote),
    **dict.fromkeys(["conv", "convolve"], Tracer._convolve),
    "NegExpression": Tracer._negate,
    "AddExpression": Tracer._add,
    "Sum": Tracer._sum,
    "Trace": Tracer._trace,
    "diag_vec": Tracer._diagonal,
    "multiply": Tracer._multiply,
    "DivExpression": Tracer._divide,
    "MulExpression": Tracer._matmul,
    "kron": Tracer._kron,
    "cumsum": Tracer._cumsum,
}
