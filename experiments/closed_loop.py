"""Closed-loop runs: a kept `leaf.Solver` beside an exact controller, on the same disturbances."""

import time
from collections.abc import Callable
from typing import Any

import clarabel
import numpy as np

import leaf
from experiments.conic import clarabel_settings
from experiments.problems import mpc
from experiments.problems.base import Benchmark, Instance, Point, random_stream
from experiments.problems.microgrid import DAY, MicrogridBenchmark, days

_MASS_STEPS, _DISTURBANCE = 60, 0.05
#: Maps the current instance to a plan and the time that it took, in ms.
Controller = Callable[[Instance], tuple[Point, float]]


def _learned(problem: Any, model: leaf.Model | None, gap_pct: float) -> Controller:
    solver = leaf.Solver(problem, model)
    leaf.Solver(problem, model).solve(1e-7, max_iterations=300)  # loads every stage's code

    def plan(instance: Instance) -> tuple[Point, float]:
        data = {name: value for name, value in instance.items() if name != "size"}
        start = time.perf_counter()
        solver.update(**data)
        solution = solver.solve(gap_pct).solution
        elapsed = time.perf_counter() - start
        assert solution is not None
        return solution, 1e3 * elapsed

    return plan


def _exact(benchmark: Benchmark) -> Controller:
    def plan(instance: Instance) -> tuple[Point, float]:
        conic = benchmark.conic(instance)
        arguments = (*conic[:4], conic.clarabel_cones(), clarabel_settings(1e-8))
        start = time.perf_counter()
        solution = clarabel.DefaultSolver(*arguments).solve()
        return conic.decode(solution.x), 1e3 * (time.perf_counter() - start)

    return plan


def _compare(name: str, gap_pct: float, runs: dict[str, list[Any]]) -> dict[str, Any]:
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


def masses(
    benchmark: mpc.MpcBenchmark, size: Any, model: leaf.Model | None, seed: int, count: int
) -> dict[str, Any]:
    """Steer the masses to rest from `count` test states, with noise on the state at each step."""
    A, B, _, _, stage_value = mpc.plant(size)
    runs: dict[str, list[Any]] = {"leaf": [], "exact": []}
    for index in range(count):
        first = benchmark.instance(size, index, seed, "test")
        noise = _DISTURBANCE * random_stream(seed, "test", index).normal(size=(_MASS_STEPS, len(A)))
        controllers = _learned(benchmark.leaf_problem(first), model, 1.0), _exact(benchmark)
        for steps, controller in zip(runs.values(), controllers, strict=True):
            x = first["x0"]
            for kick in noise:
                plan, time_ms = controller({"size": size, "x0": x})
                u = plan["inputs"][0].clip(-mpc.FORCE_LIMIT, mpc.FORCE_LIMIT)
                steps.append((stage_value(x[None], u[None])[0], time_ms, x[0]))
                x = A @ x + B @ u + kick
    return _compare(f"masses, {benchmark.case(size)}", 1.0, runs) | {"signal": "first position"}


def microgrid_week() -> dict[str, Any]:
    """Run seven consecutive test days, planning one day ahead with perfect forecasts.

    The week is that at the 75th percentile of PV energy: in a dark one the battery stays idle.
    The horizon shrinks on the last day, so both controllers end the week with the same charge.
    """
    benchmark, series = MicrogridBenchmark(), days("test")
    site, weeks = benchmark.site, series[: len(series) // 7 * 7].reshape(-1, 7 * DAY, 2)
    load_kw, pv_kw = weeks[np.argsort(weeks[:, :, 1].sum(axis=1))[3 * len(weeks) // 4]].T
    problem = leaf.problems.Microgrid(load_kw[:DAY], pv_kw[:DAY])
    runs: dict[str, list[Any]] = {"leaf": [], "exact": []}
    controllers = _learned(problem, None, 0.1), _exact(benchmark)
    for steps, controller in zip(runs.values(), controllers, strict=True):
        soc = site.initial_soc
        for k in range(7 * DAY):
            ahead = slice(k, k + DAY)
            plan, time_ms = controller(
                {"load_kw": load_kw[ahead], "pv_kw": pv_kw[ahead], "initial_soc": soc}
            )
            u, p = plan["battery_kw"][0], plan["controllable_kw"][0]
            soc = float(np.clip(soc - u / site.steps_per_charge, site.min_soc, site.max_soc))
            steps.append((benchmark.step_costs(load_kw[k] + p - u - pv_kw[k], u, p), time_ms, soc))
    return _compare("microgrid, one week", 0.1, runs) | {"signal": "state of charge"}
