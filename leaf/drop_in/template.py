"""A copy of a problem, with Parameters for the constants that move, and with nothing of the user's.

CVXPY's rules find the copy convex for all values of those Parameters, so it stands for every
problem of the same shape whose constants pass the guard.
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import BinaryOperator
from cvxpy.atoms.affine.wraps import Wrap, nsd_wrap, psd_wrap
from scipy import sparse

from leaf.drop_in.habits import Habits, places_of
from leaf.drop_in.reading import Reading, value_in
from leaf.general.compiler.affine import joined
from leaf.general.compiler.parameters import with_arguments
from leaf.general.errors import RefusedError
from leaf.numerics.arrays import Indices, Vector

_LARGEST = np.finfo(float).max
#: A matrix with no more than this share of its entries in use keeps its zeros.
_SPARSE = 2 / 3
#: A sparse matrix that moves is laid out in full, and that of a quadratic form is also factorised
#: in full. These are the most entries for which either pays.
_MOST_ENTRIES, _MOST_OF_A_FORM = 4_000_000, 40_000


class Guard(NamedTuple):
    """All that a template takes for granted: each value's limits, and pairs that are equal."""

    lower: Vector
    upper: Vector
    copies: Indices
    originals: Indices

    def allows(self, values: Vector) -> bool:
        return bool(((self.lower <= values) & (values <= self.upper)).all())

    def finds_copies_equal(self, values: Vector) -> bool:
        return not len(self.copies) or bool((values[self.copies] == values[self.originals]).all())


class Template(NamedTuple):
    problem: Any
    guard: Guard
    #: Where the Parameters' values lie among a reading's, in the order of `problem.parameters()`.
    picks: Indices
    #: Where each of `problem.variables()` lies among a reading's.
    variables: list[int]


def make_template(problem: Any, reading: Reading, habits: Habits) -> Template | None:
    """Return None if the problem is not convex for all the signs that its constants have had."""
    for has_all_signs in False, True:  # a sign that is relied on may change, so few are at first
        copier = _Copier(reading, habits, has_all_signs)
        copy = cp.Problem(copier.of(problem.objective), list(map(copier.of, problem.constraints)))
        if copy.is_dcp():
            picks = joined([copier.picks[parameter.id] for parameter in copy.parameters()])
            places = {copier.of(variable).id: k for k, variable in enumerate(reading.variables)}
            variables = [places[variable.id] for variable in copy.variables()]
            return Template(copy, copier.guard(), picks, variables)
    return None


class _Copier:
    def __init__(self, reading: Reading, habits: Habits, has_all_signs: bool) -> None:
        self._values, self._habits, self._has_all_signs = reading.values, habits, has_all_signs
        self._places, self._lower, self._upper = (
            places_of(reading),
            *np.tile(reading.values, (2, 1)),
        )
        self.picks: dict[int, Indices] = {}
        self._copies: dict[tuple[int, bool], Any] = {}
        #: By a matrix's values: its stand-in, and its place. And the places of those that share.
        self._matrices: dict[Any, tuple[Any, Indices]] = {}
        self._shared: list[tuple[Indices, Indices]] = []
        #: The limits that each use of a moving constant has asked for.
        self._limits: list[tuple[Indices, Any, Any]] = []

    def guard(self) -> Guard:
        lower, upper = self._lower, self._upper
        for entries, _, _ in self._limits:
            is_finite = np.isfinite(self._values[entries])
            lower[entries[is_finite]], upper[entries[is_finite]] = -_LARGEST, _LARGEST
        for entries, low, high in self._limits:
            lower[entries] = np.maximum(lower[entries], low)
            upper[entries] = np.minimum(upper[entries], high)
        copies, originals = ([pair[k] for pair in self._shared] for k in (0, 1))
        return Guard(lower, upper, joined(copies), joined(originals))

    def of(self, node: Any, is_signed: bool = False) -> Any:
        """A constant that `is_signed` keeps the sign that it has always had."""
        is_signed = (is_signed or self._has_all_signs) and not isinstance(node, cp.Variable)
        if (key := (id(node), is_signed)) not in self._copies:
            self._copies[key] = self._copy(node, is_signed)
        return self._copies[key]

    def _copy(self, node: Any, is_signed: bool) -> Any:
        if id(node) in self._places:
            return self._constant(node, is_signed)
        if isinstance(node, cp.Variable):
            return self._variable(node)
        if type(node).__name__ == "QuadForm" and self._moves(node.args[1]):
            return self._form(node)
        is_weight = isinstance(node, BinaryOperator) and not all(map(_is_flat, node.args))
        is_weight |= type(node).__name__ == "quad_over_lin"
        arguments = [
            self.of(one, (is_signed or is_weight) and one.is_constant())
            if isinstance(node, cp.Expression)
            else self.of(one)
            for one in node.args
        ]
        return with_arguments(node, arguments)

    def _variable(self, variable: Any) -> Any:
        attributes = variable.attributes | {"bounds": None}
        if variable.sparse_idx is not None:
            attributes["sparsity"] = tuple(np.array(variable.sparse_idx))
        if variable.bounds:
            bounds = list(map(self.of, variable.bounds))
            is_fixed = all(isinstance(bound, cp.Constant) for bound in bounds)
            attributes["bounds"] = [bound.value for bound in bounds] if is_fixed else bounds
        return cp.Variable(variable.shape, **attributes)

    def _moves(self, node: Any) -> bool:
        if id(node) in self._places:
            return bool(self._habits.has_moved[self._places[id(node)]].any())
        return any(map(self._moves, node.args))

    def _constant(self, node: Any, is_signed: bool) -> Any:
        value, place = value_in(node), self._places[id(node)]
        if not self._moves(node):
            return cp.Constant(value.copy())
        entries, used = np.arange(place.start, place.stop), self._used(node)
        if value.ndim < 2:
            return self._parameter(entries.reshape(value.shape), is_signed)
        self._limits.append((entries[used < 0], 0.0, 0.0))
        key = value.shape, used.tobytes(), self._values[place].tobytes(), is_signed
        if self._habits.shares and key in self._matrices:
            matrix, originals = self._matrices[key]
            self._limits.append((entries, -np.inf, np.inf))
            self._shared.append((entries, originals))
            return matrix
        if not sparse.issparse(value) and (used >= 0).all():
            matrix = self._parameter(entries.reshape(value.shape), is_signed)
        else:
            matrix = self._scattered(entries[used >= 0], used[used >= 0], value.shape, is_signed)
        self._matrices[key] = matrix, entries
        return matrix

    def _used(self, node: Any) -> Indices:
        """Return each stored entry's place in the whole matrix, or -1 if it is to stay 0."""
        if sparse.issparse(value := value_in(node)):
            return np.ravel_multi_index(value.tocoo().coords, value.shape)
        is_used = self._habits.has_been_nonzero[self._places[id(node)]]
        is_sparse = self._habits.trusts_zeros and 0 < is_used.sum() <= _SPARSE * value.size
        return np.where(is_used | (not is_sparse), np.arange(value.size), -1)

    def _scattered(self, entries: Indices, used: Indices, shape: Any, is_signed: bool) -> Any:
        if np.prod(shape, dtype=float) > _MOST_ENTRIES:
            raise RefusedError("a sparse matrix that moves is too large")
        sources = np.zeros(shape, np.int64)
        sources.flat[used] = 1 + np.arange(len(used))
        return cp.hstack([np.zeros(1), self._parameter(entries, is_signed)])[sources]

    def _parameter(self, entries: Indices, is_signed: bool) -> Any:
        is_nonneg = is_signed and not self._habits.has_been_negative[entries].any()
        is_nonpos = is_signed and not (is_nonneg or self._habits.has_been_positive[entries].any())
        parameter = cp.Parameter(entries.shape, nonneg=is_nonneg, nonpos=is_nonpos)
        self.picks[parameter.id] = entries = entries.ravel()
        self._limits.append((entries, 0.0 if is_nonneg else -np.inf, 0.0 if is_nonpos else np.inf))
        return parameter

    def _form(self, node: Any) -> Any:
        """Each solve tests the matrix, as it takes its root. A diagonal one has weights instead."""
        x, matrix = self.of(node.args[0]), node.args[1]
        while isinstance(matrix, Wrap):
            (matrix,) = matrix.args
        if place := self._places.get(id(matrix)):
            entries, used = np.arange(place.start, place.stop), self._used(matrix)
            rows, columns = np.divmod(used[used >= 0], x.size)
            if (rows == columns).all() and x.is_affine():
                self._limits.append((entries[used < 0], 0.0, 0.0))
                weights = self._parameter(entries[used >= 0], True)
                total = weights @ cp.square(cp.vec(x, order="F")[rows])
                return cp.reshape(total, node.shape, order="F")
            if matrix.size > max(_MOST_OF_A_FORM, 4 * len(rows)):
                raise RefusedError("the sparse matrix of a quadratic form moves, and is too large")
        wrap = psd_wrap if node.is_atom_convex() else nsd_wrap
        return with_arguments(node, [x, wrap(self.of(matrix))])


def _is_flat(node: Any) -> bool:
    """Return whether it is affine, whatever its constants. CVXPY calls 0 * norm(x) affine too."""
    is_linear = isinstance(node, cp.atoms.affine.affine_atom.AffAtom) or not node.args
    return node.is_constant() or (is_linear and all(map(_is_flat, node.args)))
