"""Battery and flexible-load scheduling for a grid-connected site with PV."""

import functools
import math
import os
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from leaf.admm.merged import Tuning
from leaf.admm.problem import ClosedFormProblem, Envelope
from leaf.numerics.arrays import Matrix, Vector, as_array, as_number
from leaf.problems.microgrid import battery
from leaf.problems.microgrid import form as compiled
from leaf.result import Solution

MAX_STEPS = 10_000_000
_NAMES = ("grid", "battery", "controllable")
#: The paper's site has its knee at 5.1 kW and a top price of 19.2; rho = 1 suits it.
_PAPER_CURVATURE = 19.215 / math.sqrt(500 / 19.215)


class Microgrid(ClosedFormProblem):
    """The paper's energy-management problem, over one step for each entry of `load_kw`.

    With grid power m, battery power u (positive when discharging) and controllable load p,
    a step costs

        energy_rate step_h (m + (1 - efficiency) / (2 sqrt efficiency) |u|)
        + demand_rate max(m, 0) + discomfort_rate max(preferred_kw / p - 1, 0),

    and p + load = m + u + pv. The state of charge stays in [min_soc, max_soc] and ends at or
    above `final_soc`. Solution: `grid_kw`, `battery_kw`, `controllable_kw`, and `soc` after
    each step.
    """

    tuning = Tuning(gamma=1.6, memory=0, patience=14, polishes=True)
    start_spread = 15.0

    def __init__(
        self,
        load_kw: Any,
        pv_kw: Any,
        *,
        step_h: float = 0.25,
        energy_rate: float = 0.1,
        demand_rate: float = 19.19,
        discomfort_rate: float = 10.0,
        preferred_kw: float = 50.0,
        capacity_kwh: float = 500.0,
        efficiency: float = 0.8,
        battery_min_kw: float = -700.0,
        battery_max_kw: float = 700.0,
        initial_soc: float = 0.5,
        min_soc: float = 0.2,
        max_soc: float = 0.8,
        final_soc: float = 0.5,
    ) -> None:
        load, pv = (
            as_array("load_kw", load_kw, 1, MAX_STEPS),
            as_array("pv_kw", pv_kw, 1, MAX_STEPS),
        )
        if not len(load) or len(load) != len(pv):
            raise ValueError(
                f"load_kw and pv_kw need an entry for each step, but have {len(load)} and {len(pv)}"
            )
        parameters = (
            step_h,
            energy_rate,
            demand_rate,
            discomfort_rate,
            preferred_kw,
            capacity_kwh,
            efficiency,
            battery_min_kw,
            battery_max_kw,
            initial_soc,
            min_soc,
            max_soc,
            final_soc,
        )
        try:
            checked = _check(len(load), *parameters)
        except TypeError:  # an unhashable value, which the check itself then names
            checked = _check.__wrapped__(len(load), *parameters)
        self._parameters, site, self.cost, self.rho, self.infeasibility = checked
        self._series = load, pv
        self.data = compiled.MicrogridData(load - pv, site)
        self.size, self.work = 4 * len(load), 100 * len(load)

    @classmethod
    def from_csv(
        cls,
        path: str | os.PathLike[str],
        *,
        load_column: str | None = None,
        pv_column: str | None = None,
        time_column: str | None = None,
        unit: str | None = None,
        day_first: bool | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        **parameters: float,
    ) -> Self:
        """Read load and PV from a table, and the step length from its timestamps.

        Warns if the file gives no unit (kW is assumed) or no step length (the default is).
        """
        from leaf.problems.microgrid.site import read_site

        load, pv, step_h = read_site(
            path,
            load_column=load_column,
            pv_column=pv_column,
            time_column=time_column,
            unit=unit,
            step_h=parameters.pop("step_h", None),
            day_first=day_first,
            decimal=decimal,
            encoding=encoding,
        )
        return cls(load, pv, step_h=step_h, **parameters)

    @property
    def load_kw(self) -> Vector:
        """A copy of the uncontrollable load."""
        return self._series[0].copy()

    @property
    def pv_kw(self) -> Vector:
        """A copy of the PV output."""
        return self._series[1].copy()

    @property
    def step_h(self) -> float:
        """The length of a step, in hours."""
        return self._parameters["step_h"]

    @property
    def arguments(self) -> dict[str, Any]:  # type: ignore[override]
        return {"load_kw": self._series[0], "pv_kw": self._series[1], **self._parameters}

    def name_parts(self, point: Vector) -> Solution:
        rows = point.reshape(4, -1)
        return Solution(grid_kw=rows[0], battery_kw=rows[1], controllable_kw=rows[2], soc=rows[3])

    def unscaled(self, form: Any, w: Vector) -> Vector:
        return w / np.repeat([1, 1, 1, form.scale * form.site.capacity], len(form.net))

    def reuse(self, form: Any, previous: Self, target: float) -> Any:
        net, site = self.data
        if len(net) != len(form.net):
            return None
        battery.viable_levels(site, form.viable[0], form.viable[1])
        return form._replace(net=net, site=site)

    def polish(self, best: Vector, score: Vector, target: float, go_on: Callable[[], bool]) -> None:
        if go_on():
            battery.solve_by_prices(self.data.site, self.data.net, best, score)

    def envelopes(self) -> dict[str, Envelope]:
        site = self.data.site

        def prox(block: int, q: Matrix, rho: float) -> Matrix:
            z = np.empty(3 * len(q))
            compiled.exact_prox(site, rho, np.tile(q[:, 0], 3), z)
            return z.reshape(3, -1, 1)[block]

        def discomfort(p: Matrix) -> Vector:
            ratio = site.preferred / np.maximum(p[:, 0], 1e-300)
            return np.where(p[:, 0] > 0, site.discomfort * np.maximum(ratio - 1, 0), np.inf)

        costs: tuple[Callable[[Matrix], Vector], ...] = (
            lambda m: site.export * m[:, 0] + site.premium * np.maximum(m[:, 0], 0),
            lambda u: site.wear * np.abs(u[:, 0]),
            discomfort,
        )
        return {
            name: Envelope(cost, functools.partial(prox, i), "softplus" if i == 2 else "ramp", 12)
            for i, (name, cost) in enumerate(zip(_NAMES, costs, strict=True))
        }

    def queries(self, q: Vector) -> dict[str, Matrix]:
        return dict(zip(_NAMES, q.reshape(4, -1, 1), strict=False))


@functools.lru_cache(maxsize=64, typed=True)
def _check(steps: int, *values: Any) -> tuple[dict[str, float], battery.Site, Any, float, str]:
    """Return the checked parameters, and the site, cost, rho and infeasibility that follow."""
    given = dict(zip(Microgrid.__init__.__kwdefaults__ or (), values, strict=True))
    p: dict[str, float] = {}
    for name in ("step_h", "discomfort_rate", "preferred_kw", "capacity_kwh"):
        p[name] = as_number(name, given[name], 0, above=True)
    for name in ("energy_rate", "demand_rate"):
        p[name] = as_number(name, given[name], 0)
    for name in ("initial_soc", "min_soc", "max_soc", "final_soc", "efficiency"):
        p[name] = as_number(name, given[name], 0, 1, above=name == "efficiency")
    for name in ("battery_min_kw", "battery_max_kw"):
        p[name] = as_number(name, given[name])
    for low, high in (
        ("min_soc", "max_soc"),
        ("final_soc", "max_soc"),
        ("battery_min_kw", "battery_max_kw"),
    ):
        if p[low] > p[high]:
            raise ValueError(f"{low} is {p[low]:g}, above {high}, which is {p[high]:g}")

    export, capacity = p["energy_rate"] * p["step_h"], p["capacity_kwh"] / p["step_h"]
    site = battery.Site(
        export,
        p["demand_rate"],
        export * (1 - p["efficiency"]) / (2 * math.sqrt(p["efficiency"])),
        p["discomfort_rate"],
        p["preferred_kw"],
        p["battery_min_kw"],
        p["battery_max_kw"],
        capacity,
        *(capacity * p[name] for name in ("initial_soc", "min_soc", "max_soc", "final_soc")),
    )
    cost = {"family": "microgrid", **dict(zip(site._fields[:5], site, strict=False))}
    top = max(site.export + site.premium, site.discomfort / site.preferred)
    rho = top / math.sqrt(site.discomfort * site.preferred / top) / _PAPER_CURVATURE
    return p, site, cost, round(rho, 12) or rho, _unreachable(site, steps)


def _unreachable(site: battery.Site, steps: int) -> str:
    """Return why the charge cannot stay within its limits, or nothing if it can."""
    slack = 1e-12 * site.capacity
    first_high = min(site.highest, site.initial - site.power_min)
    first_low = max(site.lowest, site.initial - site.power_max)
    # The reachable interval's ends move monotonically, so the first and last steps decide.
    last_high = min(site.highest, first_high - (steps - 1) * site.power_min)
    last_low = max(site.lowest, first_low - (steps - 1) * site.power_max)
    for step, name, limit, reach, short in (
        (1, "min_soc", site.lowest, first_high, site.lowest - first_high),
        (1, "max_soc", site.highest, first_low, first_low - site.highest),
        (steps, "final_soc", site.final, last_high, site.final - last_high),
        (steps, "min_soc", site.lowest, last_high, site.lowest - last_high),
        (steps, "max_soc", site.highest, last_low, last_low - site.highest),
    ):
        if short > slack:
            return (
                f"{name} is {limit / site.capacity:g}, but with the battery's power limits the "
                f"nearest reachable charge after {step} steps is {reach / site.capacity:g}"
            )
    return ""
