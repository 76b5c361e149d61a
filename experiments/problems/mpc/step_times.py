"""The time of each step of a controller: a kept `leaf.Solver` beside a kept Clarabel.

Both get the same states and the same gap. Each run is made three times, and each step's median
counts, as the machine's own pauses would otherwise be the slowest steps.
"""

import functools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import clarabel
import numpy as np

import leaf
from experiments.conic import clarabel_settings, from_cvxpy
from experiments.problems.mpc.case import LinearCase

GAP_PCT, STEPS, NOISE = 1.0, 100, 0.02
#: The absolute gap, as a share of the first step's cost.
GAP_ABS_SHARE = 1e-6
PERCENTILES = 0, 25, 50, 75, 99, 100
_REPEATS, _CLARABEL_FEASIBILITY = 3, 1e-3


class Steps(NamedTuple):
    states: list[Any]
    results: list[leaf.Result]
    times_us: Any
    gap_abs: float


class Controllers:
    def __init__(self, system: LinearCase, start: Any) -> None:
        self._system, self._problem = system, system.leaf_problem({"x0": start})
        form, origin = system.for_peers, np.zeros(len(start))
        conics = [from_cvxpy(form.at({"x0": x}), [], dict) for x in (origin, *np.eye(len(start)))]
        self._conic = conics[0]
        self._b_per_state = np.transpose([conic.b - conics[0].b for conic in conics[1:]])

    def closed_loop(self, start: Any, kicks: Any) -> Steps:
        A, B = self._system.A, self._system.B
        return self._leaf(start, len(kicks), lambda k, x, u: A @ x + B @ u + kicks[k], False)

    def cold(self, starts: list[Any]) -> Steps:
        return self._leaf(starts[0], len(starts), lambda k, *_: starts[(k + 1) % len(starts)], True)

    def _leaf(self, start: Any, count: int, follow: Callable[..., Any], is_cold: bool) -> Steps:
        first: Any = leaf.solve(self._problem.replace(x0=start), GAP_PCT).objective
        gap_abs, times = 0.0 if is_cold else GAP_ABS_SHARE * abs(first), np.zeros((_REPEATS, count))
        for repeat in times:
            solver, x, states, results = leaf.Solver(self._problem), start, [], []
            solver.solve(GAP_PCT)  # sets it up on another state, which is no step of the loop
            for k in range(count):
                if is_cold or not k:
                    solver.reset()
                began = time.perf_counter()
                solver.update(x0=x)
                result = solver.solve(GAP_PCT, gap_abs=gap_abs, prove=True)
                repeat[k] = time.perf_counter() - began
                assert result.solution is not None
                states.append(x)
                results.append(result)
                x = follow(k, x, result.solution.inputs[0])
        return Steps(states, results, 1e6 * np.median(times, axis=0), gap_abs)

    def clarabel_us(self, steps: Steps) -> Any:
        """It is told each step's cost, to stop at the same gap; its faster set-up counts."""
        timed = functools.partial(self._clarabel, steps)
        return min(map(timed, (False, True)), key=np.median)

    def _clarabel(self, steps: Steps, equilibrates: bool) -> Any:
        conic, times = self._conic, np.zeros((_REPEATS, len(steps.states)))
        options = {"iterative_refinement_enable": False, "presolve_enable": False}
        options |= {"equilibrate_enable": equilibrates}
        settings = clarabel_settings(_CLARABEL_FEASIBILITY, tol_gap_rel=0.0, **options)
        solver = clarabel.DefaultSolver(*conic[:4], conic.clarabel_cones(), settings)
        for k, (x, result) in enumerate(zip(steps.states, steps.results, strict=True)):
            settings.tol_gap_abs = max(GAP_PCT / 100 * abs(result.objective or 0), steps.gap_abs)
            solver.update(settings=settings)
            b = (conic.b + self._b_per_state @ x).tolist()
            for repeat in times:
                began = time.perf_counter()
                solver.update(b=b)
                solver.solve()
                repeat[k] = time.perf_counter() - began
        return 1e6 * np.median(times, axis=0)


def step_times(system: LinearCase, rng: np.random.Generator, count: int = STEPS) -> dict[str, Any]:
    """Return the percentiles of both solvers' times: cold, and in loops with and without noise."""
    other, *starts = (system.draw(rng)["x0"] for _ in range(11))
    controllers, kicks = Controllers(system, other), rng.normal(size=(count, len(other)))
    runs = {
        "cold": controllers.cold(starts),
        "no noise": controllers.closed_loop(starts[0], 0 * kicks),
        "noise": controllers.closed_loop(starts[0], NOISE * kicks),
    }
    found: dict[str, Any] = {"system": system.name}
    for name, steps in runs.items():
        found[name] = {
            "steps": len(steps.results),
            "proved": sum(result.status == "solved" for result in steps.results),
            "finished": sum(result.polished for result in steps.results),
            "iterations": float(np.median([result.iterations for result in steps.results])),
            "leaf_us": np.percentile(steps.times_us, PERCENTILES).round(1).tolist(),
            "clarabel_us": np.percentile(controllers.clarabel_us(steps), PERCENTILES)
            .round(1)
            .tolist(),
        }
    return found
