"""A quadcopter near hover. The numbers are those of the MPC example of OSQP (Apache-2.0)."""

from typing import Any

import cvxpy as cp
import numpy as np

from experiments.problems.mpc.case import Data, LinearCase

#: The states are roll, pitch, yaw and the position, and then their rates.
_WEIGHTS, _EFFORT = np.array([0, 0, 10, 10, 10, 10, 0, 0, 0, 5, 5, 5.0]), 0.1
_GOAL, _TILT = np.eye(12)[2], np.pi / 6


class Quadcopter(LinearCase):
    name, horizon, u_bounds = "quadcopter", 10, (-0.9916, 2.4084)

    def __init__(self) -> None:
        self.A = np.eye(12) + np.diag([0.1, 0.1, 0.1, 0.0992, 0.0992, 0.0992], k=6)
        self.A[9:, 9:] *= 0.9846
        for angle, sign in (0, 1), (1, -1):  # a tilt pushes the craft sideways
            coupling = np.ix_([3 + angle, 9 + angle], [angle, 6 + angle])
            self.A[coupling] = sign * np.array([[0.0488, 0.0016], [0.9734, 0.0488]])
        rotors = np.array([[0, -1, 0, 1], [-1, 0, 1, 0], [-1, 1, -1, 1], [1, 1, 1, 1]])
        gains = [0.0726, 0.0726, 0.0152, 0.0006, -0.0006, 0.0106]
        gains += [1.4512, 1.4512, 0.3049, 0.0236, -0.0236, 0.2107]
        self.B = np.array(gains)[:, None] * rotors[[0, 1, 2, 0, 1, 3] * 2]
        upper = np.append([_TILT, _TILT], np.full(10, np.inf))
        self.x_bounds = np.where(np.arange(12) == 5, -1, -upper), upper

    def draw(self, rng: np.random.Generator) -> Data:
        """The tilt limit binds from about half of these starts."""
        return {"x0": rng.uniform(-1, 1, 12) * [0.2, 0.2, 1, 1.5, 1.5, 0.7, *[0.3] * 6]}

    def terminal(self, x: Any) -> Any:
        return cp.quad_form(x - _GOAL, np.diag(_WEIGHTS))

    def stage(self, x: Any, u: Any) -> Any:
        return self.terminal(x) + _EFFORT * cp.sum_squares(u)

    def total(self, x: Any, u: Any) -> Any:
        """Multiplied out, so that CVXPY adds no variables."""
        weights = np.tile(_WEIGHTS, (self.horizon + 1, 1))
        squares = cp.sum(cp.multiply(weights, cp.square(x))) + _EFFORT * cp.sum_squares(u)
        return squares - 2 * cp.sum(x @ (_WEIGHTS * _GOAL))

    def cost(self, states: Any, inputs: Any) -> float:
        return float(((states - _GOAL) ** 2 @ _WEIGHTS).sum() + _EFFORT * (inputs**2).sum())
