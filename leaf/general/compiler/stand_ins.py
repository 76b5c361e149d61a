"""Expressions that take the place of others before a problem is rewritten."""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from leaf.general.compiler.derived import Derived
from leaf.general.compiler.original import nodes
from leaf.general.compiler.parameters import with_arguments


def with_stand_ins(roots: list[Any], derived: Sequence[Derived]) -> list[Any]:
    """Put the derived Parameters in, and mend what CVXPY itself compiles wrongly."""
    stand_ins = {id(one.node): one.stand_in for one in derived}

    def replaced(node: Any) -> Any:
        if id(node) in stand_ins or type(node).__name__ == "PartialProblem" or not node.args:
            return stand_ins.get(id(node), node)
        arguments = list(map(replaced, node.args))
        is_same = all(new is old for new, old in zip(arguments, node.args, strict=True))
        return _mended(node if is_same else with_arguments(node, arguments))

    has_faults = any(_mended(node) is not node for node in nodes(list(roots)))
    return list(map(replaced, roots)) if stand_ins or has_faults else roots


def _mended(node: Any) -> Any:
    match type(node).__name__:
        case "Power" | "PowerApprox" if node.p_used == 0:  # it takes x**0 for x
            return cp.Constant(np.ones(node.shape))
        case "diag_mat":  # and a diagonal for a column, whose entries a vstack then mixes
            return cp.vec(node, order="F")
        case "real":  # it has no form for the parts of a real number
            return node.args[0]
        case "imag":
            return cp.Constant(np.zeros(node.shape))
        case "sum_largest" if isinstance(node.k, float):  # as in cvar: it fails on known values
            return node.copy([node.args[0] + 0 * cp.Variable()])
    return node
