"""The working arrays of a solve, and the names of their rows.

The loop iterates on the rows' values times the square roots of their penalties, so that its
Euclidean steps are right whatever the units. "Scaled" means in those coordinates.
"""

from typing import NamedTuple

import leaf.numerics.jit  # noqa: F401 (makes this file part of the cache's key)
from leaf.general.linear.kkt import Kkt
from leaf.numerics.arrays import Indices, Matrix, Vector
from leaf.numerics.bands import Bands

# Tables.rows, which has a column for each of the Program's rows up to the objective.
ROOT, INVERSE = 0, 1  # the square root of the penalty, and 1 over that
SIZE = 2  # how far the row typically moves
REACH, MARGIN = 3, 4  # a constraint's margin for notes[TIGHTNESS] = 1, and the margin in use
ANCHOR, PULLS = 5, 6  # where a cost pulls the first plan to, and 1 if the row has such a cost
ABSORBS = (
    7  # the row's weight in the bound's linear system, as a share of its penalty; or see `bound`
)
VALUE, TERMS = 8, 9  # at the plan: the row's value, and the sum of the sizes of its terms
POINT, DUAL = 10, 11  # the prox's answer, and the multiplier
OLD_POINT, OLD_DUAL = 12, 13  # the same some iterations ago
OFFSET = 14  # scaled
BASE = 15  # the penalty that each solve starts with
ROW_TABLE = 16

# Tables.scalars: the weighted kink and the box; then, scaled, the kink, the tightened box, and the
# box that an iterate must be in to be worth a closer look.
KINK, LOW, HIGH, MU, LOWER, UPPER = range(6)
SCALED_KINK, GAIN, SCALED_LOW, SCALED_HIGH, TIGHT_LOWER, TIGHT_UPPER = range(6, 12)
LOOSE_LOWER, LOOSE_UPPER = 12, 13
SCALAR_TABLE = 14

# Tables.columns, which has a column for each variable.
PLAN, BEST, SPREAD, RESIDUAL, PULL = range(5)
COLUMN_TABLE = 5

# Tables.notes. First, what Python sets.
PROVE = 0
REFERENCE = 1  # the first plan's size of cost when the penalties were chosen; 0 if they were not
RESCALES = 2  # whether the penalties depend on that size
NET_GAIN = 3  # a net's inputs are scaled rows over this; 0 if the lumps have quadratics instead
MAX_PASSES, ABSORBS_SQUARES = 4, 5
# What a solve keeps.
FIRST_COST, TIGHTNESS, GATE, PASSES, LAST_LOOK = range(6, 11)
ABSORBER = 11  # one of the states below
STALE, READY, INCOMPLETE = 0, 1, 2
LEAST_EXCESS = 12
# What `measure` finds: the cost; the sum of its terms' sizes, kept above the floor;
# the gap's least denominator; the violation in the user's units, and as a share of its scale.
COST, BULK, FLOOR, VIOLATION, EXCESS = range(13, 18)
PLAIN_COST = 18  # which Python sets: the size of the cost at the distance of the constraints
LUMPED, BEST_FLOOR = 19, 20  # the lumps' share of the cost; and the best plan's floor
ROUND_START, ROUND_END, IS_ADAPTED = 21, 22, 23  # the penalties adapt after each round
FIRST_ROUND = 24  # which Python sets
NOTE_TABLE = 25


class Tables(NamedTuple):
    rows: Matrix
    scalars: Matrix
    columns: Matrix
    notes: Vector
    #: The parameters that the Program's numbers were last worked out for.
    parameters: Vector
    #: Three rows of scratch space.
    work: Matrix


class Projection(NamedTuple):
    """The solve that projects onto the rows' values at the points with A z = b."""

    kkt: Kkt
    #: The scaled rows, transposed and as they are, on the unknowns in elimination order.
    gather: Bands
    spread: Bands
    #: The place of each of the rows' entries in those two.
    places: Indices
    #: The part of the right-hand side that no iteration changes.
    constant: Vector
    #: The values of all four Bands, and the Kkt's weights, for the BASE penalties.
    saved: Vector
