"""A wide random family of plants, horizons and costs, each with its set-point at the origin.

The solver's constants are tuned on members from FIRST_FOR_TUNING on, and never on those below.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from experiments.problems.mpc.case import Data, LinearCase

FIRST_FOR_TUNING = 1000
#: Each maps a matrix, with a row for each stage, to the sum of the stages' costs.
_TRACKING: dict[str, Callable[[Any], Any]] = {
    "squares": cp.sum_squares,
    "norm": lambda y: cp.sum(cp.norm(y, axis=1)),
    "norm1": lambda y: cp.sum(cp.abs(y)),
    "norm_inf": lambda y: cp.sum(cp.max(cp.abs(y), axis=1)),
    "huber": lambda y: cp.sum(cp.huber(y, 0.5)),
    "log_sum_exp": lambda y: cp.sum(cp.log_sum_exp(cp.hstack([y, -y]), axis=1)),
    "huber of norm": lambda y: cp.sum(cp.huber(cp.norm(y, axis=1), 0.5)),
}
_SOFT_LIMITS: dict[str, Callable[[Any], Any]] = {
    "hinge": lambda y: 30 * cp.sum(cp.pos(cp.abs(y) - 1)),
    "two hinges": lambda y: 30 * cp.sum(cp.pos(y - 1) + cp.pos(-y - 1)),
    "squared hinge": lambda y: 30 * cp.sum_squares(cp.pos(y - 1)),
    "logistic": lambda y: cp.sum(cp.logistic(4 * (y - 1))),
}
_EFFORTS = "squares", "squares", "norm", "norm1"


class RandomSystem(LinearCase):
    def __init__(self, seed: int) -> None:
        rng = np.random.default_rng([seed, 21])
        nx = int(rng.integers(2, 13))
        nu, self.horizon = int(rng.integers(1, min(nx, 4) + 1)), int(rng.integers(10, 41))
        A = np.eye(nx) + rng.choice([0.1, 0.3, 1]) * rng.normal(size=(nx, nx)) / np.sqrt(nx)
        self.A = A * rng.choice([0.9, 0.97, 1.0]) / np.abs(np.linalg.eigvals(A)).max()
        self.B = rng.choice([0.2, 0.5]) * rng.normal(size=(nx, nu))
        limits = rng.uniform(0.3, 1.5, nu)
        self.u_bounds, self.name = (-limits, limits), f"random seed={seed}"
        self._weights, self._effort = rng.uniform(0.5, 2, nx), 10 ** rng.uniform(-1.5, 0)
        self._limited = np.eye(nx)[:, rng.permutation(nx)[: rng.integers(1, 3)]]
        self.tracking, self.effort = rng.choice(list(_TRACKING)), rng.choice(_EFFORTS)
        self.soft_limit = rng.choice(list(_SOFT_LIMITS)) if rng.random() < 0.4 else None

    def draw(self, rng: np.random.Generator) -> Data:
        return {"x0": rng.uniform(-2, 2, len(self.A))}

    def _of_states(self, x: Any) -> Any:
        soft = _SOFT_LIMITS[self.soft_limit](x @ self._limited) if self.soft_limit else 0
        return _TRACKING[self.tracking](x @ np.diag(self._weights)) + soft

    def total(self, x: Any, u: Any) -> Any:
        return self._of_states(x) + self._effort * _TRACKING[self.effort](u)

    def stage(self, x: Any, u: Any) -> Any:
        return self.total(x[None], u[None])

    def terminal(self, x: Any) -> Any:
        return self._of_states(x[None])

    def cost(self, states: Any, inputs: Any) -> float:
        return float(self.total(cp.Constant(states), cp.Constant(inputs)).value)
