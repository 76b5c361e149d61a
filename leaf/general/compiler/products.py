"""Products and reciprocals of parameters, which become further parameters."""

from typing import NamedTuple

import numpy as np

from leaf.numerics.arrays import Indices, Vector


class Products(NamedTuple):
    """The values from `first` on are those at `left` times, or over, those at `right`."""

    first: int
    left: Indices
    right: Indices
    is_quotient: bool

    @property
    def end(self) -> int:
        return self.first + len(self.left)


@np.errstate(all="ignore")
def with_products(values: Vector, steps: tuple[Products, ...]) -> Vector:
    """Return the values with the products after them, and still with 1 as the last."""
    extended = np.ones(steps[-1].end + 1)
    extended[: len(values) - 1] = values[:-1]
    for step in steps:
        operation = np.divide if step.is_quotient else np.multiply
        extended[step.first : step.end] = operation(extended[step.left], extended[step.right])
    return extended
