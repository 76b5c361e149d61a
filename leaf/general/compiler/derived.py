"""Hidden Parameters, which are worked out from the user's at each solve.

They keep the compiled maps affine. One stands for a non-linear function of Parameters alone, of
which CVXPY would make a variable and a cone. Another is the F of x'Px = |F x|^2, for a Parameter P.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.atom import Atom

from leaf.general.compiler import quadratics
from leaf.general.compiler.original import Values, nodes
from leaf.numerics.arrays import Vector


class Derived(NamedTuple):
    """`stand_in`, which is written with the hidden `parameter`, takes the place of `node`."""

    node: Any
    stand_in: Any
    parameter: Any

    def value(self, places: Mapping[int, int], values: Vector) -> Any:
        """Return the Parameter's value, or None for a matrix that is not quite semidefinite."""
        known = Values(places, values)
        if self.stand_in is self.parameter:
            with np.errstate(all="ignore"):
                return known.of(self.node)
        matrix = known.of(self.node.args[1]) * (1 if self.node.is_atom_convex() else -1)
        try:
            return np.linalg.cholesky((matrix + matrix.T) / 2).T
        except np.linalg.LinAlgError:
            root, is_exact = quadratics.root(quadratics.symmetric(matrix))
            padding = (0, len(matrix) - root.shape[0]), (0, 0)
            return np.pad(root @ np.eye(len(matrix)), padding) if is_exact else None


def find_derived(roots: Sequence[Any]) -> list[Derived]:
    found, waiting, seen = [], list(roots), set()
    while waiting:
        if id(node := waiting.pop()) in seen or type(node).__name__ == "PartialProblem":
            continue
        seen.add(id(node))
        is_curved = isinstance(node, Atom) and not isinstance(node, AffAtom)
        if is_curved and node.is_constant() and _is_plain(node):
            sign = {"nonneg": True} if node.is_nonneg() else {"nonpos": node.is_nonpos()}
            found.append(Derived(node, hidden := cp.Parameter(node.shape, **sign), hidden))
        elif type(node).__name__ == "QuadForm" and _is_plain(node.args[1]):
            x, root = cp.vec(node.args[0], order="F"), cp.Parameter(node.args[1].shape)
            form = cp.reshape(cp.sum_squares(root @ x), node.shape, order="F")
            found.append(Derived(node, form if node.is_atom_convex() else -form, root))
        else:
            waiting += node.args
    return found


def _is_plain(node: Any) -> bool:
    """Return whether it is a constant with Parameters, all of which are among its arguments."""
    inside = list(nodes([node])) if node.is_constant() else []
    has_own = any(part.parameters() for one in inside for part in _settings(one))
    return not has_own and any(isinstance(one, cp.Parameter) for one in inside)


def _settings(node: Any) -> list[Any]:
    """Return what an atom holds beside its arguments, such as a power's exponent."""
    data = (node.get_data() or []) if isinstance(node, Atom) else []
    return [one for one in data if isinstance(one, cp.Expression)]
