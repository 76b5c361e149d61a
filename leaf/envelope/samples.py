"""Training data for one envelope."""

from typing import NamedTuple

import numpy as np

from leaf.numerics.arrays import Indices, Matrix, Vector


class Samples(NamedTuple):
    """Query points q, with M(q), grad M(q) and f(q), which may be infinite."""

    points: Matrix
    values: Vector
    gradients: Matrix
    costs: Vector

    @classmethod
    def from_prox(
        cls, points: Matrix, proxes: Matrix, prox_costs: Vector, costs: Vector, rho: float
    ) -> "Samples":
        """Label the points by M = f(z) + rho |q - z|^2 / 2 and grad M = rho (q - z), z = prox q."""
        moves = points - proxes
        return cls(points, prox_costs + 0.5 * rho * (moves**2).sum(axis=1), rho * moves, costs)

    def gradient_error(self, gradients: Matrix) -> float:
        """Return the root mean square error of predicted gradients."""
        return float(np.sqrt(np.mean((gradients - self.gradients) ** 2)))

    def standardised(self) -> tuple["Samples", Vector, float]:
        """Return the samples of M(centre + size x) / size^2, with points of mean 0 and size 1."""
        centre = self.points.mean(axis=0)
        size = float(np.sqrt(self.points.var(axis=0).mean())) or 1.0
        points, gradients = (self.points - centre) / size, self.gradients / size
        return Samples(points, self.values / size**2, gradients, self.costs / size**2), centre, size

    def take(self, rows: Indices | slice) -> "Samples":
        return Samples(*(column[rows] for column in self))

    def join(self, other: "Samples") -> "Samples":
        return Samples(*(np.concatenate(pair) for pair in zip(self, other, strict=True)))
