"""The part of a block problem that stays the same from one solve to the next."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from leaf.blocks.cost import BlockCost
from leaf.numerics.arrays import Indices, Vector

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class Structure:
    """Minimise the sum of cost(z[column]) over each group's columns, with matrix z = b."""

    groups: tuple[tuple[BlockCost, Indices], ...]
    matrix: "csr_array"
    lower: Vector
    upper: Vector

    def objective(self, z: Vector) -> float:
        total = sum([sum(cost(z[columns]).tolist()) for cost, columns in self.groups])
        return math.inf if math.isnan(total) else total
