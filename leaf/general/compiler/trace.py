"""Trace a CVXPY cost and its constraints, through CVXPY's own parameter maps."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from leaf.general.compiler.affine import ONE, Affine, Terms, joined
from leaf.general.compiler.derived import Derived
from leaf.general.compiler.original import Original
from leaf.general.compiler.parameters import freeze, hidden_parameters, parameter_places
from leaf.general.compiler.quadratics import is_convex
from leaf.general.compiler.rewrite import Rewriter
from leaf.general.compiler.stand_ins import with_stand_ins
from leaf.general.compiler.traced import Atoms, Cones, Quadratic, Traced
from leaf.general.errors import RefusedError
from leaf.numerics.arrays import Indices, Vector

#: The rows and the factors that give a constraint's dual, in the shape that CVXPY saves it from.
Dual = tuple[Indices, Any]


class Trace(NamedTuple):
    traced: Traced
    duals: list[Dual | None]
    #: Whether the Parameters' values are built in, so that new values need a new trace.
    is_frozen: bool
    original: Original


class _NotParametricError(Exception):
    """The maps are not affine in the Parameters."""


def trace(
    cost: Any,
    constraints: Sequence[Any],
    outputs: Sequence[Any],
    places: Mapping[int, int],
    values: Vector,
    is_part: bool = False,
    as_cones: bool = False,
    derived: Sequence[Derived] = (),
) -> Trace:
    """Trace `cost`, to be minimised. The outputs are flattened in C order, one after another.

    `places` maps each Parameter's id to its start in `values`, where it lies in C order. A part is
    for `traced.repeat`. `as_cones` takes CVXPY's own cones in place of all our atoms.
    The `derived` Parameters have places too.
    """
    given = places, len(values), is_part, as_cones
    if not any(map(hidden_parameters, [cost, *constraints])):
        with contextlib.suppress(_NotParametricError):
            return _trace(cost, constraints, outputs, *given, derived)
    cost, *rest = freeze([cost, *constraints, *outputs], places, values)
    constraints, outputs = rest[: len(constraints)], rest[len(constraints) :]
    return _trace(cost, constraints, outputs, *given, ())._replace(is_frozen=True)


def _trace(
    cost: Any,
    constraints: Sequence[Any],
    outputs: Sequence[Any],
    places: Mapping[int, int],
    parameters: int,
    is_part: bool,
    as_cones: bool,
    derived: Sequence[Derived],
) -> Trace:
    rewriter, original = Rewriter(not as_cones), Original(cost, constraints, outputs, places)
    cost, *constraints = with_stand_ins([cost, *constraints], derived)
    cost, duals = rewriter.cost(cost, not is_part), list(map(rewriter.constrain, constraints))
    output_rows = joined([rewriter.rows(output) for output in outputs])
    if not rewriter.count:
        rewriter.rows(cp.Constant([0.0]))
    numbered = cp.constraints.Zero(cp.hstack([_flat(e) for e in rewriter.expressions if e.size]))
    problem = cp.Problem(cp.Minimize(cp.sum(cost)), [numbered, *rewriter.cones])
    if rewriter.read_parameters or (problem.parameters() and not problem.is_dpp()):
        raise _NotParametricError
    _refuse_nan(problem)
    for leaf in *problem.parameters(), *problem.variables():
        vars(leaf).pop("_lazy_canonical_form", None)  # a deep copy's still has the original's id
    # CVXPY would warn that it has chosen this backend.
    backend = None if problem._supports_cpp() and problem._max_ndim() <= 2 else "SCIPY"
    try:
        with np.errstate(all="ignore"):
            data, chain, inverses = problem.get_problem_data(
                cp.CLARABEL, canon_backend=backend, solver_opts={"use_quad_obj": False}
            )
    except cp.SolverError:
        raise RefusedError(f"CVXPY has no convex cones for {rewriter.foreign}") from None
    stuffed, dims = data[cp.settings.PARAM_PROB], data["dims"]

    before = [c.id for c in stuffed.constraints].index(numbered.id)
    start = sum(c.size for c in stuffed.constraints[:before])
    maps = _read_maps(
        stuffed, parameter_places(stuffed, problem, chain.reductions, places), start, rewriter.count
    )
    # The numbered rows have moved to the front, and CVXPY's own follow in Clarabel's order.
    linear = dims.zero + dims.nonneg
    cones = _cones(dims, linear)
    atoms = tuple(
        Atoms(kind, constants, depth, rows, stuffed.var_id_to_col[v.id] + np.arange(v.size))
        for kind, constants, rows, v, depth in rewriter.atoms
    )
    traced = Traced(
        maps=maps,
        size=stuffed.x.size,
        parameters=parameters,
        objective=np.array([len(maps) - 1]),
        equalities=joined([*rewriter.equalities, np.arange(rewriter.count, dims.zero)]),
        ties=joined([*rewriter.ties, np.arange(rewriter.count, dims.zero)]),
        inequalities=joined([*rewriter.inequalities, np.arange(dims.zero, linear)]),
        edges=joined(rewriter.edges),
        atoms=atoms,
        quadratics=tuple(
            Quadratic(matrix, rows, stuffed.var_id_to_col[value.id], is_convex(matrix))
            for matrix, rows, value in rewriter.quadratics
        ),
        cones=cones,
        is_exact=rewriter.is_exact,
        foreign=rewriter.foreign or ("a semidefinite variable" if cones else ""),
        outputs=output_rows,
        successors=np.arange(len(maps)),
    )
    if any(dual is None for dual in duals):
        starts = np.cumsum([0, *(c.size for c in stuffed.constraints)])
        starts[starts < start] += rewriter.count
        first_rows = {c.id: int(row) for c, row in zip(stuffed.constraints, starts, strict=False)}
        ids = [constraint.id for constraint in constraints]
        for inverse in inverses:  # each reduction may give a constraint a new id
            ids = [getattr(inverse, "cons_id_map", {}).get(old, old) for old in ids]
        duals = [
            dual or _conic_dual(constraint, first_rows.get(new))
            for dual, constraint, new in zip(duals, constraints, ids, strict=True)
        ]
    return Trace(traced, duals, False, original)


def _conic_dual(constraint: Any, first: int | None) -> Dual | None:
    """Find the dual of a constraint that CVXPY has made into a cone from row `first` on."""
    name = type(constraint).__name__
    if first is None or name in ("RelEntrConeQuad", "OpRelEntrConeQuad"):
        return None  # CVXPY only approximates these, by other cones
    if name == "PSD":  # triangles by columns, with the off-diagonal entries times sqrt 2
        *batch, side, _ = constraint.args[0].shape
        low, high = np.sort(np.indices((side, side)), axis=0)
        firsts = first + side * (side + 1) // 2 * np.arange(math.prod(batch)).reshape(*batch, 1, 1)
        return firsts + high * (high + 1) // 2 + low, -np.where(low == high, 1, 0.5**0.5)
    rows = first + np.arange(constraint.size)
    return rows if name in ("SOC", "ExpCone") else rows.reshape(constraint.shape, order="F"), -1.0


def _refuse_nan(problem: Any) -> None:
    """CVXPY's maps drop some NaNs, so the constants themselves are searched."""
    values = [constant.value for constant in problem.constants()]
    if any(np.isnan(value.data if sparse.issparse(value) else value).any() for value in values):
        raise ValueError("the problem has a constant that is NaN")


def _flat(expression: Any) -> Any:
    return expression if expression.ndim == 1 else cp.vec(expression, order="F")


def _read_maps(stuffed: Any, place_of: Indices, start: int, count: int) -> Affine:
    """Return the constraint rows, with the `count` from `start` moved first, then the objective."""
    height, size = stuffed.constr_size, stuffed.x.size
    constraint, objective = stuffed.A.tocoo(), stuffed.q.tocoo()
    columns, rows = np.divmod(constraint.row.astype(np.int64), height)
    is_numbered = (start <= rows) & (rows < start + count)
    # Clarabel's zero cone has its rows negated.
    signs = np.where(is_numbered, -1.0, 1.0)
    rows = np.where(is_numbered, rows - start, np.where(rows < start, rows + count, rows))
    columns = joined([columns, objective.row])
    terms = Terms(
        joined([rows, np.full(objective.nnz, height)]),
        np.where(columns == size, ONE, columns),
        place_of[joined([constraint.col, objective.col])],
        joined([signs * constraint.data, objective.data], float),
    )
    is_offset = (terms.columns == ONE) & (terms.rows < height)  # only a limit may be infinite
    if np.isnan(terms.coefficients).any() or np.isinf(terms.coefficients[~is_offset]).any():
        raise ValueError("the problem has a coefficient that is infinite or NaN")
    return Affine.from_terms(height + 1, terms)


def _cones(dims: Any, start: int) -> tuple[Cones, ...]:
    listed: list[Any] = [("SecondOrderConeT", (size,), size) for size in dims.soc]
    listed += [("PSDTriangleConeT", (side,), side * (side + 1) // 2) for side in dims.psd]
    listed += [("ExponentialConeT", (), 3)] * dims.exp
    listed += [("PowerConeT", (alpha,), 3) for alpha in dims.p3d]
    listed += [("GenPowerConeT", (tuple(alphas), 1), len(alphas) + 1) for alphas in dims.pnd]
    firsts: dict[Any, list[int]] = {key: [] for key in listed}
    for key in listed:
        firsts[key].append(start)
        start += key[2]
    return tuple(
        Cones(name, arguments, np.add.outer(np.arange(size), found))
        for (name, arguments, size), found in firsts.items()
    )
