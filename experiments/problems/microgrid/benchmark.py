"""The paper's Example 1: a microgrid, on a year of SimBench profiles."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import leaf
from experiments.conic import Conic, from_cvxpy
from experiments.problems.base import (
    AUTHORS_NET,
    Benchmark,
    Completion,
    Instance,
    MissingFormError,
    Nlp,
    Point,
    Split,
    random_stream,
    refuse_above,
    whole_size,
)
from experiments.problems.microgrid import paper_data, stated
from experiments.problems.microgrid.completion import completion
from experiments.problems.microgrid.nlp import smooth_form
from experiments.problems.microgrid.site import DEFAULTS, RATES, Site, describe
from experiments.problems.referee import confirmed_optimum
from leaf.admm import state
from leaf.problems.microgrid.battery import solve_by_prices
from leaf.problems.microgrid.problem import MAX_STEPS

DAY = 96
#: The range from which the paper's authors draw an instance's first charge.
FIRST_CHARGES = 0.25, 0.75
#: As many as DC3's paper trains on.
_DC3_EXAMPLES = 8334
_UNSCORED = state.Score(state.RUNNING, np.nan, np.nan)
_NAMES = ("grid_kw", "battery_kw", "controllable_kw", "soc")
_DRAWN_STEPS, _DRAWN_ITERATIONS = 14 * DAY, 5000


@functools.cache
def days(split: Split) -> Any:
    """Return days x steps x (load, PV). Of every ten days, the first three are never tested on."""
    year = np.loadtxt(
        Path(__file__).parents[2] / "data/simbench_year.csv", delimiter=",", skiprows=1
    )
    year = year.reshape(-1, DAY, 2)
    return year[(np.arange(len(year)) % 10 >= 3) == (split == "test")]


def _simbench(size: int, index: int, seed: int, split: Split) -> Instance:
    series = days(split)
    start = random_stream(seed, split).permutation(len(series))[index % len(series)]
    window = series.reshape(-1, 2).take(start * DAY + np.arange(size), axis=0, mode="wrap")
    return {"load_kw": window[:, 0].copy(), "pv_kw": window[:, 1].copy()}


class MicrogridBenchmark(Benchmark):
    """An instance is a start day; a longer horizon goes on through the later days of its split."""

    traced = True

    def __init__(self, parameters: dict[str, Any] | None = None) -> None:
        parameters = dict(parameters or {})
        if unknown := parameters.keys() - DEFAULTS.keys():
            raise ValueError(f"problem.parameters has {min(unknown)}; valid: {', '.join(DEFAULTS)}")
        steps = max(np.size(parameters.get(name, 0)) for name in RATES)
        leaf.problems.Microgrid(np.zeros(steps), np.zeros(steps), **parameters)
        self._set(parameters)
        self._paper: Instance | None = None

    def _set(self, parameters: dict[str, Any]) -> None:
        self.parameters, self.site = parameters, Site(**parameters)
        self._formulations: dict[int, Any] = {}

    def site_of(self, instance: Instance) -> Site:
        """Return the site, with the instance's own prices and first charge if it has any."""
        prices = {name: instance[name] for name in RATES if name in instance}
        site = Site(**self.parameters | prices) if prices else self.site
        if "initial_soc" in instance:
            site = site.starting_at(instance["initial_soc"])
        return site

    def case(self, size: Any) -> str:
        refuse_above(size, whole_size(size, "the number of steps", 1), MAX_STEPS, "steps")
        return f"N={size}"

    def count(self, size: Any) -> float:
        return np.inf if self._paper else len(days("test"))

    def instance(self, size: Any, index: int, seed: int, split: Split) -> Instance:
        if self._paper and size > paper_data.STEPS:
            raise ValueError(
                f"sizes holds {size}, but the paper's series have {paper_data.STEPS} steps"
            )
        if not self._paper:
            return _simbench(size, index, seed, split)
        instance: Instance = {name: values[:size] for name, values in self._paper.items()}
        if (split, index) != ("test", 0):  # that is the paper's own, whose J* it gives
            instance["initial_soc"] = random_stream(seed, split, index).uniform(*FIRST_CHARGES)
        return instance

    def leaf_problem(self, instance: Instance) -> Any:
        return leaf.problems.Microgrid(**self.parameters | instance)

    def training_key(self, size: Any) -> Any:
        return sorted(self.parameters.items()), self._has_own_prices(), bool(self._paper)

    def training_instances(self, size: Any) -> list[Instance]:
        is_learnable = self.site.has_load and self._has_one_price()
        return super().training_instances(DAY) if is_learnable else []

    def training_problems(self, size: Any) -> list[Any]:
        """Our own form always learns from SimBench days."""
        count = len(self.training_instances(size))
        return [self.leaf_problem(_simbench(DAY, index, 0, "training")) for index in range(count)]

    def _has_one_price(self) -> bool:
        return self.site.premium.ndim == 0 and not self._has_own_prices()

    def _stated(self, instance: Instance, units: stated.Units) -> Any:
        if not self._has_one_price():
            raise MissingFormError("the paper's problem has one price for all steps")
        net_kw = instance["load_kw"] - instance["pv_kw"]
        return stated.problem(self.site_of(instance), net_kw, units)

    @functools.cached_property
    def _authors_units(self) -> stated.Units:
        load_kw = self._paper["load_kw"] if self._paper else days("training")[:, :, 0]
        return stated.authors_units(self.site, float(load_kw.max()))

    def paper_problem(self, instance: Instance) -> Any:
        return self._stated(instance, self._authors_units)

    def paper_point(self, instance: Instance, z: Any) -> Point:
        return dict(zip(_NAMES, stated.point(z, self._authors_units), strict=True))

    def paper_recipe(self, size: Any) -> dict[str, Any]:
        return AUTHORS_NET

    def paper_cost(self, instance: Instance) -> tuple[Any, Any]:
        import cvxpy as cp

        z, units = cp.Variable(3 * len(instance["load_kw"])), self._authors_units
        powers = (kw * z[k::3] for k, kw in enumerate(units.kw))
        return self.site.cvxpy_cost(*powers) / units.dollars, z

    def restated(self, instance: Instance, way: str) -> tuple[Any, Callable[[Any], Point]]:
        if way != "as written":
            return super().restated(instance, way)

        def point(z: Any) -> Point:
            return dict(zip(_NAMES, stated.point(z, stated.Units()), strict=True))

        return self._stated(instance, stated.Units()), point

    def _has_own_prices(self) -> bool:
        return any(name in (self.own or ()) for name in RATES)

    def gap_pct(self, objective: float, optimum: float) -> float:
        """J* can come near zero, so the denominator is at least $1 at the paper's rates."""
        return (
            100
            * abs(objective - optimum)
            / max(abs(optimum), 0.1 * self.site.discomfort_rate, 1e-6)
        )

    def score(self, instance: Instance, point: Point) -> tuple[float, float]:
        s, (m, u, p, soc) = self.site_of(instance), (point[name] for name in _NAMES)
        true_soc = s.initial_soc - np.cumsum(u) / s.steps_per_charge
        violations = (
            np.abs(p + instance["load_kw"] - m - u - instance["pv_kw"]),
            np.abs(soc - true_soc),
            u - s.battery_max_kw,
            s.battery_min_kw - u,
            true_soc - s.max_soc,
            s.min_soc - true_soc,
            [s.final_soc - true_soc[-1]],
            p - s.load_max,
            -p,
        )
        return float(s.step_costs(m, u, p).sum()), float(np.concatenate(violations).max())

    def repair(self, instance: Instance, point: Point) -> Point:
        """Clip the charge into its reachable interval; then take the best m and p for that u."""
        s, net = self.site_of(instance), instance["load_kw"] - instance["pv_kw"]
        rise, fall = -s.battery_min_kw / s.steps_per_charge, s.battery_max_kw / s.steps_per_charge
        floors = np.maximum(s.min_soc, s.final_soc - rise * np.arange(len(net))[::-1])
        levels, level = np.clip(point["soc"], floors, s.max_soc).tolist(), s.initial_soc
        for k, wanted in enumerate(levels):
            levels[k] = level = min(max(wanted, level - fall), level + rise)
        u = -np.diff(levels, prepend=s.initial_soc) * s.steps_per_charge
        p = s.best_load(u - net)
        return dict(zip(_NAMES, (net + p - u, u, p, np.array(levels)), strict=True))

    def conic(self, instance: Instance) -> Conic:
        """The grid power is eliminated, and the charge is in kW-steps, which both help Clarabel."""
        import cvxpy as cp

        s, net_kw = self.site_of(instance), instance["load_kw"] - instance["pv_kw"]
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
            if s.load_max < np.inf:
                constraints.append(p <= s.load_max if s.has_load else p == 0)
            return cp.Problem(cp.Minimize(s.cvxpy_cost(net + p - u, u, p)), constraints), [
                u,
                p,
                energy,
            ]

        data = net_kw, np.array([full * s.initial_soc])
        # CVXPY's parameters are quick to refill, but need memory in n^2.
        if n > 1000 or instance.keys() & RATES:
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
        return self.site_of(instance).cvxpy_cost(z[:n], z[n : 2 * n], z[2 * n :]), z

    def nlp(self, instance: Instance) -> Nlp:
        return smooth_form(self.site_of(instance), instance["load_kw"] - instance["pv_kw"])

    def completion(self, size: Any) -> Completion | None:
        if not self._paper:
            return None
        net_kw = (self._paper["load_kw"] - self._paper["pv_kw"])[:size]
        charges = random_stream(0, "training").uniform(*FIRST_CHARGES, _DC3_EXAMPLES)
        return completion(self.site, net_kw, charges, _NAMES)

    def specialist(self, instance: Instance, gap: float, limit: int) -> tuple[Point, int]:
        """Bisect on the value of stored energy: exact, and the same code as LEAF's polish."""
        net, site, tariff = self.leaf_problem(instance).data
        best, score = np.empty(4 * len(net)), state.Score.from_buffer_copy(_UNSCORED)
        solve_by_prices(site, tariff, net, best, score)
        return dict(zip(_NAMES, best.reshape(4, -1), strict=True)), 1

    def first_guess(self, instance: Instance, gap_pct: float) -> Point:
        """Leave the battery idle."""
        idle = np.full(len(instance["pv_kw"]), self.site_of(instance).initial_soc)
        return self.repair(instance, {"soc": idle})

    def second_opinion(self, instance: Instance) -> float:
        return self.repaired_objective(instance, self.specialist(instance, 0.0, 1)[0])

    def exhibits(
        self, sizes: list[Any], seed: int, runs: int, model: Callable[[Any], leaf.Model | None]
    ) -> dict[str, Any]:
        """Schedule one day by the paper's loop, with the PaperProblem's net if the run has one.

        It is the SimBench day at the 75th percentile of PV energy. A schedule on the paper's series
        would give them away, so only their optima are kept.
        """
        series, found = days("test"), {}
        day = series[np.argsort(series[:, :, 1].sum(axis=1))[3 * len(series) // 4]]
        instance = {"load_kw": day[:, 0], "pv_kw": day[:, 1]}
        if self._has_one_price():
            learned = model(sizes[0])
            learned = learned if learned and learned.cost["family"] == "paper" else None
            z = leaf.PaperAdmm(learned).run(self.paper_problem(instance), _DRAWN_ITERATIONS)[0].z
            solver = "sMEL-ADMM" if learned else "split ADMM"
            found = self._drawing(instance, self.paper_point(instance, z), solver)
        if self._paper:
            cases = {self.case(size): self.instance(size, 0, seed, "test") for size in sizes}
            found["optima"] = {case: confirmed_optimum(self, one) for case, one in cases.items()}
        return found

    def use_dataset(self, name: str, folder: Path | None, cache: Path) -> None:
        if self.parameters:
            raise ValueError("dataset=paper is the paper's site, so it takes no problem.parameters")
        self._paper = paper_data.read(folder, cache)

    def use_file(self, path: Path, options: dict[str, Any]) -> Any:
        reading = {name: value for name, value in options.items() if name != "per_day"}
        problem = leaf.problems.Microgrid.from_csv(path, **self.parameters | reading)
        arguments, self._timestamps = problem.arguments, problem.timestamps
        prices = {name: arguments[name] for name in RATES if np.ndim(arguments[name])}
        self.own = {"load_kw": problem.load_kw, "pv_kw": problem.pv_kw, **prices}
        # Calibration instances have another length, so they get the mean prices.
        means = {name: float(series.mean()) for name, series in prices.items()}
        self._set(self.parameters | means | {"step_h": problem.step_h})
        steps = len(problem.load_kw)
        if not options.get("per_day"):
            return min(steps, 2 * DAY)
        day = round(24 / problem.step_h)
        if not 0 < day <= steps or abs(day * problem.step_h - 24) > 1e-6:
            raise ValueError(
                f"csv.per_day needs a whole day, but {path.name} has "
                f"{steps} steps of {problem.step_h:g} h"
            )
        starts = range(0, steps - day + 1, day)
        self.own_parts = [{k: v[at : at + day] for k, v in self.own.items()} for at in starts]
        return day

    def own_solution(self, gap_pct: float) -> tuple[leaf.Result, list[list[Any]], dict[str, Any]]:
        assert self.own is not None
        result = leaf.solve(self.leaf_problem(self.own), gap_pct=gap_pct)
        if result.solution is None:
            raise ValueError(f"the site's problem is infeasible: {result.message}")
        hours = self.site.step_h * np.arange(len(self.own["pv_kw"]))
        columns: dict[str, Any] = {"hour": hours, **self.own, **result.solution}
        columns = {name: values.tolist() for name, values in columns.items()}
        columns |= {"timestamp": self._timestamps} if self._timestamps else {}
        table = [list(columns), *map(list, zip(*columns.values(), strict=True))]
        drawing = self._drawing(self.own, result.solution, "LEAF")
        drawing["schedule"]["start"] = self._timestamps and self._timestamps[0]
        return result, table, drawing

    def describe_own(self, result: leaf.Result) -> list[str]:
        assert self.own is not None and result.solution is not None
        grid_kwh = self.site.step_h * result.solution.grid_kw
        bought, sold = grid_kwh.clip(min=0).sum(), abs(grid_kwh.clip(max=0).sum())
        return [
            "Parameters; set one as in +problem.parameters.capacity_kwh=10:",
            *describe(self.parameters | self.own),
            f"The plan imports {bought:.4g} kWh and exports {sold:.4g} kWh, "
            f"and gives {self.site.step_h * result.solution.controllable_kw.sum():.4g} kWh to a "
            "flexible load (discomfort_rate=0 for none).",
        ]

    def _drawing(self, instance: Instance, point: Point, solver: str) -> dict[str, Any]:
        site = self.site
        series = {k: v[:_DRAWN_STEPS].round(4).tolist() for k, v in {**instance, **point}.items()}
        facts = {"solver": solver, "step_h": site.step_h, "steps": len(point["soc"])}
        parts = {"has_load": bool(site.has_load), "has_battery": bool(site.has_battery)}
        return {"schedule": {"limits": [site.min_soc, site.max_soc], **facts, **parts, **series}}
