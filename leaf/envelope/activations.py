"""The ICNN's convex, non-decreasing activations, each with a slope in [0, 1]."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from leaf.numerics.arrays import Matrix


class Activation(NamedTuple):
    """A function with its first two derivatives. The curvature falls away from `peak`."""

    value: Callable[[Matrix], Matrix]
    slope: Callable[[Matrix], Matrix]
    curvature: Callable[[Matrix], Matrix]
    peak: float

    @property
    def max_curvature(self) -> float:
        return float(self.curvature(np.array(self.peak)))


def _sigmoid(y: Matrix) -> Matrix:
    return np.exp(-np.logaddexp(0.0, -y))


def _ramp(y: Matrix) -> Matrix:
    return np.clip(y, 0.0, 1.0)


ACTIVATIONS = {
    "softplus": Activation(
        lambda y: np.logaddexp(0.0, y), _sigmoid, lambda y: _sigmoid(y) * _sigmoid(-y), 0.0
    ),
    # Its slope is a clipped ramp, so one unit is exactly the envelope of a kink.
    "ramp": Activation(
        lambda y: _ramp(y) * (y - 0.5 * _ramp(y)), _ramp, lambda y: 1.0 * (_ramp(y) == y), 0.5
    ),
}
