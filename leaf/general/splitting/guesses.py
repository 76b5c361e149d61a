"""What the choice of penalties leaves for the loop."""

import numpy as np

from leaf.general.compiler.layout import Layout
from leaf.numerics.arrays import Flags, Vector
from leaf.numerics.structs import Record, Struct, record


@record
class Choice(Record):
    #: How often penalties have been chosen.
    count: int
    #: The size of the cost in the model, and whether any part of it has a lowest point.
    cost: float
    is_attracted: bool
    #: The size of the cost at the distance of the constraints.
    plain_cost: float
    #: The size of the first plan's cost, when the penalties were new.
    first_cost: float


class Guesses(Struct):
    #: How far each row up to the objective typically moves, and each variable.
    sizes: Vector
    spreads: Vector
    #: The rest are for the iterated rows.
    penalties: Vector
    #: A smooth cost's penalty never needs to exceed its curvature.
    ceilings: Vector
    #: How far the row typically moves if it takes a margin, and else 0.
    margin_units: Vector
    #: Whether the row has a cost that draws the first plan towards a point, and that point.
    attracts: Flags
    anchors: Vector
    choice: Choice


def new_guesses(layout: Layout) -> Guesses:
    count = layout.program.at.squares
    sizes, spreads = np.zeros(layout.program.at.objective), np.zeros(layout.variables)
    penalties, ceilings, margin_units, anchors = np.zeros((4, count))
    attracts = np.zeros(count, bool)
    return Guesses(sizes, spreads, penalties, ceilings, margin_units, attracts, anchors, Choice())
