"""The paper's Example 1: a microgrid, on a year of SimBench profiles."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

import leaf
from experiments.conic import Conic, from_cvxpy
from experiments.problems.base import (
    Benchmark,
    Instance,
    Nlp,
    Point,
    Split,
    random_stream,
    whole_size,
)
from experiments.problems.microgrid.nlp import smooth_form
from leaf.admm import state
from leaf.problems.microgrid.battery import solve_by_prices

DAY = 96
_NAMES = ("grid_kw", "battery_kw", "controllable_kw", "soc")
_DRAWN_STEPS = 14 * DAY


@functools.cache
def days(split: Split) -> Any:
    """Return days x steps x (load, PV). Of every ten days, the first three are never tested on."""
    year = np.loadtxt(
        Path(__file__).parents[2] / "data/simbench_year.csv", delimiter=",", skiprows=1
    )
    year = year.reshape(-1, DAY, 2)
    return year[(np.arange(len(year)) % 10 >= 3) == (split == "test")]


class MicrogridBenchmark(Benchmark):
    """An instance is a start day; a longer horizon goes on through the later days of its split."""

    traced = True

    def __init__(self, parameters: dict[str, float] | None = None) -> None:
        self._set(dict(parameters or {}))

    def _set(self, parameters: dict[str, float]) -> None:
        keywords = list(inspect.signature(leaf.problems.Microgrid).parameters.values())[2:]
        defaults = {keyword.name: keyword.default for keyword in keywords}
        if unknown := parameters.keys() - defaults.keys():
            raise ValueError(f"problem.parameters has {min(unknown)}; valid: {', '.join(defaults)}")
        leaf.problems.Microgrid([0], [0], **parameters)
        self.parameters, p = parameters, SimpleNamespace(**defaults | parameters)
        p.export = p.energy_rate * p.step_h
        p.wear = p.export * (1 - p.efficiency) / (2 * np.sqrt(p.efficiency))
        p.steps_per_charge = p.capacity_kwh / p.step_h
        self.site, self._formulations = p, dict[int, Any]()

    def case(self, size: Any) -> str:
        return f"N={whole_size(size, 'the number of steps', 1)}"

    def count(self, size: Any) -> float:
        return len(days("test"))

    def instance(self, size: Any, index: int, seed: int, split: Split) -> Instance:
        series = days(split)
        start = random_stream(seed, split).permutation(len(series))[index % len(series)]
        window = series.reshape(-1, 2).take(start * DAY + np.arange(size), axis=0, mode="wrap")
        return {"load_kw": window[:, 0].copy(), "pv_kw": window[:, 1].copy()}

    def leaf_problem(self, instance: Instance) -> Any:
        return leaf.problems.Microgrid(instance["load_kw"], instance["pv_kw"], **self.parameters)

    def training_key(self, size: Any) -> Any:
        return sorted(self.parameters.items())

    def training_problems(self, size: Any) -> list[Any]:
        return super().training_problems(DAY)

    def gap_pct(self, objective: float, optimum: float) -> float:
        """J* can come near zero, so the denominator is at least $1 at the paper's rates."""
        return 100 * abs(objective - optimum) / max(abs(optimum), 0.1 * self.site.discomfort_rate)

    def step_costs(self, m: Any, u: Any, p: Any) -> Any:
        s = self.site
        comfort = np.where(p > 0, np.maximum(s.preferred_kw / np.where(p > 0, p, 1) - 1, 0), np.inf)
        grid = s.export * m + s.demand_rate * np.maximum(m, 0)
        return grid + s.wear * np.abs(u) + s.discomfort_rate * comfort

    def score(self, instance: Instance, point: Point) -> tuple[float, float]:
        s, (m, u, p, soc) = self.site, (point[name] for name in _NAMES)
        true_soc = s.initial_soc - np.cumsum(u) / s.steps_per_charge
        violations = (
            np.abs(p + instance["load_kw"] - m - u - instance["pv_kw"]),
            np.abs(soc - true_soc),
            u - s.battery_max_kw,
            s.battery_min_kw - u,
            true_soc - s.max_soc,
            s.min_soc - true_soc,
            [s.final_soc - true_soc[-1]],
        )
        return float(self.step_costs(m, u, p).sum()), float(np.concatenate(violations).max())

    def repair(self, instance: Instance, point: Point) -> Point:
        """Clip the charge into its reachable interval; then take the best m and p for that u."""
        s, net = self.site, instance["load_kw"] - instance["pv_kw"]
        rise, fall = -s.battery_min_kw / s.steps_per_charge, s.battery_max_kw / s.steps_per_charge
        floors = np.maximum(s.min_soc, s.final_soc - rise * np.arange(len(net))[::-1])
        levels, level = np.clip(point["soc"], floors, s.max_soc).tolist(), s.initial_soc
        for k, wanted in enumerate(levels):
            levels[k] = level = min(max(wanted, level - fall), level + rise)
        u = -np.diff(levels, prepend=s.initial_soc) * s.steps_per_charge
        prices = np.array([s.export + s.demand_rate, s.export]) + 1e-300
        p = np.clip(
            u - net, *np.sqrt(s.discomfort_rate * s.preferred_kw / prices).clip(0, s.preferred_kw)
        )
        return dict(zip(_NAMES, (net + p - u, u, p, np.array(levels)), strict=True))

    def _cost(self, m: Any, u: Any, p: Any) -> Any:
        import cvxpy as cp

        s = self.site
        comfort = cp.pos(cp.inv_pos(p / s.preferred_kw) - 1)
        grid = s.export * m + s.demand_rate * cp.pos(m)
        return cp.sum(grid + s.wear * cp.abs(u) + s.discomfort_rate * comfort)

    def conic(self, instance: Instance) -> Conic:
        """The grid power is eliminated, and the charge is in kW-steps, which both help Clarabel."""
        import cvxpy as cp

        s, net_kw = self.site, instance["load_kw"] - instance["pv_kw"]
        n, full = len(net_kw), s.steps_per_charge

        def formulate(net: Any, initial: Any) -> tuple[Any, list[Any]]:
            u, p, energy = (cp.Variable(n) for _ in range(3))
            constraints = [
                energy == cp.hstack([initial, energy])[:-1] - u,
                energy[-1] >= full * s.final_soc,
                energy >= full * s.min_soc,
                energy <= full * s.max_soc,
                u >= s.battery_min_kw,
                u <= s.battery_max_kw,
            ]
            return cp.Problem(cp.Minimize(self._cost(net + p - u, u, p)), constraints), [
                u,
                p,
                energy,
            ]

        data = net_kw, np.array([full * instance.get("initial_soc", s.initial_soc)])
        if n > 1000:  # CVXPY's parameters are quick to refill, but need memory in n^2
            problem, variables = formulate(*data)
        else:
            if n not in self._formulations:
                slots = cp.Parameter(n), cp.Parameter(1)
                self._formulations[n] = slots, *formulate(*slots)
            slots, problem, variables = self._formulations[n]
            slots[0].value, slots[1].value = data
        return from_cvxpy(
            problem,
            variables,
            lambda u, p, e: dict(zip(_NAMES, (net_kw + p - u, u, p, e / full), strict=True)),
        )

    def scaled_cost(self, instance: Instance) -> tuple[Any, Any]:
        import cvxpy as cp

        n = len(instance["load_kw"])
        z = cp.Variable(3 * n)
        return self._cost(z[:n], z[n : 2 * n], z[2 * n :]), z

    def nlp(self, instance: Instance) -> Nlp:
        return smooth_form(self.site, instance["load_kw"] - instance["pv_kw"])

    def specialist(self, instance: Instance, gap: float, limit: int) -> tuple[Point, int]:
        """Bisect on the value of stored energy: exact, and the same code as LEAF's polish."""
        net, site = self.leaf_problem(instance).data
        best, score = np.empty(4 * len(net)), np.full(state.SCORE_SIZE, np.nan)
        solve_by_prices(site, net, best, score)
        return dict(zip(_NAMES, best.reshape(4, -1), strict=True)), 1

    def second_opinion(self, instance: Instance) -> float:
        return self.repaired_objective(instance, self.specialist(instance, 0.0, 1)[0])

    def exhibits(
        self, sizes: list[Any], seed: int, runs: int, model: Callable[[Any], leaf.Model | None]
    ) -> dict[str, Any]:
        """Schedule the test day at the 75th percentile of PV energy, by sMEL-ADMM if trained."""
        series, learned = days("test"), model(sizes[0])
        day = series[np.argsort(series[:, :, 1].sum(axis=1))[3 * len(series) // 4]]
        instance = {"load_kw": day[:, 0], "pv_kw": day[:, 1]}
        solution, _ = leaf.PaperAdmm(learned).run(self.leaf_problem(instance), 1000)
        return self._drawing(instance, solution, "sMEL-ADMM" if learned else "split ADMM")

    def use_file(self, path: Path, options: dict[str, Any]) -> Any:
        problem = leaf.problems.Microgrid.from_csv(path, **self.parameters | options)
        self._set(self.parameters | {"step_h": problem.step_h})
        self.own = {"load_kw": problem.load_kw, "pv_kw": problem.pv_kw}
        return min(len(problem.load_kw), 2 * DAY)

    def own_solution(self, gap_pct: float) -> tuple[leaf.Result, list[list[Any]], dict[str, Any]]:
        assert self.own is not None
        result = leaf.solve(self.leaf_problem(self.own), gap_pct=gap_pct)
        if result.solution is None:
            raise ValueError(f"the site's problem is infeasible: {result.message}")
        hours = self.site.step_h * np.arange(len(self.own["pv_kw"]))
        columns = {"hour": hours, **self.own, **result.solution}
        table = [list(columns), *np.column_stack(list(columns.values())).tolist()]
        return result, table, self._drawing(self.own, result.solution, "LEAF")

    def _drawing(self, instance: Instance, point: Point, solver: str) -> dict[str, Any]:
        series = {k: v[:_DRAWN_STEPS].round(4).tolist() for k, v in {**instance, **point}.items()}
        limits = [self.site.min_soc, self.site.max_soc]
        return {
            "schedule": {"solver": solver, "step_h": self.site.step_h, "limits": limits, **series}
        }
