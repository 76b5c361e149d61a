"""Trace a CVXPY cost and its constraints, through CVXPY's own parameter maps."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from leaf.general.compiler.affine import ONE, Affine, Terms, joined
from leaf.general.compiler.rewrite import NoAtomError, Rewriter
from leaf.general.compiler.traced import Atoms, Cones, Traced
from leaf.numerics.arrays import Indices, Vector


class Trace(NamedTuple):
    traced: Traced
    #: For each constraint, the rows and the factors that give each of its duals.
    duals: list[list[tuple[Indices, Any]]]
    #: Whether the Parameters' values are built in, so that new values need a new trace.
    is_frozen: bool


class _NotParametricError(Exception):
    """The maps are not affine in the Parameters."""


def trace(
    cost: Any,
    constraints: Sequence[Any],
    outputs: Sequence[Any],
    places: Mapping[int, int],
    values: Vector,
) -> Trace:
    """Trace `cost`, to be minimised. The outputs are flattened in C order, one after another.

    `places` maps each Parameter's id to its start in `values`, where it lies in C order.
    """
    try:
        return _trace(cost, constraints, outputs, places, len(values), is_frozen=False)
    except _NotParametricError:
        pass

    def freeze(node: Any) -> Any:
        if isinstance(node, cp.Parameter):
            start = places[node.id]
            return cp.Constant(values[start : start + node.size].reshape(node.shape).copy())
        if not node.parameters():
            return node
        if isinstance(node, cp.transforms.indicator):
            return cp.transforms.indicator([freeze(constraint) for constraint in node.args])
        arguments = [freeze(argument) for argument in node.args]
        if type(node).__name__ == "huber":  # its threshold is not among its arguments
            return cp.huber(arguments[0], freeze(node.M).value)
        return node.copy(arguments)

    return _trace(
        freeze(cost), [freeze(c) for c in constraints], outputs, places, len(values), is_frozen=True
    )


def _trace(
    cost: Any,
    constraints: Sequence[Any],
    outputs: Sequence[Any],
    places: Mapping[int, int],
    parameters: int,
    is_frozen: bool,
) -> Trace:
    rewriter, foreign = Rewriter(), ""
    try:
        cost, duals = rewriter.affine(cost), [rewriter.constrain(c) for c in constraints]
        constraints = []
    except NoAtomError as error:  # CVXPY turns all of it into cones instead
        rewriter, foreign, duals = Rewriter(), str(error), []
    output_rows = joined([rewriter.rows(output) for output in outputs])
    numbered = cp.constraints.Zero(cp.hstack([_flat(e) for e in rewriter.expressions]))
    problem = cp.Problem(cp.Minimize(cp.sum(cost)), [numbered, *constraints])
    if rewriter.read_parameters or (problem.parameters() and not problem.is_dpp()):
        raise _NotParametricError
    with warnings.catch_warnings(action="ignore"):  # CVXPY's advice is about its own solves
        options = {"use_quad_obj": False}
        data, _, reductions = problem.get_problem_data(cp.CLARABEL, solver_opts=options)
    stuffed, dims = data[cp.settings.PARAM_PROB], data["dims"]

    before = [c.id for c in stuffed.constraints].index(numbered.id)
    start = sum(c.size for c in stuffed.constraints[:before])
    maps = _read_maps(stuffed, problem.parameters(), places, start, rewriter.count)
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
        inequalities=joined([*rewriter.inequalities, np.arange(dims.zero, linear)]),
        atoms=atoms,
        cones=cones,
        foreign=foreign or ("a semidefinite variable" if cones else ""),
        outputs=output_rows,
        successors=np.arange(len(maps)),
    )
    if foreign:
        starts = np.cumsum([0, *(c.size for c in stuffed.constraints)])
        starts[starts < start] += rewriter.count
        first_rows = {c.id: int(row) for c, row in zip(stuffed.constraints, starts, strict=False)}
        ids = [constraint.id for constraint in constraints]
        for reduction in reductions:  # each may give a constraint a new id
            ids = [getattr(reduction, "cons_id_map", {}).get(old, old) for old in ids]
        duals = [_conic_duals(c, first_rows.get(k)) for c, k in zip(constraints, ids, strict=True)]
    return Trace(traced, duals, is_frozen)


def _conic_duals(constraint: Any, first: int | None) -> list[tuple[Indices, Any]]:
    """Find the duals of a constraint that CVXPY has made into a cone from row `first` on."""
    name, shapes = type(constraint).__name__, [dual.shape for dual in constraint.dual_variables]
    if first is None or name == "PowConeND" or (name == "PSD" and len(shapes[0]) > 2):
        return []
    if name == "PSD":  # a triangle by columns, with the off-diagonal entries times sqrt 2
        low, high = np.sort(np.indices(shapes[0]), axis=0)
        return [(first + high * (high + 1) // 2 + low, -np.where(low == high, 1, 0.5**0.5))]
    rows = first + np.arange(constraint.size)
    if name == "SOC":
        rows = rows.reshape(constraint.num_cones(), -1)
        vectors = rows[:, 1:] if constraint.axis else rows[:, 1:].T
        return [(rows[:, 0], -1.0), (vectors.reshape(shapes[1]), -1.0)]
    return [(rows[k :: len(shapes)].reshape(s, order="F"), -1.0) for k, s in enumerate(shapes)]


def _flat(expression: Any) -> Any:
    return expression if expression.ndim == 1 else cp.vec(expression, order="F")


def _read_maps(
    stuffed: Any, parameters: Sequence[Any], places: Mapping[int, int], start: int, count: int
) -> Affine:
    """Return the constraint rows, with the `count` from `start` moved first, then the objective."""
    height, size = stuffed.constr_size, stuffed.x.size
    if not {p.id for p in stuffed.parameters} <= {p.id for p in parameters}:
        raise _NotParametricError  # CVXPY has replaced a structured Parameter by its free entries
    place_of = np.full(stuffed.A.shape[1], ONE)
    for parameter in stuffed.parameters:
        order = np.arange(parameter.size).reshape(parameter.shape).ravel("F")
        first = stuffed.param_id_to_col[parameter.id]
        place_of[first : first + parameter.size] = places[parameter.id] + order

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
