"""Clarabel finishes what ADMM cannot. Its answer is checked, and sought again in other units."""

import math
import time
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from leaf.admm.request import Request
from leaf.admm.state import FEASIBILITY, relative_gap
from leaf.general.check.measuring import Measurement, measure
from leaf.general.compiler.layout import Layout
from leaf.general.fallback import conic as forms
from leaf.numerics.arrays import Vector
from leaf.numerics.jit import interpreted
from leaf.result import Status

#: Clarabel's multipliers are a bound if cancellation leaves this share of their equation's terms.
_ROUNDING = 1e-8
#: What is left is charged as if the optimum lay this many times further out than the answer.
_FURTHER = 3.0
#: A row's typical move is overstated where the cost barely holds it, and Clarabel's residuals grow
#: with it. So only this share of it counts towards a constraint's scale.
_OF_SIZES = 1e-3
_LINEAR = ("ZeroConeT", "NonnegativeConeT")


class Finish(NamedTuple):
    #: CONVERGED if the answer passed its checks, and ITERATION_LIMIT if none did.
    status: Status
    iterations: int
    plan: Vector | None = None
    objective: float = math.nan
    bound: float = -math.inf
    gap: float = math.inf
    violation: float = math.inf
    #: A multiplier for each of the Layout's rows.
    duals: Vector = np.zeros(0)


class Conic(NamedTuple):
    P: Any
    c: Vector
    G: Any
    h: Vector
    cones: list[Any]


class _Answer(NamedTuple):
    status: str
    iterations: int
    x: Vector
    duals: Vector
    #: The largest distance of a row from its cone, and the same as a share of that cone's scale.
    violation: float
    excess: float


def finish(
    layout: Layout,
    measured: Measurement,
    first: Vector,
    request: Request,
    limit: int,
    is_feasible: bool,
) -> Finish:
    """Solve the loaded problem. `is_feasible` says that a feasible point is known to exist.

    The `first` plan gives the first units.
    """
    plan, spreads = np.nan_to_num([first, measured.usual.variables], posinf=0, neginf=0)
    natural = np.abs(plan) + spreads
    natural[natural == 0] = 1.0
    units, centre, spent = natural, np.zeros(len(plan)), 0
    best, size = Finish(Status.ITERATION_LIMIT, 0), measured.usual.costs.first or 1.0
    for attempt in range(4):
        if spent >= limit or request.is_spent(0):
            break
        sizes = abs(layout.matrix()) @ units + np.abs(layout.program.rows.offsets.values)
        form = forms.Conic(
            layout, np.where(sizes > 0, sizes, 1.0), forms.numbers_in_use(layout.program)
        )
        c, h = form.vectors()
        conic = Conic(form.P, c, form.G, h, form.runs)
        if not np.isfinite([conic.G.sum(), conic.P.sum(), conic.h.sum(), conic.c.sum()]).all():
            raise ValueError("the problem has a coefficient that is infinite or NaN")
        answer = _solve(conic, units, centre, size, request, limit - spent)
        spent += answer.iterations
        if answer.status in ("DualInfeasible", "PrimalInfeasible") and not is_feasible:
            # A badly scaled cost can fake either verdict, so the constraints are tried alone.
            bare = conic._replace(P=0 * conic.P, c=0 * conic.c)
            check = _solve(bare, units, centre, 1.0, request, 200)
            is_feasible = check.status == "Solved" and answer.status == "PrimalInfeasible"
            if check.status != "Solved":
                answer = check._replace(x=np.nan * check.x)
        if answer.status == "DualInfeasible" and not layout.program.is_positive:
            ray = answer.x[: len(plan)] - centre
            if _keeps_falling(layout, measured, plan, ray / np.abs(ray / natural).max()):
                return Finish(Status.UNBOUNDED, spent)
        if answer.status == "PrimalInfeasible" and not is_feasible and best.plan is None:
            return Finish(Status.INFEASIBLE, spent)
        is_point = "Infeasible" not in answer.status and np.isfinite(answer.x).all()
        if is_point:
            found = _check(layout, measured, conic, answer, request)
            if found.plan is not None and not found.gap > best.gap:
                best = found._replace(duals=form.row_duals(answer.duals, measured.values))
            if best.status is Status.CONVERGED and (best.bound > -math.inf or not request.prove):
                break
        if is_point and attempt != 2:  # a cost far below its terms needs them cancelled first
            x = answer.x[: len(plan)]
            units = np.maximum(np.abs(x), 1e-3 * units)
            centre = x if found.plan is not None else centre
            size = (
                max(abs(found.objective), 1e-9 * size, 1e-200)
                if np.isfinite(found.objective)
                else size
            )
        else:
            units, centre = np.ones(len(plan)) if attempt % 2 == 0 else 1e4 * natural, 0 * centre
            size = 1.0 if attempt % 2 == 0 else 1e8 * size
    return best._replace(iterations=spent)


def _keeps_falling(layout: Layout, measured: Measurement, start: Vector, ray: Vector) -> bool:
    """Check Clarabel's ray, of one natural unit, against the true cost far along it."""
    costs = []
    for length in 1e3, 1e6:
        measured.plan[:] = start + length * ray
        measure(layout.program, measured, False)
        costs.append(measured.found.cost)
    return bool(costs[1] < costs[0])


def _solve(
    conic: Conic, units: Vector, centre: Vector, size: float, request: Request, limit: int
) -> _Answer:
    """Solve for (x - centre) / units, with the cost over `size` and each cone's rows near 1."""
    added = len(conic.c) - len(units)
    units, centre = np.pad(units, (0, added), constant_values=1), np.pad(centre, (0, added))
    scales, cones, start = abs(conic.G) @ units + np.abs(conic.h), [], 0
    for name, arguments, height, count in conic.cones:
        rows = scales[start : start + height * count].reshape(count, height)
        rows[:] = rows.max(axis=1, keepdims=True)
        kind, start = getattr(clarabel, name), start + height * count
        cones += [kind(count)] if name in _LINEAR else [kind(*arguments)] * count
    scales[scales == 0] = 1.0

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.max_iter = False, 1, min(limit, 200)
    settings.time_limit = max(request.deadline - time.perf_counter(), 1e-9)
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = 1e-10
    found = clarabel.DefaultSolver(
        sparse.triu(_scaled(conic.P, units / size, units), format="csc"),
        (conic.c + conic.P @ centre) * units / size,
        _scaled(conic.G, -1 / scales, units),
        (conic.h + conic.G @ centre) / scales,
        cones,
        settings,
    ).solve()
    with np.errstate(all="ignore"):
        x = centre + units * found.x
        misses = np.abs(conic.G @ x + conic.h - scales * found.s)
        duals, excess = size * np.array(found.z) / scales, misses / scales
    violations = float(misses.max(initial=0)), float(excess.max(initial=0))
    return _Answer(str(found.status), found.iterations, x, duals, *violations)


def _scaled(matrix: Any, left: Vector, right: Vector) -> Any:
    entries = matrix.tocoo()
    data = entries.data * left[entries.row] * right[entries.col]
    return sparse.csc_matrix((data, (entries.row, entries.col)), matrix.shape)


@np.errstate(all="ignore")
def _check(
    layout: Layout, measured: Measurement, conic: Conic, answer: _Answer, request: Request
) -> Finish:
    """Measure the plan from the user's numbers, and bound the cost by Clarabel's multipliers."""
    x, y, found = answer.x, answer.duals, measured.found
    measured.plan[:] = x[: layout.variables]
    sizes = measured.usual.rows.copy()
    measured.usual.rows[:] *= _OF_SIZES
    measure(layout.program, measured, False)
    measured.usual.rows[:] = sizes
    objective, violation, excess = found.cost, found.violation, found.excess
    if layout.cones:  # no atom measures these, and their variables have no other scale
        violation, excess = max(violation, answer.violation), answer.excess
    if not (excess <= FEASIBILITY and objective < math.inf):
        return Finish(Status.ITERATION_LIMIT, 0, objective=objective)

    curved = conic.P @ x
    extents = np.abs(x) + np.pad(
        measured.usual.variables, (0, len(x) - layout.variables), constant_values=1e-3
    )
    left = np.abs(curved + conic.c - conic.G.T @ y) @ extents
    terms = (abs(conic.P) @ np.abs(x) + np.abs(conic.c) + abs(conic.G).T @ np.abs(y)) @ extents
    # The Lagrangian at x, from the measured squares, which have lost nothing to cancellation.
    lowest = _conic_cost(layout, conic, x) - y @ (conic.G @ x + conic.h) - _FURTHER * left
    is_bound = left <= _ROUNDING * terms
    if layout.program.is_positive:
        constant = layout.program.rows.offsets.values[layout.program.at.objective]
        if not lowest > constant:
            lowest, is_bound = constant, True
    # A plan just outside its constraints may cost less than the optimum, by the multipliers' price.
    lowest, error = min(lowest, objective), abs(objective - lowest)
    floor = max(found.floor, 1e-6 * terms if layout.cones else 0.0)
    gap = interpreted(relative_gap)(objective, objective - error, floor)
    status = Status.CONVERGED if gap <= request.target else Status.ITERATION_LIMIT
    plan, bound = measured.plan.copy(), float(lowest) if is_bound else -math.inf
    return Finish(status, 0, plan, objective, bound, float(gap), violation)


def _conic_cost(layout: Layout, conic: Conic, x: Vector) -> float:
    program, at, count = layout.program, layout.program.at, layout.variables
    values = layout.matrix() @ x[:count] + program.rows.offsets.values
    weights = program.square_weights.values * (
        np.diff(program.rows.starts)[at.squares : at.equalities] < 2
    )
    added = (conic.c + 0.5 * conic.P @ x)[count:] @ x[count:]
    return float(weights @ values[at.squares : at.equalities] ** 2 + values[at.objective] + added)
