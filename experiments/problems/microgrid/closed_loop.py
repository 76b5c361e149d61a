"""A week of the microgrid in closed loop."""

from typing import Any

import numpy as np

import leaf
from experiments.problems.closed_loop import compare, exact_controller, kept_leaf
from experiments.problems.microgrid.benchmark import DAY, MicrogridBenchmark, days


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
    controllers = kept_leaf(problem, 0.1), exact_controller(benchmark)
    for steps, controller in zip(runs.values(), controllers, strict=True):
        soc = site.initial_soc
        for k in range(7 * DAY):
            ahead = slice(k, k + DAY)
            plan, time_ms = controller(
                {"load_kw": load_kw[ahead], "pv_kw": pv_kw[ahead], "initial_soc": soc}
            )
            u, p = plan["battery_kw"][0], plan["controllable_kw"][0]
            soc = float(np.clip(soc - u / site.steps_per_charge, site.min_soc, site.max_soc))
            steps.append((site.step_costs(load_kw[k] + p - u - pv_kw[k], u, p), time_ms, soc))
    return compare("microgrid, one week", 0.1, runs) | {"signal": "state of charge"}
