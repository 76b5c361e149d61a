"""A lander with a thrust ball, a pointing cone and a floor, in metres and seconds."""

from typing import Any

import cvxpy as cp
import numpy as np

from experiments.problems.base import Point
from experiments.problems.mpc.case import Case, Data, Formulation, largest

_HORIZON, _STEP_S, _MAX_THRUST, _SLOPE = 30, 0.3, 16.0, np.tan(np.radians(25))
_HOVER = np.array([0, 0, 9.81])
_A = np.eye(6) + _STEP_S * np.eye(6, k=3)
_B = np.vstack([_STEP_S**2 / 2 * np.eye(3), _STEP_S * np.eye(3)])
_POSITION, _SPEED, _EFFORT = 1.0, 1.0, 0.5


class Lander(Case):
    name, order = "lander", 6

    def draw(self, rng: np.random.Generator) -> Data:
        return {"x0": rng.uniform([-20, -20, 20, -3, -3, -8], [20, 20, 50, 3, 3, 0])}

    def formulate(self) -> Formulation:
        x = cp.Variable((_HORIZON + 1, 6), name="states")
        u = cp.Variable((_HORIZON, 3), name="inputs")
        hover = np.tile(_HOVER, (_HORIZON, 1))
        rules = [
            x[0] == cp.Parameter(6, name="x0"),
            x[1:] == x[:-1] @ _A.T + (u - hover) @ _B.T,
            cp.norm(u, axis=1) <= _MAX_THRUST,
            cp.norm(u[:, :2], axis=1) <= _SLOPE * u[:, 2],
            x[1:, 2] >= 0,
        ]
        cost = _POSITION * cp.sum_squares(x[:, :3]) + _SPEED * cp.sum_squares(x[:, 3:])
        cost += _EFFORT * cp.sum_squares(u - hover)
        return Formulation(cp.Problem(cp.Minimize(cost), rules), x, u)

    def lean(self) -> Formulation:
        problem, x, u = self.formulate()
        weights = np.tile(np.repeat([_POSITION, _SPEED], 3), (_HORIZON + 1, 1))
        cost = cp.sum(cp.multiply(weights, cp.square(x)))
        cost += _EFFORT * (cp.sum_squares(u) - 2 * cp.sum(u @ _HOVER))
        ball = cp.SOC(np.full(_HORIZON, _MAX_THRUST), u, axis=1)
        cone = cp.SOC(_SLOPE * u[:, 2], u[:, :2], axis=1)
        start, dynamics, _, _, floor = problem.constraints
        return Formulation(
            cp.Problem(cp.Minimize(cost), [start, dynamics, ball, cone, floor]), x, u
        )

    def score(self, data: Data, states: Any, inputs: Any) -> tuple[float, float]:
        drift = states - np.vstack([data["x0"], states[:-1] @ _A.T + (inputs - _HOVER) @ _B.T])
        cost = _POSITION * (states[:, :3] ** 2).sum() + _SPEED * (states[:, 3:] ** 2).sum()
        violation = largest(
            np.abs(drift),
            np.linalg.norm(inputs, axis=1) - _MAX_THRUST,
            np.linalg.norm(inputs[:, :2], axis=1) - _SLOPE * inputs[:, 2],
            -states[1:, 2],
        )
        return float(cost + _EFFORT * ((inputs - _HOVER) ** 2).sum()), violation

    def repair(self, data: Data, states: Any, inputs: Any) -> Point:
        """Steer back to the planned path, with the thrust brought into the cone and the ball."""
        path, applied = [data["x0"]], []
        for x, wanted in zip(states, inputs, strict=False):
            miss = x - path[-1]
            u = wanted + (miss[:3] + 1.5 * _STEP_S * miss[3:]) / _STEP_S**2
            u[2] = max(u[2], 0)
            u[:2] *= min(1, _SLOPE * u[2] / (np.linalg.norm(u[:2]) + 1e-300))
            applied.append(u * min(1, _MAX_THRUST / (np.linalg.norm(u) + 1e-300)))
            path.append(_A @ path[-1] + _B @ (applied[-1] - _HOVER))
        return {"states": np.array(path), "inputs": np.array(applied)}
