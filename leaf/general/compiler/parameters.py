"""Find CVXPY's Parameters wherever they hide, and build their values in."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.lin_ops.lin_utils import get_id

from leaf.numerics.arrays import Vector


def hidden_parameters(roots: Sequence[Any]) -> list[Any]:
    """Return the Parameters that CVXPY's own `parameters` leaves out."""
    found, waiting, seen = [], list(roots), set()
    while waiting:
        if id(node := waiting.pop()) in seen:
            continue
        seen.add(id(node))
        if isinstance(node, cp.perspective):
            inside = [f for f in (node.f, node.f_recession) if f is not None]
            found += [parameter for f in inside for parameter in f.parameters()]
            waiting += inside
        elif isinstance(node, SuppFuncAtom):
            found += node.args[0].parameters()
        waiting += (
            [node.objective, *node.constraints] if isinstance(node, cp.Problem) else node.args
        )
    return found


def all_parameters(node: Any) -> list[Any]:
    return list({p.id: p for p in (*node.parameters(), *hidden_parameters([node]))}.values())


def with_arguments(node: Any, arguments: list[Any]) -> Any:
    """Return a copy of the node with other arguments, of the same shapes.

    CVXPY's own copy of an atom is slow, and that of a norm loses `keepdims`.
    """
    if isinstance(node, SuppFuncAtom):
        return node._parent(*arguments)
    if not (isinstance(node, Atom) and type(node).__module__.startswith("cvxpy.")):
        return node.copy(arguments)
    copy = object.__new__(type(node))
    settings = {name: value for name, value in vars(node).items() if not is_cached(name)}
    vars(copy).update(settings, args=arguments, id=get_id())
    if "_select_mat" in settings:  # whose key is an array that the user may go on to change
        copy.key = np.unravel_index(node._select_mat, arguments[0].shape, order="F")
    return copy


@functools.cache
def is_cached(attribute: str) -> bool:
    """Return whether CVXPY only keeps a result of its own under this name."""
    return attribute.startswith("_lazy") or attribute.endswith("__cache__")


def freeze(roots: Sequence[Any], places: Mapping[int, int], values: Vector) -> list[Any]:
    """Return expressions or constraints, with each Parameter's value in its place."""

    def frozen(node: Any) -> Any:
        if isinstance(node, cp.Parameter):
            value = values[places[node.id] :][: node.size].reshape(node.shape)
            return cp.Constant(value.copy())
        if not hasattr(node, "parameters"):
            return node
        if not (node.parameters() or (has_hidden and hidden_parameters([node]))):
            return node
        if isinstance(node, cp.Variable):  # with Parameters in its bounds
            # Bounds that cross are infeasible. CVXPY would refuse them, if they were plain numbers.
            bounds = [cp.Constant(getattr(one, "value", one)) for one in map(frozen, node.bounds)]
            twin = cp.Variable(node.shape, var_id=node.id, **node.attributes | {"bounds": bounds})
            return twins.setdefault(node.id, twin)
        if isinstance(node, cp.Problem):
            return cp.Problem(frozen(node.objective), [frozen(one) for one in node.constraints])
        if isinstance(node, cp.perspective):
            return cp.perspective(frozen(node.f), node.args[0], frozen(node.f_recession))
        arguments = [frozen(argument) for argument in node.args]
        if isinstance(node, cp.transforms.indicator):
            return cp.transforms.indicator(arguments)
        if type(node).__name__ == "huber":  # its threshold is not among its arguments
            return cp.huber(arguments[0], frozen(node.M).value)
        if (
            type(node).__name__.startswith("Power") and node.p.parameters()
        ):  # nor is a power's exponent
            return cp.power(arguments[0], float(frozen(node.p).value))
        return with_arguments(node, arguments)

    twins: dict[int, Any] = {}
    has_hidden = bool(hidden_parameters(roots))
    return list(map(frozen, roots))
