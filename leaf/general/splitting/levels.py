"""Scale the chosen penalties as the data drift, since choosing them anew takes milliseconds.

A good penalty is (cost) / (size of the argument)^2. Both are read off a solve's first plan, and the
level is their ratio over what it was when the penalties were chosen. So it rises as a cost of norms
nears its set-point, and stays at 1 for a cost of squares.
"""

import numpy as np

from leaf.general.check.point import Point
from leaf.general.program import Program
from leaf.general.splitting.guesses import Guesses
from leaf.general.tuning import Tuning
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Indices, Vector
from leaf.numerics.jit import kernel
from leaf.numerics.structs import Record, Struct, record
from leaf.numerics.vecmath import clamp, exp, log


@record
class Now(Record):
    level: float
    #: What `stiffness` gave when the penalties were chosen.
    reference: float
    #: Whether the factor is that of the chosen penalties themselves.
    is_first: bool


class Levels(Struct):
    #: The chosen penalties, at the present level.
    penalties: Vector
    #: By what factor each penalty has adapted since.
    adapted: Vector
    now: Now


def new_levels(program: Program) -> Levels:
    return Levels(np.zeros(program.at.squares), np.zeros(program.at.squares), Now())


@kernel
def stiffness(program: Program, guesses: Guesses, point: Point, far: float) -> float:
    """Return a measured point's cost over its squared distance from the costs' lowest points."""
    at, scalars, values = program.at, program.scalars, point.values
    linear = point.terms[at.objective] - abs(program.rows.offsets.values[at.objective])
    distance = point.found.squares
    for i in range(at.heavy):
        lowest = scalars.centre[i] if i < at.groups else guesses.anchors[i]
        distance += guesses.penalties[i] * (values[i] - lowest) ** 2 * guesses.attracts[i]
    if guesses.choice.is_attracted:
        return (point.found.magnitude - linear) / distance
    # A linear cost has no lowest point, so its slopes are set against the constraints' numbers.
    slopes, sizes, rows = la.total(scalars.high), 0.0, program.rows
    for entry in range(rows.starts[at.objective], rows.starts[at.objective + 1]):
        slopes += abs(rows.entries.values[entry])
    for offsets in rows.offsets.values[: at.objective], program.sides.offsets.values:
        for offset in offsets:
            sizes += abs(offset) if abs(offset) < far else 0.0
    return slopes / sizes


@kernel
def set_penalties(
    guesses: Guesses,
    levels: Levels,
    level: float,
    sources: Indices,
    penalties: Vector,
    tuning: Tuning,
) -> None:
    """Move to a level. Each penalty keeps a part of what its source has adapted by."""
    of_sides = level**tuning.side_following if level > 1 else level  # they are idle at a set-point
    most = tuning.carried_range
    for i in range(len(sources)):
        levels.adapted[i] = clamp(penalties[i] / levels.penalties[i], 1 / most, most)
    for i in range(len(sources)):
        scaled = guesses.penalties[i] * (level if guesses.attracts[i] else of_sides)
        levels.penalties[i] = scaled if scaled < guesses.ceilings[i] else guesses.ceilings[i]
    for i in range(len(sources)):
        carried = exp(tuning.carried_power * log(levels.adapted[sources[i]]))
        penalties[i] = levels.penalties[i] * carried
    levels.now.level = level
