"""The nets in model files of the family "blocks". They load and evaluate, but no solver needs them.

Each group of units is the Moreau envelope of a set's support function, so its gradient is the
projection onto that set: a box widened by a ball, or a simplex. A projection is 1-Lipschitz, so
the net's L is at most the largest eigenvalue of W'W.
"""

from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np

from leaf.envelope.learned import MAX_UNITS
from leaf.envelope.lipschitz import ROUNDING
from leaf.numerics.arrays import Matrix, Vector, as_array


@dataclass(frozen=True, eq=False)
class SetNet:
    """M(x) = offset + linear'x + sum over groups of a'p - |p|^2 / 2.

    For a group, a = weights x + biases, and p is the projection of a onto its set.
    """

    kind: ClassVar[str] = "sets"
    sampled: ClassVar[None] = None
    weights: Matrix
    biases: Vector
    #: Half the width of each unit's box; unused in a simplex.
    reaches: Vector
    #: Rows of (number of units, whether a simplex, the ball's radius or the simplex's sum).
    groups: Matrix
    linear: Vector
    offset: Vector
    #: The net's input is the user's block divided by this.
    scale: Vector
    #: The least and the greatest input seen in training.
    region: Matrix

    def __post_init__(self) -> None:
        units, inputs = self.weights.shape
        shapes = [
            (units,),
            (units,),
            (len(self.groups), 3),
            (inputs,),
            (1,),
            (inputs,),
            (2, inputs),
        ]
        sizes = self.groups[:, 0]
        if (
            [getattr(self, field.name).shape for field in fields(self)[1:]] != shapes
            or not sizes.sum() == units <= MAX_UNITS
            or (sizes != np.maximum(sizes.round(), 1)).any()
        ):
            raise ValueError("the net's arrays do not fit together")
        if (self.reaches < 0).any() or (self.groups < 0).any() or (self.scale <= 0).any():
            raise ValueError("a set has a negative size, so the net is not convex")

    @property
    def inputs(self) -> int:
        return len(self.linear)

    def evaluate(self, x: Matrix) -> tuple[Vector, Matrix]:
        """Return M and its gradient at each row of x."""
        a = x @ self.weights.T + self.biases
        p, start = np.empty_like(a), 0
        for size, simplex, radius in self.groups:
            rows = slice(start, start := start + int(size))
            if simplex:
                sums = np.cumsum(-np.sort(-a[:, rows]), axis=1) - radius
                level = (sums / np.arange(1, size + 1)).max(axis=1, keepdims=True)
                p[:, rows] = np.maximum(a[:, rows] - level, 0)
            else:
                box = np.clip(a[:, rows], -self.reaches[rows], self.reaches[rows])
                length = np.linalg.norm(a[:, rows] - box, axis=1, keepdims=True)
                p[:, rows] = box + (a[:, rows] - box) * radius / np.maximum(length, radius + 1e-300)
        values = (p * (a - p / 2)).sum(axis=1) + x @ self.linear + self.offset
        return values, p @ self.weights + self.linear

    def lipschitz_bound(self) -> float:
        """Return a proven bound on the Lipschitz constant of the gradient, over all inputs."""
        return float(np.linalg.norm(self.weights, 2)) ** 2 * (1 + ROUNDING)

    def to_json(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name).tolist() for field in fields(self)}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        names = [field.name for field in fields(cls)]
        matrices = ("weights", "groups", "region")
        return cls(*(as_array(name, data[name], 2 if name in matrices else 1) for name in names))
