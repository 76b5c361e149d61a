"""Linear MPC of a chain of oscillating masses, with stage costs that have no closed-form prox."""

import functools
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

import leaf
from experiments.conic import Conic, from_cvxpy
from experiments.problems.base import Benchmark, Instance, Point, Split, random_stream

HORIZON, STEP_S, FORCE_LIMIT, START_RANGE = 30, 0.5, 0.5, 2.0


def _norms(x: Any, u: Any) -> Any:
    import cvxpy as cp

    return cp.norm(x) + cp.max(cp.abs(x[:2])) + 0.5 * cp.norm(u) + 0.2 * cp.norm1(u)


def _norms_value(x: Any, u: Any) -> Any:
    norm = functools.partial(np.linalg.norm, axis=1)
    return norm(x) + np.abs(x[:, :2]).max(axis=1) + 0.5 * norm(u) + 0.2 * np.abs(u).sum(axis=1)


def _pieces(x: Any, u: Any) -> list[Any]:
    """Four affine terms in the first masses' positions and forces; `x` and `u` index by entry."""
    return [
        x[0] - x[1] + 0.5 * u[0],
        x[1] - 0.5 * x[0] - 0.5 * u[1],
        -x[0] - x[1] - 0.2,
        0.3 * u[1],
    ]


def _huber(x: Any, u: Any) -> Any:
    import cvxpy as cp

    return cp.sum(cp.huber(x, 0.5)) + cp.maximum(*_pieces(x, u)) + 0.1 * cp.sum_squares(u)


def _huber_value(x: Any, u: Any) -> Any:
    huber = np.where(np.abs(x) <= 0.5, x**2, np.abs(x) - 0.25).sum(axis=1)
    return huber + np.max(_pieces(x.T, u.T), axis=0) + 0.1 * (u**2).sum(axis=1)


#: Each cost in CVXPY for the solvers, and in NumPy for the referee.
_COSTS = {"norms": (_norms, _norms_value), "huber": (_huber, _huber_value)}


class Plant(NamedTuple):
    A: Any
    B: Any
    gain: Any
    stage: Callable[[Any, Any], Any]
    stage_value: Callable[[Any, Any], Any]


@functools.cache
def plant(size: Any) -> Plant:
    """Unit masses between two walls, joined by unit springs, with a force on each mass."""
    match = re.fullmatch(r"(norms|huber)(\d+)", str(size))
    if not match or int(match[2]) % 3 or int(match[2]) < 6:
        raise ValueError(
            f"sizes holds {size!r}; a size is norms or huber, then 6, 9, 12, ..., such as norms6"
        )
    k = int(match[2]) // 3
    rates = np.zeros((3 * k, 3 * k))
    rates[: 2 * k, k:] = np.eye(2 * k)
    rates[k : 2 * k, :k] = np.eye(k, k=1) + np.eye(k, k=-1) - 2 * np.eye(k)
    A, B = np.hsplit(scipy.linalg.expm(STEP_S * rates)[: 2 * k], [2 * k])
    value = scipy.linalg.solve_discrete_are(A, B, np.eye(2 * k), np.eye(k))
    gain = np.linalg.solve(np.eye(k) + B.T @ value @ B, B.T @ value @ A)
    return Plant(A, B, gain, *_COSTS[match[1]])


@functools.cache
def _formulation(size: Any) -> tuple[Any, Any, list[Any]]:
    import cvxpy as cp

    A, B, _, stage, _ = plant(size)
    x0, x, u = (
        cp.Parameter(len(A)),
        cp.Variable((HORIZON + 1, len(A))),
        cp.Variable((HORIZON, B.shape[1])),
    )
    cost = sum(stage(x[k], u[k]) for k in range(HORIZON)) + cp.norm(x[HORIZON])
    constraints = [x[0] == x0, x[1:] == x[:-1] @ A.T + u @ B.T, u <= FORCE_LIMIT, u >= -FORCE_LIMIT]
    return x0, cp.Problem(cp.Minimize(cost), constraints), [x, u]


class MpcBenchmark(Benchmark):
    def case(self, size: Any) -> str:
        return f"{str(size).rstrip('0123456789')} block={sum(plant(size).B.shape)}"

    def count(self, size: Any) -> float:
        return 200

    def instance(self, size: Any, index: int, seed: int, split: Split) -> Instance:
        nx = len(plant(size).A)
        x0 = random_stream(seed, split, nx, index).uniform(-START_RANGE, START_RANGE, nx)
        return {"size": size, "x0": x0}

    def leaf_problem(self, instance: Instance) -> Any:
        import cvxpy as cp

        A, B, _, stage, _ = plant(instance["size"])
        return leaf.problems.LinearMpc(
            A, B, instance["x0"], HORIZON, stage, cp.norm, u_bounds=(-FORCE_LIMIT, FORCE_LIMIT)
        )

    def changes(self, instance: Instance) -> dict[str, Any]:
        return {"x0": instance["x0"]}

    def score(self, instance: Instance, point: Point) -> tuple[float, float]:
        (A, B, _, _, value), x, u = plant(instance["size"]), point["states"], point["inputs"]
        drift = np.vstack([x[0] - instance["x0"], x[1:] - x[:-1] @ A.T - u @ B.T])
        violation = np.max([np.abs(drift).max(), np.abs(u).max() - FORCE_LIMIT])
        return float(value(x[:-1], u).sum() + np.linalg.norm(x[-1])), float(violation)

    def repair(self, instance: Instance, point: Point) -> Point:
        """Roll the plant out under the planned inputs, with feedback on the deviation."""
        A, B, gain, _, _ = plant(instance["size"])
        states, inputs = [instance["x0"]], []
        for x, u in zip(point["states"], point["inputs"], strict=False):
            inputs.append((u - gain @ (states[-1] - x)).clip(-FORCE_LIMIT, FORCE_LIMIT))
            states.append(A @ states[-1] + B @ inputs[-1])
        return {"states": np.array(states), "inputs": np.array(inputs)}

    def conic(self, instance: Instance) -> Conic:
        x0, problem, variables = _formulation(instance["size"])
        x0.value = instance["x0"]
        return from_cvxpy(problem, variables, lambda x, u: {"states": x, "inputs": u})

    def exhibits(
        self, sizes: list[Any], seed: int, runs: int, model: Callable[[Any], leaf.Model | None]
    ) -> dict[str, Any]:
        from experiments import closed_loop

        if not runs:
            return {}
        loops = [closed_loop.masses(self, s, model(s), seed, runs) for s in sizes if model(s)]
        return {"closed_loop": [*loops, closed_loop.microgrid_week()]}
