"""Read a CVXPY problem as a shape and a list of constants.

Two problems with equal keys differ in nothing but those constants' values. A wrong match would be a
wrong answer with a valid proof. So all that a node holds is in the key, unless it is listed here as
following from the rest. A node that holds anything unknown, or whose class is not CVXPY's own, has
no key at all.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.index import index
from scipy import sparse

from leaf.general.compiler.parameters import is_cached
from leaf.general.modelling.problem import value_of

#: The attributes that name a node, repeat its arguments, or follow from its other attributes.
_IMPLIED = frozenset(
    {"args", "id", "constr_id", "_label", "dual_variables", "_expr", "x", "y", "z", "W"}
    | {"approx_error", "_p_orig", "p_used", "w", "w_dyad", "tree", "key", "_orig_key"}
    | {"cone_lb", "cone_num", "cone_num_over", "promoted_shape", "broadcast_shape"}
)
#: The others that are known. The first kind holds an array or an expression.
_BULKY = frozenset({"p", "M", "alpha", "_keep", "_select_mat"})
_SETTINGS = _BULKY.union(
    {"_shape", "ndim", "axis", "axes", "keepdims", "order", "k", "m", "_n"},
    {"original_p", "max_denom", "quad_approx"},
)
_Describe = Callable[[Any], Any]


class Reading(NamedTuple):
    key: list[Any]
    #: The values of all the constants, each in C order, one after another. A Parameter counts as a
    #: constant, and of a sparse matrix only the stored entries do.
    values: np.ndarray
    #: The constants and the variables, in the order of the walk. A variable's bound is an array.
    constants: list[Any]
    variables: list[Any]


class _UnreadableError(Exception):
    pass


def read(problem: Any) -> Reading | None:
    """Return None if the problem holds anything that a key could not tell from something else."""
    try:
        return _read(problem)
    except (_UnreadableError, TypeError, ValueError):  # as for a complex or a missing value
        return None


def _read(problem: Any) -> Reading:
    waiting = [problem.objective, *problem.constraints]
    key: list[Any] = [len(waiting)]
    values, constants, variables = [np.zeros(0)], [], []
    places: dict[int, int] = {}
    while waiting:
        node = waiting.pop()
        if (place := places.setdefault(id(node), len(key))) != len(key):
            key.append(place)  # which says what is the same variable, or the same expression
            continue
        if describe := _DESCRIBERS.get(kind := type(node)):
            key += kind, len(node.args), describe(node)
            waiting += node.args
        elif kind is cp.Variable:
            key += kind, node.shape, _attributes(node)
            variables.append(node)
            waiting += node.bounds or ()
        elif kind in _CONSTANTS:
            if kind is not cp.Constant or type(value := node._value) is not np.ndarray:
                value = value_in(node)
            is_dense = type(value) is np.ndarray
            key += None, value.shape, None if is_dense else _pattern(value)
            values.append(value if is_dense else value.data)
            constants.append(node)
        else:
            _DESCRIBERS[kind] = _describer(node)
            del places[id(node)]
            waiting.append(node)
    return Reading(key, np.concatenate(values, axis=None, dtype=float), constants, variables)


def value_in(constant: Any) -> Any:
    """Return an array, or a sparse matrix that has each entry once."""
    value = constant if type(constant) is np.ndarray else value_of(constant)
    if not sparse.issparse(value):
        return np.asarray(value)
    value = sparse.csc_array(value)
    if not value.has_canonical_format:
        (value := value.copy()).sum_duplicates()
    return value


def _pattern(matrix: Any) -> tuple[bytes, bytes]:
    return matrix.indptr.astype(np.int64).tobytes(), matrix.indices.astype(np.int64).tobytes()


def _attributes(variable: Any) -> tuple[Any, ...]:
    names = [name for name, value in variable.attributes.items() if value]
    return names, np.array(variable.sparse_idx).tolist()


def _describer(node: Any) -> _Describe:
    """Return what gives all that a node of this class holds, beside its arguments."""
    if not type(node).__module__.startswith("cvxpy."):
        raise _UnreadableError
    names = [name for name in vars(node) if name not in _IMPLIED and not is_cached(name)]
    if not _SETTINGS.issuperset(names):
        raise _UnreadableError
    if not names:
        return type
    get = operator.attrgetter(*names)
    if not _BULKY.intersection(names):
        return get
    return lambda node: [_comparable(getattr(node, name)) for name in names]


def _comparable(value: Any) -> Any:
    if isinstance(value, cp.Expression):
        if value.parameters():
            raise _UnreadableError
        value = value.value
    return value.tolist() if isinstance(value, np.ndarray) else value


_CONSTANTS = frozenset({cp.Constant, cp.Parameter, cp.CallbackParam, np.ndarray})
_DESCRIBERS: dict[type, _Describe] = {index: operator.attrgetter("_shape", "key")}
