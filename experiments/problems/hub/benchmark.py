"""Three stores shift a day's demand, and each step costs the value of its dispatch."""

import functools
from typing import Any

import numba
import numpy as np
from scipy import sparse

import leaf
from experiments.conic import Conic, from_cvxpy, solve_accurately
from experiments.problems.base import Benchmark, Instance, Point, Split, random_stream, whole_size
from experiments.problems.hub.plant import KINDS, Plant, plant
from experiments.problems.referee import MAX_VIOLATION

STEPS = 48
#: The limit on a store's flow, the share of it that a step stores, and the limit on the charge.
FLOW, STEP, CHARGE = 0.3, 0.25, 0.375
_LEVELS = (0.8, 0.6, 0.5), (1.4, 1.0, 0.9)


class HubBenchmark(Benchmark):
    """A size is the number of units. `plant` seeds the plant, which is the same on all days."""

    def __init__(self, plant: int = 0) -> None:
        self._seed = plant

    def case(self, size: Any) -> str:
        return f"units={whole_size(size, 'the number of units', len(KINDS))}"

    def instance(self, size: Any, index: int, seed: int, split: Split) -> Instance:
        rng = random_stream(seed, split, index)
        angles = 2 * np.pi * (np.arange(STEPS)[:, None] / STEPS + rng.random(3))
        demand = rng.uniform(*_LEVELS) + rng.uniform(0.2, 0.5, 3) * np.sin(angles)
        return {"units": size, "demand": demand + rng.normal(0, 0.04, (STEPS, 3))}

    def _plant(self, instance: Instance) -> Plant:
        return plant(instance["units"], self._seed)

    def score(self, instance: Instance, point: Point) -> tuple[float, float]:
        """The cost takes a solve for each step, so an infeasible point gets none."""
        flow = point["flow"]
        charge = STEP * flow.cumsum(axis=0)
        violation = np.max([abs(flow).max() - FLOW, abs(charge).max() - CHARGE, *abs(charge[-1])])
        if not violation <= MAX_VIOLATION:
            return np.inf, violation
        return self._plant(instance).value(instance["demand"] + flow).sum(), violation

    def repair(self, instance: Instance, point: Point) -> Point:
        return {"flow": _within_limits(point["flow"])}

    def paper_problem(self, instance: Instance) -> Any:
        b = np.append(instance["demand"], np.zeros(3 * STEPS))
        return _with_no_demand(self._plant(instance)).replace(b=b)

    def paper_point(self, instance: Instance, z: Any) -> Point:
        return {"flow": z.reshape(3, STEPS, 3)[1]}

    def changes(self, instance: Instance) -> dict[str, Any]:
        return {"demand": instance["demand"]}

    def leaf_problem(self, instance: Instance) -> Any:
        problem = _whole_program(self._plant(instance))
        problem.param_dict["demand"].value = instance["demand"]
        return leaf.problems.CvxpyProblem(problem)

    def conic(self, instance: Instance) -> Conic:
        problem = _shared_program(self._plant(instance))
        problem.param_dict["demand"].value = instance["demand"]
        return from_cvxpy(problem, [problem.var_dict["flow"]], lambda flow: {"flow": flow})

    def training_problems(self, size: Any) -> list[Any]:
        return []  # leaf.solve runs untrained

    def optimum(self, instance: Instance) -> float:
        return self.repaired_objective(instance, solve_accurately(self.conic(instance), "highs"))

    def second_opinion(self, instance: Instance) -> float:
        return super().optimum(instance)


@functools.cache
def _with_no_demand(plant: Plant) -> Any:
    """z is the load on the units in each step, then the stores' flows, and then their charges."""
    count = 3 * STEPS
    one = sparse.eye_array(count)
    rise = one - sparse.eye_array(count, k=-3)
    A = sparse.block_array([[one, -one, None], [None, -STEP * one, rise]])
    limits = np.repeat([np.inf, FLOW, CHARGE], count)
    limits[-3:] = 0
    blocks = [(plant.cost, 3)] * STEPS + [(None, 2 * count)]
    return leaf.problems.PaperProblem(blocks, A, np.zeros(2 * count), bounds=(-limits, limits))


@numba.njit
def _within_limits(flow: Any) -> Any:
    """Follow the charges as closely as the limits, and the way back to the start, allow."""
    kept = np.empty(flow.shape)
    for store in range(3):
        wanted = charge = 0.0
        for step in range(STEPS):
            wanted += STEP * flow[step, store]
            room = min(CHARGE, STEP * FLOW * (STEPS - 1 - step))
            aim = min(max(wanted, -room), room)
            kept[step, store] = min(max((aim - charge) / STEP, -FLOW), FLOW)
            charge += STEP * kept[step, store]
    return kept


def _whole_program(plant: Plant) -> Any:
    """Return the day as one linear program, with every unit's output in every step."""
    import cvxpy as cp

    demand, flow = cp.Parameter((STEPS, 3), name="demand"), cp.Variable((STEPS, 3), name="flow")
    output, charge = cp.Variable((STEPS, len(plant.prices))), cp.Variable((STEPS, 3))
    constraints = [
        output @ sparse.csr_array(plant.G.T) >= demand + flow,
        output >= 0,
        output[:, :-3] <= np.tile(plant.capacities[:-3], (STEPS, 1)),
        charge == cp.vstack([np.zeros((1, 3)), charge[:-1]]) + STEP * flow,
        charge[-1] == 0,
        *(side * flow <= FLOW for side in (1, -1)),
        *(side * charge[:-1] <= CHARGE for side in (1, -1)),
    ]
    return cp.Problem(cp.Minimize(cp.sum(output @ plant.prices)), constraints)


_shared_program = functools.cache(_whole_program)
