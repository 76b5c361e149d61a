"""A chain of oscillating masses, under four kinds of stage cost."""

import functools
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.linalg
import scipy.special

from experiments.problems.mpc.case import Data, LinearCase

_STEP_S, _START_RANGE = 0.5, 2.0
_norm = functools.partial(np.linalg.norm, axis=-1)


class Masses(LinearCase):
    """Unit masses between two walls, joined by unit springs, with a force on each mass."""

    horizon, u_bounds, label = 30, (-0.5, 0.5), ""

    def __init__(self, block: int) -> None:
        k = block // 3
        rates = np.zeros((3 * k, 3 * k))
        rates[: 2 * k, k:] = np.eye(2 * k)
        rates[k : 2 * k, :k] = np.eye(k, k=1) + np.eye(k, k=-1) - 2 * np.eye(k)
        self.A, self.B = np.hsplit(scipy.linalg.expm(_STEP_S * rates)[: 2 * k], [2 * k])
        self.name = f"{self.label} block={block}"

    def draw(self, rng: np.random.Generator) -> Data:
        return {"x0": rng.uniform(-_START_RANGE, _START_RANGE, len(self.A))}

    def terminal(self, x: Any) -> Any:
        return cp.norm(x)

    def cost(self, states: Any, inputs: Any) -> float:
        return float(self.stage_costs(states[:-1], inputs).sum() + _norm(states[-1]))

    def stage_costs(self, x: Any, u: Any) -> Any:
        """Return the cost of each row, in NumPy."""
        raise NotImplementedError


class Norms(Masses):
    label = "norms"

    def stage(self, x: Any, u: Any) -> Any:
        return cp.norm(x) + cp.max(cp.abs(x[:2])) + 0.5 * cp.norm(u) + 0.2 * cp.norm1(u)

    def stage_costs(self, x: Any, u: Any) -> Any:
        of_states = _norm(x) + np.abs(x[:, :2]).max(axis=1)
        return of_states + 0.5 * _norm(u) + 0.2 * np.abs(u).sum(axis=1)


class Huber(Masses):
    label = "huber"

    def stage(self, x: Any, u: Any) -> Any:
        return cp.sum(cp.huber(x, 0.5)) + cp.maximum(*_pieces(x, u)) + 0.1 * cp.sum_squares(u)

    def stage_costs(self, x: Any, u: Any) -> Any:
        huber = np.where(np.abs(x) <= 0.5, x**2, np.abs(x) - 0.25).sum(axis=1)
        return huber + np.max(_pieces(x.T, u.T), axis=0) + 0.1 * (u**2).sum(axis=1)


class Soft(Masses):
    """Squares, with the positions' limits of 1 as exact penalties."""

    label = "soft"

    def stage(self, x: Any, u: Any) -> Any:
        excess = cp.pos(cp.abs(x[: u.size]) - 1)
        return cp.sum_squares(x) + 0.1 * cp.sum_squares(u) + 100 * cp.sum(excess)

    def stage_costs(self, x: Any, u: Any) -> Any:
        excess = (np.abs(x[:, : u.shape[1]]) - 1).clip(0)
        return _norm(x) ** 2 + 0.1 * _norm(u) ** 2 + 100 * excess.sum(axis=1)


class Smooth(Masses):
    """A smooth maximum of the states' sizes."""

    label = "smooth"

    def stage(self, x: Any, u: Any) -> Any:
        return cp.log_sum_exp(3 * cp.hstack([x, -x])) / 3 + 0.1 * cp.sum_squares(u)

    def stage_costs(self, x: Any, u: Any) -> Any:
        return scipy.special.logsumexp(3 * np.hstack([x, -x]), axis=1) / 3 + 0.1 * _norm(u) ** 2


def _pieces(x: Any, u: Any) -> list[Any]:
    """Four affine terms in the first masses' positions and forces; `x` and `u` index by entry."""
    return [
        x[0] - x[1] + 0.5 * u[0],
        x[1] - 0.5 * x[0] - 0.5 * u[1],
        -x[0] - x[1] - 0.2,
        0.3 * u[1],
    ]
