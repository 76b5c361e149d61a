"""The scenario experiment. A size is a system and S, such as masses6x1000 or site6x100."""

import functools
import re
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np

import leaf
from experiments.problems.base import Instance, Point
from experiments.problems.mpc import MpcBenchmark
from experiments.problems.scenarios import quasi_newton
from experiments.problems.scenarios.reference import bracket
from experiments.problems.scenarios.systems import RandomMasses, Site, Stochastic
from leaf.numerics.jit import unchecked

_minimise = unchecked(quasi_newton.minimise)


@functools.cache
def _system(name: str) -> Stochastic:
    match = re.fullmatch(r"(masses(\d+)|site6)x([1-9]\d*)", name)
    if not match or (match[2] and (int(match[2]) % 3 or int(match[2]) < 6)):
        raise ValueError(
            f"sizes holds {name!r}; a size is masses6, masses9, ... or site6, then x and the "
            "number of scenarios, such as masses6x1000"
        )
    return RandomMasses(int(match[2]), int(match[3])) if match[2] else Site(int(match[3]))


@functools.lru_cache(maxsize=1)
def _condensed(name: str) -> quasi_newton.Condensed:
    return quasi_newton.condense(_system(name))


@functools.lru_cache(maxsize=1)
def _rough_solver(name: str) -> leaf.Solver:
    system = _system(name)
    return leaf.Solver(system.leaf_problem({"x0": 0 * system.A[0] + 1}))


@functools.lru_cache(maxsize=1)
def _bracket(name: str, x0: tuple[float, ...]) -> tuple[float, float]:
    """LEAF only suggests where to look."""
    solver = _rough_solver(name)
    solver.update(x0=x0)
    plan = solver.solve(0.05).solution
    assert plan is not None
    return bracket(_system(name), plan.states[0], plan.states, plan.inputs)


class ScenarioBenchmark(MpcBenchmark):
    def system(self, size: Any) -> Stochastic:
        return _system(str(size))

    scenarios = system
    specialist_proves = False

    def specialist(self, instance: Instance, tolerance: float, limit: int) -> tuple[Point, int]:
        system, x0 = _system(instance["size"]), instance["x0"]
        stages = np.zeros((system.horizon + 1, sum(system.B.shape)))
        stages[0, : len(x0)] = x0
        iterations = _minimise(_condensed(instance["size"]), stages, tolerance, limit)
        return {"states": stages[:, : len(x0)], "inputs": stages[:-1, len(x0) :]}, iterations

    def optimum(self, instance: Instance) -> float:
        return _bracket(instance["size"], tuple(instance["x0"]))[0]

    def second_opinion(self, instance: Instance) -> float:
        return _bracket(instance["size"], tuple(instance["x0"]))[1]

    def exhibits(
        self, sizes: list[Any], seed: int, runs: int, model: Callable[[Any], leaf.Model | None]
    ) -> dict[str, Any]:
        """Record the peak memory of compiling a problem and solving it once."""
        peaks = {}
        for size in sizes if runs else []:
            instance = self.instance(size, 0, seed, "test")
            tracemalloc.start()
            leaf.solve(self.leaf_problem(instance), model=model(size), prove=True)
            peaks[self.case(size)] = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
        return {"peak_mb": peaks}
