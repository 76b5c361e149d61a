"""Bring the working arrays up to date with new parameters, penalties or margins."""

import math

from leaf.general.linear.kkt import factorise
from leaf.general.program import Program, Rows, Sections, refresh
from leaf.general.splitting import workspace as t
from leaf.general.splitting.workspace import Projection, Tables
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Vector
from leaf.numerics.jit import kernel

#: ADMM's plan is feasible if no constraint is broken by more than this share of its scale.
TOLERANCE = 1e-8
#: A constraint's scale is the size of its terms, plus this share of how far it typically moves.
SIZE_SHARE = 0.01
#: A margin takes at most this share of a box.
_WIDEST = 0.1
#: An inequality with no variables has no scale, and holds if it misses by less than this.
_ROUNDING = 1e-9


@kernel
def load(program: Program, weights: Vector, tables: Tables, parameters: Vector) -> bool:
    """Work out the Program's numbers, and return whether the factor needs renewing."""
    at, previous, numbers = program.at, tables.parameters, program.numbers.values
    changed = refresh(program.rows.entries, parameters, previous)
    refresh(program.rows.offsets, parameters, previous)
    refresh(program.lumps.data, parameters, previous)
    if refresh(program.numbers, parameters, previous) or previous[-1] != 1:
        _load_scalars(program, tables)
        of_squares = numbers[len(numbers) - (at.equalities - at.squares) :]
        for i in range(len(of_squares)):
            changed = changed or weights[at.squares + i] != 2.0 * of_squares[i]
            weights[at.squares + i] = 2.0 * of_squares[i]
    la.copy(parameters, previous)
    return changed


@kernel
def _load_scalars(program: Program, tables: Tables) -> None:
    count, numbers, scalars = program.at.groups, program.numbers.values, tables.scalars
    for i in range(count):
        weight = numbers[count + i]
        scalars[t.KINK, i] = -numbers[i]
        scalars[t.LOW, i] = weight * program.kinks[0, i] if weight else 0.0
        scalars[t.HIGH, i] = weight * program.kinks[1, i] if weight else 0.0
        scalars[t.MU, i] = program.kinks[2, i] / weight if weight else 0.0
        scalars[t.LOWER, i], scalars[t.UPPER, i] = -math.inf, math.inf
    for k in range(len(program.side_rows)):
        i, factor = program.side_rows[k], program.side_factors[k]
        is_constant = program.rows.starts[i] == program.rows.starts[i + 1]
        if is_constant and -_ROUNDING < numbers[2 * count + k] < 0:
            numbers[2 * count + k] = 0.0
        limit = -numbers[2 * count + k] / factor
        if factor > 0:
            scalars[t.LOWER, i] = max(scalars[t.LOWER, i], limit)
        else:
            scalars[t.UPPER, i] = min(scalars[t.UPPER, i], limit)


@kernel
def refactor(rows: Rows, at: Sections, projection: Projection, tables: Tables) -> None:
    """Factor for the penalties in the Kkt's weights."""
    factorise(rows, projection.kkt)
    for row in range(at.squares):
        root = math.sqrt(projection.kkt.weights[row])
        tables.rows[t.ROOT, row], tables.rows[t.INVERSE, row] = root, 1.0 / root
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            scaled = root * rows.entries.values[entry]
            projection.gather.values[projection.places[0, entry]] = scaled
            projection.spread.values[projection.places[1, entry]] = scaled


@kernel
def use_base(rows: Rows, at: Sections, projection: Projection, tables: Tables, anew: bool) -> None:
    """Go back to the BASE penalties, by a new factor that is then saved, or by the saved one."""
    kkt, base = projection.kkt, tables.rows[t.BASE][: at.squares]
    la.copy(base, kkt.weights)
    if anew:
        refactor(rows, at, projection, tables)
    sweeps, start = (kkt.forward.values, kkt.backward.values), 0
    for live in (*sweeps, projection.gather.values, projection.spread.values, kkt.weights):
        saved, start = projection.saved[start:][: len(live)], start + len(live)
        la.copy(live if anew else saved, saved if anew else live)
    for i in range(len(base)):
        root = math.sqrt(base[i])
        tables.rows[t.ROOT, i], tables.rows[t.INVERSE, i] = root, 1.0 / root
    tables.notes[t.IS_ADAPTED] = 0.0


@kernel
def prepare(rows: Rows, at: Sections, projection: Projection, tables: Tables) -> None:
    """Fill in all that follows from the numbers and the penalties, but for the margins."""
    kkt, constant, offsets = projection.kkt, projection.constant, rows.offsets.values
    la.fill(constant, 0.0)
    for row in range(at.groups, at.objective + 1):
        pull = 1.0 if row == at.objective else kkt.weights[row] * offsets[row]
        if pull != 0:
            for entry in range(rows.starts[row], rows.starts[row + 1]):
                constant[kkt.places[rows.columns[entry]]] -= pull * rows.entries.values[entry]
    multipliers = kkt.places[len(kkt.places) - (at.objective - at.equalities) :]
    for k in range(len(multipliers)):
        constant[multipliers[k]] = -offsets[at.equalities + k]
    roots, scalars = tables.rows[t.ROOT], tables.scalars
    for i in range(at.squares):
        tables.rows[t.OFFSET, i] = roots[i] * offsets[i]
    for i in range(at.groups):
        root, inverse = roots[i], tables.rows[t.INVERSE, i]
        scalars[t.SCALED_KINK, i] = root * scalars[t.KINK, i]
        scalars[t.GAIN, i] = 1.0 / (1.0 + scalars[t.MU, i] * root * root)
        scalars[t.SCALED_LOW, i] = inverse * scalars[t.LOW, i]
        scalars[t.SCALED_HIGH, i] = inverse * scalars[t.HIGH, i]


@kernel
def tighten(tables: Tables, tightness: float) -> None:
    """Set every margin, so that the projected iterate meets the true constraints early."""
    rows, scalars = tables.rows, tables.scalars
    tables.notes[t.TIGHTNESS] = tightness
    margins, reaches = rows[t.MARGIN], rows[t.REACH]
    for i in range(len(margins)):
        margins[i] = tightness * reaches[i]
    for i in range(scalars.shape[1]):
        lower, upper, root = scalars[t.LOWER, i], scalars[t.UPPER, i], rows[t.ROOT, i]
        margin = margins[i] = min(margins[i], _WIDEST * max(upper - lower, 0.0))
        scalars[t.TIGHT_LOWER, i] = root * (lower + margin)
        scalars[t.TIGHT_UPPER, i] = root * (upper - margin)
        slack = TOLERANCE * rows[t.SIZE, i] if reaches[i] > 0 else math.inf
        scalars[t.LOOSE_LOWER, i] = root * (lower - slack - 2 * TOLERANCE * abs(lower))
        scalars[t.LOOSE_UPPER, i] = root * (upper + slack + 2 * TOLERANCE * abs(upper))
