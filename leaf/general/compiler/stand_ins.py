"""Expressions that take the place of others before a problem is rewritten."""

from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from leaf.general.compiler.derived import Derived
from leaf.general.compiler.parameters import with_arguments


def with_derived(roots: list[Any], derived: Sequence[Derived]) -> list[Any]:
    """Put the derived Parameters in."""
    stand_ins = {id(one.node): one.stand_in for one in derived}
    if not stand_ins:
        return roots
    return [_replaced(root, stand_ins, lambda node: node) for root in roots]


def mended(root: Any) -> Any:
    """Avoid what CVXPY makes the wrong cones of."""
    return _replaced(root, {}, _mended)


def _replaced(node: Any, stand_ins: dict[int, Any], change: Callable[[Any], Any]) -> Any:
    if id(node) in stand_ins or type(node).__name__ == "PartialProblem" or not node.args:
        return stand_ins.get(id(node), node)
    arguments = [_replaced(argument, stand_ins, change) for argument in node.args]
    is_same = all(new is old for new, old in zip(arguments, node.args, strict=True))
    return change(node if is_same else with_arguments(node, arguments))


def _mended(node: Any) -> Any:
    match type(node).__name__:
        case "Power" | "PowerApprox" if node.p_used == 0:  # it takes x**0 for x
            return cp.Constant(np.ones(node.shape))
        case "sum_largest" if isinstance(node.k, float):  # as in cvar: it fails on known values
            return node.copy([node.args[0] + 0 * cp.Variable()])
    return node
