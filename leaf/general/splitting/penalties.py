"""Choose each row's penalty, in a way that no change of units moves.

A good penalty is (size of the multiplier) / (size of the argument). Both come from a least-squares
model of the problem: its plan gives the size of the cost, and its covariance how far each row
moves.
"""

from typing import NamedTuple

import numpy as np

from leaf.general.atoms import kinds
from leaf.general.check.measuring import measure
from leaf.general.compiler.layout import Layout
from leaf.general.linear.kkt import factorise, solve
from leaf.general.splitting import workspace as t
from leaf.general.splitting.form import GeneralForm
from leaf.numerics.arrays import Flags, Matrix, Vector
from leaf.numerics.jit import unchecked

#: A kinked cost's penalty as a multiple of slope / size; and a constraint's, alone or on such a
#: cost's argument, as a multiple of the stiffness that the rest of the problem gives its row.
_OF_COST, _OF_SIDE, _OF_BOTH = 0.25, 0.6, 1.6
#: A constraint on several variables, such as a rate limit, does best with this much more.
_OF_SEVERAL = 4.0
#: In the model, how firmly a box holds its row, and how firmly any other constraint does.
_BOX_HOLD, _WEAK_HOLD = 0.5, 0.1
#: A box has at least this share of the stiffness that the costs lend its row.
_LEAST_HOLD = 1e-3
#: Random right-hand sides, from whose solutions the covariance is estimated.
_PROBES = 24
_ROUNDS, _CROWD = 8, 4

factorise, solve, measure = unchecked(factorise), unchecked(solve), unchecked(measure)


class _Shapes(NamedTuple):
    """What each iterated row's atom says of its own scale."""

    #: The cost's steepest slope and its largest curvature; 0 without a cost, and else maybe inf.
    slopes: Vector
    curvatures: Vector
    #: For a cost w |x|^p, its weight and p; else NaN.
    weights: Vector
    powers: Vector
    #: The distance to the row's constraint from z = 0, or 0.
    extents: Vector
    is_pulling: Flags
    is_box: Flags


def _shapes(form: GeneralForm) -> _Shapes:
    program, scalars, at = form.program, form.tables.scalars, form.program.at
    slopes, curvatures, extents = np.zeros((3, at.squares))
    weights, powers = np.full((2, at.squares), np.nan)
    slopes[: at.groups] = np.maximum(-scalars[t.LOW], scalars[t.HIGH])
    curvatures[: at.groups] = 1 / scalars[t.MU]
    sides = np.abs([scalars[t.LOWER], scalars[t.UPPER], scalars[t.KINK]])
    width = scalars[t.UPPER] - scalars[t.LOWER]
    farthest = np.where(np.isfinite(sides), sides, 0).max(axis=0)
    extents[: at.groups] = np.where(np.isfinite(width) & (width > 0), width / 2, farthest)
    extents[at.groups :] = np.abs(program.rows.offsets.values[at.groups : at.squares])
    is_pulling = np.zeros(at.squares, bool)
    is_pulling[: at.groups] = scalars[t.LOW] < 0
    for (kind, role, size, count, first, partner), (p, *_) in zip(
        program.groups.tolist(), program.constants, strict=False
    ):
        span = slice(first, first + size * count)
        partners = np.tile(program.numbers.values[partner : partner + count], size)
        if role == kinds.BALL:
            extents[span] = np.abs(partners) ** (0.5 if kind == kinds.SQUARES else 1)
            extents[span] = np.nan_to_num(extents[span], posinf=0)
        elif role == kinds.COST:
            is_pulling[span] = partners > 0
            if kind in (kinds.ABS_POWER, kinds.POWER, kinds.MINUS_LOG, kinds.X_LOG_X):
                weights[span] = partners
                powers[span] = {kinds.MINUS_LOG: 0.0, kinds.X_LOG_X: 1.0}.get(kind, p)
            else:
                slopes[span] = np.inf if kind == kinds.EXP else partners
                is_smooth = kind in (kinds.LOG_SUM_EXP, kinds.LOGISTIC)
                curvatures[span] = partners / 3 if is_smooth else np.inf
    return _Shapes(
        slopes,
        curvatures,
        weights,
        powers,
        extents,
        is_pulling,
        np.pad(np.isfinite(width), (0, at.squares - at.groups)),
    )


class _Model:
    """The least-squares model: weighted rows, pulled towards targets, subject to A z = b."""

    def __init__(self, layout: Layout, form: GeneralForm) -> None:
        self.form, self.at, self.kkt = form, form.program.at, form.projection.kkt
        self.matrix = layout.matrix()[: self.at.objective + 1]
        self.squared = self.matrix.multiply(self.matrix)
        self.transposed = self.matrix.T.tocsr()
        self.offsets = form.program.rows.offsets.values[: self.at.objective + 1]
        self.variables, self.multipliers = np.split(self.kkt.places, [layout.variables])

    def factorise(self, penalties: Vector) -> None:
        self.kkt.weights[: self.at.squares] = penalties
        factorise(self.form.program.rows, self.kkt)

    def _solve(self, pull: Vector, right: Vector | float) -> Vector:
        x = self.kkt.x
        x[:] = 0.0
        x[self.variables], x[self.multipliers] = pull, right
        solve(self.kkt.forward, self.kkt.backward, x)
        return x[self.variables]

    def size_of_cost(self, targets: Vector) -> float:
        """Measure the plan that comes nearest to the targets, and return its cost's size."""
        misses = np.pad(targets, (0, len(self.offsets) - len(targets))) - self.offsets
        pulls = np.append(self.kkt.weights * misses[:-1], -1.0)
        tables = self.form.tables
        right = -self.offsets[self.at.equalities : -1]
        tables.columns[t.PLAN] = self._solve(self.transposed @ pulls, right)
        measure(self.form.program, tables, True)
        return float(tables.notes[t.BULK])

    def spread_softness(self, penalties: Vector) -> Vector:
        """Return 1 / (the stiffness that these penalties lend each row through its variables).

        Stiffness passes on through the equalities and the rows with no penalty. A row that it
        never reaches gets 0.
        """
        squared = self.squared[: self.at.objective]
        weights = self.kkt.weights.copy()
        weights[: len(penalties)], weights[self.at.equalities :] = penalties, 0.0
        softness = _inverse(squared.T @ weights)
        for _ in range(8):
            if softness.all():
                break
            lent = _inverse(squared.T @ _inverse(squared @ softness))
            softness = np.where(softness > 0, softness, lent)
        return (squared @ softness)[: len(penalties)]

    def draw(self) -> Matrix:
        """Return plans, as columns, whose covariance is the inverse of the model's Hessian."""
        roots = np.zeros(len(self.offsets))
        roots[: self.at.equalities] = np.sqrt(self.kkt.weights[: self.at.equalities])
        signs = np.random.default_rng(0).integers(2, size=(len(roots), _PROBES), dtype=np.int8)
        pulls = self.transposed @ (roots[:, None] * (2 * signs - 1))
        return np.transpose([self._solve(pull, 0.0) for pull in pulls.T])


def _inverse(values: Vector) -> Vector:
    return np.where(values > 0, 1 / values, 0.0)


def _by_atom(layout: Layout, values: Vector) -> Vector:
    """Give each row the mean over its atom."""
    owners = layout.owners
    return np.bincount(owners, values)[owners] / np.bincount(owners)[owners]


def _shares(layout: Layout, model: _Model, shapes: _Shapes) -> Vector:
    """Return each row's share of the cost, with a mean of 1. A crowd on one block shares as one."""
    pattern = model.matrix[: model.at.squares] != 0
    fingerprints = pattern @ np.random.default_rng(0).random(layout.variables)
    _, found, crowds = np.unique(fingerprints, return_inverse=True, return_counts=True)
    shares = _by_atom(layout, np.minimum(_CROWD / crowds[found], 1.0))
    is_cost = shapes.is_pulling | (shapes.slopes > 0)
    return shares / shares[is_cost].mean() if is_cost.any() else shares


def _of_costs(shapes: _Shapes, level: Vector, guesses: Vector) -> tuple[Vector, Vector]:
    """Return the penalty and the argument at which each row's cost is about `level`."""
    typical = (level / shapes.weights) ** (1 / shapes.powers)
    typical = np.where(np.isin(shapes.powers, (0, 1)), guesses, typical)
    of_slopes = np.minimum(shapes.slopes**2 / level, shapes.curvatures)
    of_slopes = np.where(
        np.isinf(of_slopes), level, of_slopes
    )  # an exponential's curvature is its value
    of_powers = shapes.weights * typical ** (shapes.powers - 2)
    return np.where(np.isnan(shapes.powers), of_slopes, of_powers), typical


def _first_level(shapes: _Shapes, guesses: Vector) -> float:
    """Return a typical atom's cost at a distance like that of the constraints."""
    costs = np.fmin(shapes.slopes * guesses, shapes.curvatures * guesses**2)
    costs = np.where(np.isnan(shapes.powers), costs, shapes.weights * guesses**shapes.powers)
    costs = costs[np.isfinite(costs) & (costs > 0)]
    return float(np.median(costs)) if len(costs) else 1.0


def _settle(
    layout: Layout, model: _Model, shapes: _Shapes, of_lumps: Vector
) -> tuple[Vector, float]:
    """Bring the model, and the size of an atom's cost in its plan, to agree.

    Returns the model's penalties, for which it is left factored, and the size of the whole cost.
    """
    at, (rows, scalars, *_) = model.at, model.form.tables
    has_extent, is_fixed = shapes.extents > 0, np.arange(at.squares) >= at.lumps
    of_extents = _by_atom(layout, np.where(has_extent, shapes.extents**-2.0, 0.0))
    guesses = np.where(of_extents > 0, 1 / of_extents, model.spread_softness(of_extents)) ** 0.5
    guesses = _by_atom(layout, np.where(guesses > 0, guesses, 1.0))  # or else the user's units
    shares = _shares(layout, model, shapes)
    of_sides = shares * np.where(shapes.is_box, _BOX_HOLD, _WEAK_HOLD) / guesses**2
    crowding = min(1.0, layout.variables / max(1, (~shapes.is_pulling & ~shapes.is_box).sum()))
    linear = model.matrix[[at.objective]].nnz
    atoms = len(np.unique(layout.owners[shapes.is_pulling | (shapes.slopes > 0)]))
    atoms = max(1, atoms + linear + at.equalities - at.lumps)

    level = first_level = _first_level(shapes, guesses)
    model.form.tables.notes[t.PLAIN_COST] = first_level * atoms
    targets, is_pulling = model.offsets[: at.squares].copy(), shapes.is_pulling.copy()
    for attempt in range(_ROUNDS + 1):
        level = first_level if attempt == _ROUNDS else level  # the cost is on its way to zero
        of_costs, typical = _of_costs(shapes, level * shares, guesses)
        penalties = np.where(is_pulling, of_costs, 0.0)
        penalties[is_fixed] = of_lumps
        # Near a set-point a box is far away, and would leave its variable all but unheld.
        least = _LEAST_HOLD * _inverse(_by_atom(layout, model.spread_softness(penalties)))
        is_held = shapes.is_box & ~is_pulling & ~is_fixed
        penalties[is_held] = np.maximum(level * of_sides, least)[is_held]
        # Any other row should disturb the plan little, so it takes a share of that stiffness.
        lent = _WEAK_HOLD * crowding * _inverse(_by_atom(layout, model.spread_softness(penalties)))
        penalties = np.select([penalties > 0, lent > 0], [penalties, lent], level * of_sides)
        rows[t.ANCHOR, : at.lumps] = np.where(shapes.powers <= 1, typical, 0.0)[: at.lumps]
        rows[t.ANCHOR, : at.groups] = scalars[t.KINK]
        targets = np.where(is_pulling | is_fixed, rows[t.ANCHOR, : at.squares], targets)
        targets[: at.groups] = targets[: at.groups].clip(scalars[t.LOWER], scalars[t.UPPER])
        model.factorise(penalties)
        cost = model.size_of_cost(np.nan_to_num(targets, posinf=0, neginf=0))
        if attempt == _ROUNDS or not 0 < cost < np.inf:
            cost = level * atoms
        change = cost / atoms / level
        if attempt > 0 and 0.6 < change < 1.6:
            break
        level *= change**0.5 if linear else change
        # Constraints stop pulling once they are met, and a hinge that is crossed starts to.
        targets = np.nan_to_num(rows[t.VALUE, : at.squares], posinf=0, neginf=0)
        is_pulling[: at.groups] |= (targets[: at.groups] > scalars[t.KINK]) & (scalars[t.HIGH] > 0)
    return penalties, cost


@np.errstate(all="ignore")
def choose(layout: Layout, form: GeneralForm, of_lumps: Vector) -> Vector:
    """Return the penalties for the loaded numbers, and fill in the tables' sizes."""
    at, (rows, _, columns, notes, *_) = form.program.at, form.tables
    shapes, model, iterated = _shapes(form), _Model(layout, form), slice(at.squares)
    penalties, cost = _settle(layout, model, shapes, of_lumps)

    # A row's leverage is its variance in the model. The cost is shared among the free directions.
    plans = model.draw()
    leverages = np.mean((model.matrix[: at.equalities] @ plans) ** 2, axis=1)
    energy = cost / max(1.0, model.kkt.weights[: at.equalities] @ leverages)
    softness = _inverse(model.squared[: at.objective].T @ model.kkt.weights)
    # A row that the equalities fix has none. It gets what it would have without them.
    free = _by_atom(layout, model.squared[iterated] @ softness)
    free = np.where(free > 0, free, 1 / penalties)
    own = _by_atom(layout, leverages[iterated])
    is_moving = own > 1e-13 * free
    own = np.where(is_moving, np.maximum(own, 1e-6 * free), free)
    sizes = np.nan_to_num(np.sqrt(energy * own), posinf=0)

    has_several = _by_atom(layout, np.diff(model.matrix.indptr)[iterated]) > 1
    of_sides = np.where(has_several, _OF_SEVERAL, 1.0) * _OF_SIDE / own
    of_slopes = np.fmin(_OF_COST * shapes.slopes / sizes, shapes.curvatures)
    is_hinge, is_fixed = ~shapes.is_pulling & (shapes.slopes > 0), np.arange(at.squares) >= at.lumps
    chosen = np.select(
        [is_fixed, is_hinge, ~shapes.is_pulling, np.isinf(of_slopes) | (shapes.slopes == 0)],
        [penalties, np.fmin(of_slopes, of_sides), of_sides, penalties],
        of_slopes,
    )
    is_both = layout.tightened & (shapes.slopes > 0)
    chosen[is_both] = np.fmax(chosen, _OF_BOTH / own)[is_both]

    spreads = np.sqrt(energy * np.maximum(np.mean(plans**2, axis=1), softness))
    columns[t.SPREAD] = np.where((spreads > 0) & (spreads < np.inf), spreads, 1.0)
    rows[t.SIZE] = abs(model.matrix) @ columns[t.SPREAD]
    rows[t.SIZE, iterated], rows[t.REACH, iterated] = sizes, sizes * layout.tightened * is_moving
    rows[t.PULLS, iterated] = shapes.is_pulling | is_fixed
    notes[t.REFERENCE] = -cost
    has_linear = model.matrix[[at.objective]].nnz > 0
    notes[t.RESCALES] = has_linear or (shapes.is_pulling | is_hinge).any()
    # An atom's prox, and so the bound, is right only if its rows share one penalty.
    return np.where((chosen > 0) & (chosen < np.inf), chosen, penalties)[layout.owners]
