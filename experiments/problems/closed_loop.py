"""Closed-loop runs: a kept `leaf.Solver` beside an exact controller, on the same disturbances."""

import time
from collections.abc import Callable
from typing import Any

import clarabel
import numpy as np

import leaf
from experiments.conic import clarabel_settings
from experiments.problems.base import Benchmark, Instance, Point

#: Maps the current instance to a plan and the time that it took, in ms.
Controller = Callable[[Instance], tuple[Point, float]]


def kept_leaf(problem: Any, gap_pct: float) -> Controller:
    solver = leaf.Solver(problem)
    leaf.Solver(problem).solve(1e-7, max_iterations=300)  # loads every stage's code
    solver.solve(gap_pct)  # sets it up, which is no step of the loop
    solver.reset()

    def plan(instance: Instance) -> tuple[Point, float]:
        data = {name: value for name, value in instance.items() if name != "size"}
        start = time.perf_counter()
        solver.update(**data)
        solution = solver.solve(gap_pct).solution
        elapsed = time.perf_counter() - start
        assert solution is not None
        return solution, 1e3 * elapsed

    return plan


def exact_controller(benchmark: Benchmark) -> Controller:
    def plan(instance: Instance) -> tuple[Point, float]:
        conic = benchmark.conic(instance)
        arguments = (*conic[:4], conic.clarabel_cones(), clarabel_settings(1e-8))
        start = time.perf_counter()
        solution = clarabel.DefaultSolver(*arguments).solve()
        return conic.decode(solution.x), 1e3 * (time.perf_counter() - start)

    return plan


def compare(name: str, gap_pct: float, runs: dict[str, list[Any]]) -> dict[str, Any]:
    """Summarise each controller's steps, which are (cost, time in ms, a signal to draw)."""
    summary: dict[str, Any] = {"system": name, "gap_pct": gap_pct, "steps": len(runs["leaf"])}
    for controller, steps in runs.items():
        costs, times, signal = np.transpose(steps)
        summary[controller] = {
            "cost": float(costs.sum()),
            "median_ms": float(np.median(times)),
            "p99_ms": float(np.percentile(times, 99)),
            "signal": signal.round(4).tolist(),
        }
    return summary
