"""Random tariffs against Clarabel. `python tests/library/test_tariffs.py 1000` prints a tally."""

import sys
from collections import Counter

import cvxpy as cp
import numpy as np
import pytest

import leaf
from leaf.problems import Microgrid

HOME = {"capacity_kwh": 10, "battery_min_kw": -5, "battery_max_kw": 5, "preferred_kw": 1}


def random_site(seed):
    rng = np.random.default_rng(seed)
    steps, size = rng.choice([1, 24, 96, 192]), 10 ** rng.uniform(0, 2)
    bought = rng.normal(0.15, rng.choice([0, 0.05, 0.2]), steps).round(rng.choice([1, 4]))
    bought = np.repeat(bought[:: (run := rng.choice([1, 4, 24]))], run)[:steps]
    sold = [None, np.minimum(bought, 0.08), bought - 0.2, bought.min()][rng.integers(4)]
    sun = np.sin(np.arange(steps) / 15).clip(0) * rng.uniform(0, 6)
    return Microgrid(
        size * rng.uniform(0.2, 3, steps),
        size * sun,
        step_h=rng.choice([0.25, 1]),
        energy_rate=bought,
        export_rate=sold,
        demand_rate=rng.choice([0, 0, 0.1, 19.19]),
        discomfort_rate=rng.choice([0, 0.05, 10]),
        preferred_kw=size,
        capacity_kwh=size * rng.choice([0, 2, 10]),
        efficiency=rng.choice([0.8, 1]),
        battery_min_kw=-size * rng.uniform(1, 5),
        battery_max_kw=size * rng.uniform(1, 5),
    )


def in_cvxpy(a):
    """Return the problem, and its battery power and load, each over `preferred_kw`."""
    steps, size, hours = len(a["load_kw"]), a["preferred_kw"], a["step_h"]
    u, p, bought = cp.Variable(steps), cp.Variable(steps), a["energy_rate"]
    sold = bought if a["export_rate"] is None else a["export_rate"]
    grid = (a["load_kw"] - a["pv_kw"]) / size + p - u
    wear = np.abs(bought) * hours * (1 - a["efficiency"]) / (2 * np.sqrt(a["efficiency"]))
    premium = (bought - sold) * hours + a["demand_rate"]
    cost = size * (
        cp.sum(cp.multiply(sold * hours, grid)) + premium @ cp.pos(grid) + wear @ cp.abs(u)
    )
    stored, full = -hours * cp.cumsum(u), a["capacity_kwh"] / size
    rules = [u >= a["battery_min_kw"] / size, u <= a["battery_max_kw"] / size, stored[-1] >= 0]
    rules += [cp.abs(stored) <= 0.3 * full, p <= 1 if a["discomfort_rate"] else p == 0]
    if a["discomfort_rate"]:
        cost += a["discomfort_rate"] * cp.sum(cp.inv_pos(p) - 1)
    return cp.Problem(cp.Minimize(cost), rules), u, p


def verdict(seed):
    site = random_site(seed)
    result, (problem, u, p) = leaf.solve(site, 0.01), in_cvxpy(site.arguments)
    if result.status != "solved":
        return result.status
    best = problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    size = site.arguments["preferred_kw"]
    u.value, p.value = result.solution.battery_kw / size, result.solution.controllable_kw / size
    noise, floor = 1e-6 * (size + abs(best)), site.data.site.gap_floor
    is_right = all(np.max(rule.violation()) <= 1e-6 for rule in problem.constraints)
    is_right &= abs(problem.objective.value - result.objective) <= 1e-3 * noise
    is_right &= result.objective - best <= 1e-4 * max(abs(best), floor) + noise
    return "right" if is_right and result.bound <= best + noise else "wrong"


@pytest.mark.parametrize("seed", range(60))
def test_a_random_tariff_is_proved(seed):
    assert verdict(seed) == "right"


@pytest.mark.parametrize(
    ("change", "import_kw"),
    [({"discomfort_rate": 0}, 2), ({"preferred_kw": 0}, 2), ({"demand_rate": 0}, 3)],
)
@pytest.mark.parametrize("capacity_kwh", [0, 10])
def test_a_home_imports_its_load_and_no_more(change, import_kw, capacity_kwh):
    site = Microgrid(np.full(96, 2), np.zeros(96), **HOME | change | {"capacity_kwh": capacity_kwh})
    result = leaf.solve(site, 1e-4)
    assert result.status == "solved"
    assert result.solution.grid_kw.mean() == pytest.approx(import_kw, rel=1e-4)


def test_a_kept_solver_follows_a_new_tariff():
    solver = leaf.Solver(Microgrid([2, 2], [0, 0], demand_rate=0, discomfort_rate=0, **HOME))
    solver.solve()
    solver.update(energy_rate=[-0.1, 0.3])
    assert solver.solve(1e-4).solution.battery_kw == pytest.approx([-5, 5], abs=1e-3)


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ({"export_rate": [0, 0, 0.2], "demand_rate": 0}, "not convex at step 2"),
        ({"energy_rate": [1, 2]}, "energy_rate has 2 entries"),
        ({"export_rate": [1, 2, np.nan]}, "export_rate must be finite"),
    ],
)
def test_a_bad_tariff_is_refused(rates, message):
    with pytest.raises(ValueError, match=message):
        Microgrid([1, 1, 1], [0, 0, 0], **rates)


if __name__ == "__main__":
    print(dict(Counter(map(verdict, range(int(sys.argv[1]))))))
