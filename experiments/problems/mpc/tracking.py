"""A car that follows a winding path: a bicycle model, linearised anew at each step of the path.

The state is (east, north, heading, speed), and the input (acceleration, steering angle).
All are in SI units.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from experiments.problems.base import Point
from experiments.problems.mpc.case import Case, Data, Formulation, largest

_HORIZON, _STEP_S, _WHEELBASE_M = 30, 0.1, 2.7
_LIMITS, _RATES = np.array([3.0, 0.5]), np.array([0.5, 0.04])
_TRACKING, _EFFORT = np.array([1.0, 1.0, 2.0, 0.5]), np.array([0.1, 1.0])


def _along(start: Any, bend: Any) -> Data:
    """Return the reference and its dynamics. `bend` has the steering's size, rate and phase."""
    reference, A, B, drift = [start], [], [], []
    for k in range(_HORIZON):
        (_, _, heading, speed), steering = reference[-1], bend[0] * np.sin(bend[1] * k + bend[2])
        cos, sin, turn = np.cos(heading), np.sin(heading), np.tan(steering) / _WHEELBASE_M
        by_state, by_input = np.eye(4), np.zeros((4, 2))
        by_state[:3, 2:] += _STEP_S * np.array([[-speed * sin, cos], [speed * cos, sin], [0, turn]])
        by_input[2, 1] = _STEP_S * speed / (_WHEELBASE_M * np.cos(steering) ** 2)
        by_input[3, 0] = _STEP_S
        following = reference[-1] + _STEP_S * speed * np.array([cos, sin, turn, 0])
        drift.append(following - by_state @ reference[-1] - by_input[:, 1] * steering)
        A.append(by_state)
        B.append(by_input)
        reference.append(following)
    stacked = {"A": np.vstack(A), "B": np.vstack(B), "drift": np.array(drift)}
    return {"reference": np.array(reference), "bend": bend, **stacked}


def _following(data: Data, k: int, x: Any, u: Any) -> Any:
    rows = slice(4 * k, 4 * k + 4)
    return data["A"][rows] @ x + data["B"][rows] @ u + data["drift"][k]


class Tracking(Case):
    name, order = "tracking", 4

    def draw(self, rng: np.random.Generator) -> Data:
        start = rng.uniform([0, 0, -np.pi, 5], [0, 0, np.pi, 12])
        data = _along(start, rng.uniform([0.05, 0.05, 0], [0.25, 0.2, 2 * np.pi]))
        x0 = start + rng.uniform(-1, 1, 4) * [1.5, 1.5, 0.2, 2]
        return data | {"x0": x0, "last_input": rng.uniform(-0.3, 0.3, 2) * _LIMITS}

    def advance(self, data: Data, plan: Point, rng: np.random.Generator) -> Data:
        size, rate, phase = data["bend"]
        moved = _along(data["reference"][1], np.array([size, rate, phase + rate]))
        last_input = plan["inputs"][0].clip(-_LIMITS, _LIMITS)
        return moved | super().advance(data, plan, rng) | {"last_input": last_input}

    def formulate(self) -> Formulation:
        x = cp.Variable((_HORIZON + 1, 4), name="states")
        u = cp.Variable((_HORIZON, 2), name="inputs")
        shapes = {"A": (4 * _HORIZON, 4), "B": (4 * _HORIZON, 2), "drift": (_HORIZON, 4)}
        shapes |= {"reference": x.shape, "x0": (4,), "last_input": (2,)}  # type: ignore[dict-item]
        given = {name: cp.Parameter(shape, name=name) for name, shape in shapes.items()}
        cost, rules = 0, [x[0] == given["x0"]]
        for k in range(_HORIZON):
            cost += _TRACKING @ cp.square(x[k + 1] - given["reference"][k + 1])
            cost += _EFFORT @ cp.square(u[k])
            change = u[k] - (u[k - 1] if k else given["last_input"])
            rules += [x[k + 1] == _following(given, k, x[k], u[k])]
            rules += [u[k] <= _LIMITS, u[k] >= -_LIMITS, change <= _RATES, change >= -_RATES]
        return Formulation(cp.Problem(cp.Minimize(cost), rules), x, u)

    def lean(self) -> Formulation:
        problem, x, u = self.formulate()
        weights, reference = (
            np.outer(np.arange(_HORIZON + 1) > 0, _TRACKING),
            problem.param_dict["reference"],
        )
        cost = cp.sum(cp.multiply(weights, cp.square(x) - 2 * cp.multiply(reference, x)))
        cost += cp.sum(cp.square(u) @ _EFFORT)
        return Formulation(cp.Problem(cp.Minimize(cost), problem.constraints), x, u)

    def score(self, data: Data, states: Any, inputs: Any) -> tuple[float, float]:
        due = [data["x0"], *(_following(data, k, states[k], u) for k, u in enumerate(inputs))]
        changes = np.diff(inputs, axis=0, prepend=[data["last_input"]])
        cost = ((states - data["reference"])[1:] ** 2 @ _TRACKING + inputs**2 @ _EFFORT).sum()
        outside = np.abs(inputs) - _LIMITS, np.abs(changes) - _RATES
        return float(cost), largest(np.abs(states - due), *outside)

    def repair(self, data: Data, states: Any, inputs: Any) -> Point:
        path, applied = [data["x0"]], [data["last_input"]]
        for k, u in enumerate(inputs):
            applied.append(
                u.clip(applied[-1] - _RATES, applied[-1] + _RATES).clip(-_LIMITS, _LIMITS)
            )
            path.append(_following(data, k, path[-1], applied[-1]))
        return {"states": np.array(path), "inputs": np.array(applied[1:])}
