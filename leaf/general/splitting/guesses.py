"""What the choice of penalties leaves for the loop."""

import numpy as np

from leaf.general.compiler.layout import Layout
from leaf.numerics.arrays import Flags, Vector
from leaf.numerics.structs import Record, Struct, record


@record
class Choice(Record):
    #: How often penalties have been chosen.
    count: int
    #: The size of the cost in the model, and whether the penalties depend on it.
    cost: float
    depends_on_cost: bool


class Guesses(Struct):
    """Each array has an entry for each iterated row."""

    penalties: Vector
    #: How far the row typically moves if it takes a margin, and else 0.
    margin_units: Vector
    #: Whether the row has a cost that draws the first plan towards a point, and that point.
    attracts: Flags
    anchors: Vector
    choice: Choice


def new_guesses(layout: Layout) -> Guesses:
    count = layout.program.at.squares
    return Guesses(*np.zeros((2, count)), np.zeros(count, bool), np.zeros(count), Choice())
