"""The masses in closed loop."""

from typing import Any

from experiments.problems.base import Benchmark, random_stream
from experiments.problems.closed_loop import compare, exact_controller, kept_leaf
from experiments.problems.mpc.masses import Masses

_MASS_STEPS, _DISTURBANCE = 60, 0.05


def masses(
    benchmark: Benchmark, size: Any, system: Masses, seed: int, count: int
) -> dict[str, Any]:
    """Steer the masses to rest from `count` test states, with noise on the state at each step."""
    A, B = system.A, system.B
    runs: dict[str, list[Any]] = {"leaf": [], "exact": []}
    for index in range(count):
        first = benchmark.instance(size, index, seed, "test")
        noise = _DISTURBANCE * random_stream(seed, "test", index).normal(size=(_MASS_STEPS, len(A)))
        controllers = (kept_leaf(benchmark.leaf_problem(first), 1.0), exact_controller(benchmark))
        for steps, controller in zip(runs.values(), controllers, strict=True):
            x = first["x0"]
            for kick in noise:
                plan, time_ms = controller({"size": size, "x0": x})
                u = plan["inputs"][0].clip(*system.u_bounds)
                steps.append((system.stage_costs(x[None], u[None])[0], time_ms, x[0]))
                x = A @ x + B @ u + kick
    return compare(f"masses, {benchmark.case(size)}", 1.0, runs) | {"signal": "first position"}
