"""Linear MPC of a chain of oscillating masses, with stage costs that have no closed-form prox."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

import leaf
from experiments.conic import Conic, from_cvxpy
from experiments.problems.base import Benchmark, Instance, Point, Split, random_stream
from experiments.problems.microgrid.closed_loop import microgrid_week
from experiments.problems.mpc.closed_loop import masses
from experiments.problems.mpc.masses import FORCE_LIMIT, HORIZON, START_RANGE, plant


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

        if not runs:
            return {}
        loops = [masses(self, s, model(s), seed, runs) for s in sizes if model(s)]
        return {"closed_loop": [*loops, microgrid_week()]}
