"""Replace each non-linear atom of a CVXPY expression by a new variable that stands for its value.

What is left is affine, and goes to the tracer. An atom that we do not have is left to CVXPY, which
makes cones of it.
"""

import math
import operator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.reductions.cone2cone.approx import ApproxCone2Cone
from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone
from cvxpy.transforms import indicator
from cvxpy.utilities.solver_context import SolverInfo

from leaf.general.atoms.base import Atom, Constants
from leaf.general.atoms.exponential import EXP, MINUS_LOG, X_LOG_X
from leaf.general.atoms.huber_norm import HUBER_NORM
from leaf.general.atoms.kink import KINK
from leaf.general.atoms.log_sum_exp import LOG_SUM_EXP
from leaf.general.atoms.logistic import LOGISTIC
from leaf.general.atoms.maximum import MAX, NORM_INF
from leaf.general.atoms.norm import NORM
from leaf.general.atoms.p_norm import P_NORM
from leaf.general.atoms.powers import ABS_POWER, POWER
from leaf.general.atoms.squares import SQUARES
from leaf.general.compiler import quadratics
from leaf.general.compiler.cones import Dual, cone_rows
from leaf.general.compiler.original import domain_of, nodes
from leaf.general.compiler.parameters import with_arguments
from leaf.general.compiler.stand_ins import mended
from leaf.general.compiler.traced import Cones
from leaf.general.errors import NotParametricError, RefusedError
from leaf.numerics.arrays import Indices

_NONE, _ABS, _POS = Constants(), Constants(low=-1.0, high=1.0), Constants(high=1.0)
_NEAR = 1e4
_CLARABEL = SolverInfo(cp.CLARABEL, supported_constraints=frozenset())
_POS_SQUARED = Constants(high=math.inf, mu=0.5)
#: CVXPY's name for an atom that needs no constants: (ours, -1 if CVXPY's is the concave twin).
_ELEMENTWISE = {
    "exp": (EXP, 1),
    "logistic": (LOGISTIC, 1),
    "log": (MINUS_LOG, -1),
    "entr": (X_LOG_X, -1),
}
_ALONG_AXIS = {"max": MAX, "norm_inf": NORM_INF, "log_sum_exp": LOG_SUM_EXP}


class Found(NamedTuple):
    """Atoms of one kind. Column j of `rows` lists the arguments of entry j of `variable`."""

    kind: int
    constants: Constants
    rows: Indices
    variable: Any
    #: How many atoms lie inside these, at most.
    depth: int


def _name(node: Any) -> str:
    return type(node).__name__.removesuffix("Approx")


def _is_euclidean(node: Any) -> bool:
    return _name(node) == "Pnorm" and node.p == 2


class Rewriter:
    """Collects affine expressions as numbered rows, and the atoms and constraints on those rows."""

    def __init__(self, has_atoms: bool = True) -> None:
        """Without `has_atoms`, every atom is left to CVXPY."""
        self._has_atoms = has_atoms
        #: The first thing that was left to CVXPY, and the cones that all such have brought.
        self.foreign = "" if has_atoms else "this problem whose values agree with CVXPY's"
        self.cones: list[Cones] = []
        #: Each numbered expression, its rows, and the sign that it has there.
        self.expressions: list[tuple[Any, Indices, float]] = []
        self.count = 0
        self.atoms: list[Found] = []
        #: Rows that must be zero, and rows that must not be negative.
        self.equalities: list[Indices] = []
        self.inequalities: list[Indices] = []
        #: The equalities that only define a variable of ours.
        self.ties: list[Indices] = []
        #: The rows of `Traced.edges`.
        self.edges: list[Indices] = []
        #: False once a matrix with a slightly negative eigenvalue has been given a root.
        self.is_exact = True
        #: For each quadratic form that keeps its matrix: that, its rows, and its value's variable.
        self.quadratics: list[tuple[Any, Indices, Any]] = []
        self._depth, self._may_keep_matrix = 0, False
        #: The nodes, by their ids, that have been found to hold no atom.
        self._plain: dict[int, Any] = {}

    def cost(self, expression: Any, keeps_matrices: bool) -> Any:
        """Return `affine` of the objective."""
        self._may_keep_matrix = keeps_matrices
        found = self.affine(expression)
        self._may_keep_matrix = False
        return found

    def rows(self, expression: Any, sign: float = 1.0) -> Indices:
        """Number an affine expression's entries, and return the numbers in its shape."""
        start, self.count = self.count, self.count + expression.size
        rows = np.arange(start, self.count).reshape(expression.shape, order="F")
        self.expressions.append((expression, rows, sign))
        return rows

    def constrain(self, constraint: Any) -> Dual | None:
        """Add a constraint, and return what gives its dual, if it has one."""
        name = type(constraint).__name__
        if name in ("Equality", "Zero"):
            self.equalities.append(self.rows(self.affine(constraint.expr)))
            return self.equalities[-1], 1.0
        if name in ("Inequality", "NonPos", "NonNeg"):
            sign = 1.0 if name == "NonNeg" else -1.0
            self.inequalities.append(self.rows(self.affine(constraint.expr), sign))
            return self.inequalities[-1], -1.0
        if name == "FiniteSet":
            raise RefusedError(
                "a FiniteSet makes it an integer problem; LEAF solves convex ones only"
            )
        if name == "SOC" and self._has_atoms:
            limit, vectors = map(self.affine, constraint.args)
            columns = _columns(self.rows(vectors), constraint.axis if vectors.ndim == 2 else None)
            norms = self._atom(NORM, _NONE, columns, limit.shape)
            self.inequalities.append(self.rows(limit - norms))
            return np.vstack([self.inequalities[-1].ravel(), columns]).ravel("F"), -1.0
        self.foreign = self.foreign or f"a {name} constraint"
        return self._add_cone(constraint)

    def _add_cone(self, rule: Any) -> Dual | None:
        if _name(rule) in ("PowCone3D", "PowConeND") and rule.alpha.parameters():
            raise NotParametricError
        if type(rule).__name__ in ("PowCone3DApprox", "RelEntrConeQuad"):
            first, others = ApproxCone2Cone.CANON_METHODS[type(rule)](rule, rule.args)
            for other in others:
                self._constrain_helpers(other)
            dual = self._constrain_helpers(first)  # CVXPY gives an approximate cone this one's
            has_dual = _name(rule) == "PowCone3D" and first.size == rule.size
            return (dual[0].reshape(rule.shape, order="F"), -1.0) if dual and has_dual else None
        cones, dual = cone_rows(rule, lambda argument: self.rows(self.affine(argument)))
        self.cones += cones
        return dual

    def _constrain_helpers(self, rule: Any) -> Dual | None:
        """Add a constraint that CVXPY has made, on variables of its own."""
        dual = self._add_cone(rule) if _name(rule) == "SOC" else self.constrain(rule)
        if _name(rule) in ("Equality", "Zero"):
            self.ties.append(self.equalities[-1])
        return dual

    def affine(self, node: Any) -> Any:
        """Return the expression with a variable in place of each non-linear atom."""
        if not node.args or id(node) in self._plain:
            return node
        may_keep_matrix = self._may_keep_matrix
        if isinstance(node, indicator):
            self._may_keep_matrix = False
            for constraint in node.args:
                self.constrain(constraint)
            self._may_keep_matrix = may_keep_matrix
            return cp.Constant(0.0)
        if not isinstance(node, cp.atoms.atom.Atom):
            return self._leave(node, _name(node))
        if node.is_constant():
            return mended(node)
        if isinstance(node, AffAtom):
            if _name(node) == "cumsum" and not node.is_affine():
                # Its helper variables would not follow the atoms inside it.
                return self._leave(node, "the cumsum of a non-linear expression")
            arguments = [self.affine(argument) for argument in node.args]
            if all(map(operator.is_, arguments, node.args)):
                return self._plain.setdefault(id(node), node)
            return with_arguments(node, arguments)
        if not node.args[0].size:
            return cp.Constant(np.zeros(node.shape))
        if not self._has_atoms:
            return self._leave(node, _name(node))
        outer, self._depth = self._depth, 0
        self._may_keep_matrix &= _name(node) == "QuadForm"  # and never inside another atom
        replaced = self._replace(node)
        self._depth, self._may_keep_matrix = max(outer, self._depth), may_keep_matrix
        return replaced

    def _atom(self, atom: Atom, constants: Constants, rows: Indices, shape: Any) -> Any:
        variable = cp.Variable(shape)
        self.atoms.append(Found(atom.kind, constants, rows, variable, self._depth))
        self._depth += 1
        return variable

    def _each(self, atom: Atom, constants: Constants, argument: Any) -> Any:
        rows = self.rows(self.affine(argument))
        return self._atom(atom, constants, rows.reshape(1, -1, order="F"), argument.shape)

    def _along(self, atom: Atom, node: Any, argument: Any, constants: Constants = _NONE) -> Any:
        rows = _columns(self.rows(self.affine(argument)), getattr(node, "axis", None))
        return self._atom(atom, constants, rows, node.shape)

    def _replace(self, node: Any) -> Any:
        name, x = _name(node), node.args[0]
        if name in _ELEMENTWISE:
            atom, sign = _ELEMENTWISE[name]
            return sign * self._each(atom, _NONE, self._in_domain(x) if name == "entr" else x)
        if name == "max" and _name(x) == "abs":
            return self._along(NORM_INF, node, x.args[0])
        if name in _ALONG_AXIS:
            return self._along(_ALONG_AXIS[name], node, x)
        match name:
            case "abs":
                return self._each(KINK, _ABS, x)
            case "norm1":
                entries = self._each(KINK, _ABS, x)
                return cp.sum(entries, axis=node.axis, keepdims=node.keepdims)
            case "huber" if node.M.size == 1:
                return self._huber(x, float(_number(node.M)))
            case "log1p":
                return -self._each(MINUS_LOG, _NONE, 1 + x)
            case "min":
                return -self._along(MAX, node, -x)
            case "maximum":
                return self._maximum(node.args, node.shape)
            case "minimum":
                return -self._maximum([-argument for argument in node.args], node.shape)
            case "Power":
                return self._power(node)
            case "Pnorm" if node.p == 2:
                return self._along(NORM, node, x)
            case "Pnorm" if node.p > 1:
                return self._along(P_NORM, node, x, Constants(float(node.p)))
            case "quad_over_lin" if (divisor := _divisor(node.args[1])) is not None:
                if (inside := _inside_pos(x)) is None:
                    return self._along(SQUARES, node, x) / divisor
                entries = self._each(KINK, _POS_SQUARED, inside)
                return cp.sum(entries, axis=node.axis, keepdims=node.keepdims) / divisor
            case "QuadForm" if node.args[1].is_constant():
                return self._quadratic_form(node)
        return self._leave(node, name)

    def _leave(self, node: Any, name: str) -> Any:
        """Return what stands for the node in CVXPY's own conic form of it."""
        self.foreign = self.foreign or name
        if node.parameters() and not node.is_dcp(dpp=True):
            raise NotParametricError
        for rule in (rule for inner in nodes([node]) for rule in domain_of(inner)):
            if _name(rule) == "Inequality" and rule.expr.is_affine():
                self.edges.append(self.rows(self.affine(rule.expr), -1.0))
        affine, rules = Dcp2Cone(solver_context=_CLARABEL).canonicalize_tree(mended(node), False)
        for rule in rules:
            self._constrain_helpers(rule)
        is_reshaped = affine.shape != node.shape and affine.size == node.size  # as for a dotsort
        return cp.reshape(affine, node.shape, order="F") if is_reshaped else affine

    def _in_domain(self, argument: Any) -> Any:
        affine = self.affine(argument)
        self.inequalities.append(self.rows(affine))
        self.edges += [] if _is_selection(affine) else self.inequalities[-1:]
        return affine

    def _huber(self, x: Any, width: float) -> Any:
        if _is_euclidean(x) and 0 < width < math.inf:
            return 2 * width * self._along(HUBER_NORM, x, x.args[0], _ABS._replace(mu=width))
        return self._each(KINK, Constants(low=-2 * width, high=2 * width, mu=0.5), x)

    def _maximum(self, pieces: list[Any], shape: Any) -> Any:
        """pos(x - c) + c is cheaper than a maximum, but rounds x away where c is far below it."""
        if len(pieces) == 2 and any(map(_is_near_constant, pieces)):
            varying, fixed = sorted(pieces, key=_is_near_constant)
            return self._each(KINK, _POS, varying - fixed) + self.affine(fixed)
        rows = [np.broadcast_to(self.rows(self.affine(piece)), shape) for piece in pieces]
        return self._atom(MAX, _NONE, np.stack([r.ravel("F") for r in rows]), shape)

    def _power(self, node: Any) -> Any:
        x, p = node.args[0], float(_number(node.p))
        if p == 1:
            return self.affine(x)
        if p == 2 and (inside := _inside_pos(x)) is not None:
            return self._each(KINK, _POS_SQUARED, inside)
        if p == 2 and _is_euclidean(x):
            return self._along(SQUARES, x, x.args[0])
        if p < 0:
            return self._each(POWER, Constants(p), x)
        if p < 1:
            return -self._each(POWER, Constants(p), self._in_domain(x))
        if _name(x) == "abs":
            x = x.args[0]
        elif not math.log2(p).is_integer() and (x.is_affine() or not x.is_nonneg()):
            x = self._in_domain(x)
        if p == 2:
            return self._each(SQUARES, _NONE, x)
        return self._each(ABS_POWER, Constants(p), x)

    def _quadratic_form(self, node: Any) -> Any:
        """A large x'Px in the cost keeps its matrix. Any other is written as +-|F x|^2."""
        x, matrix = node.args[0], quadratics.symmetric(_number(node.args[1]))
        # CVXPY calls a form with a tiny matrix both convex and concave.
        is_concave = matrix.trace() < 0 and node.is_atom_concave()
        sign = -1.0 if is_concave else 1.0
        matrix = sign * matrix
        if (
            self._may_keep_matrix
            and x.size > quadratics.SMALL
            and x.is_affine()
            and matrix.nnz > np.count_nonzero(matrix.diagonal())
        ):
            if not _is_selection(x):
                plain = cp.Variable(x.shape)
                self.constrain(plain == x)
                self.ties.append(self.equalities[-1])
                x = plain
            value = cp.Variable(node.shape)
            self.quadratics.append((matrix, self.rows(x).ravel("F"), value))
            return sign * value
        root, is_exact = quadratics.root(matrix)
        self.is_exact &= is_exact
        if not root.shape[0]:
            return cp.Constant(np.zeros(node.shape))
        return sign * self._along(SQUARES, node, root @ cp.vec(x, order="F"))


def _number(constant: Any) -> Any:
    if constant.parameters():
        raise NotParametricError
    return constant.value


def _divisor(constant: Any) -> Any:
    """Return what stands under a sum of squares, if that is a constant above 0."""
    if not constant.is_constant():
        return None
    if constant.parameters() and constant.is_nonneg():
        return cp.sum(constant)
    return value if (value := float(np.sum(_number(constant)))) > 0 else None


def _is_near_constant(node: Any) -> bool:
    return node.is_constant() and not node.parameters() and np.max(abs(node.value)) <= _NEAR


def _is_selection(node: Any) -> bool:
    """Return whether an expression only picks and arranges variables' entries."""
    if isinstance(node, cp.Variable):
        return True
    arrangers = "index", "special_index", "reshape", "transpose", "Hstack", "Vstack"
    return _name(node) in arrangers and all(map(_is_selection, node.args))


def _inside_pos(node: Any) -> Any:
    """Return x if the node is max(x, 0), and else None."""
    if _name(node) == "maximum" and len(node.args) == 2:
        x, floor = node.args
        is_zero = floor.is_constant() and not floor.parameters() and floor.is_zero()
        if is_zero and x.shape == node.shape:
            return x
    return None


def _columns(rows: Indices, axis: Any) -> Indices:
    """Arrange rows with the reduced axes down each column, and the others across in F order."""
    axes = np.arange(rows.ndim) if axis is None else np.atleast_1d(axis)
    size = math.prod(rows.shape[k] for k in axes)
    return np.moveaxis(rows, tuple(axes), range(len(axes))).reshape(size, -1, order="F")
