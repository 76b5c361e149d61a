"""Battery and flexible-load scheduling for a grid-connected site with PV."""

import functools
import os
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from leaf.admm.merged import Tuning
from leaf.admm.problem import ClosedFormProblem, Envelope
from leaf.admm.state import Score
from leaf.numerics.arrays import Matrix, Vector, as_array
from leaf.problems.microgrid import battery
from leaf.problems.microgrid import form as compiled
from leaf.problems.microgrid.parameters import Checked, check, with_initial_soc
from leaf.result import Solution

MAX_STEPS = 10_000_000
#: Checked parameters are kept for the next problem, up to this many steps.
_REMEMBERED = 10_000
_USUAL_SOC = 0.5
_NAMES = ("grid", "battery", "controllable")


class Microgrid(ClosedFormProblem):
    """The paper's energy-management problem, over one step for each entry of `load_kw`.

    With grid power m, battery power u (positive when discharging) and controllable load p,
    a step costs
        step_h (energy_rate max(m, 0) - export_rate max(-m, 0)) + demand_rate max(m, 0)
        + step_h |energy_rate| (1 - efficiency) / (2 sqrt efficiency) |u|
        + discomfort_rate (preferred_kw / p - 1), with p at most preferred_kw,
    and p + load = m + u + pv. The state of charge stays in [min_soc, max_soc] and ends at or
    above `final_soc`. Solution: `grid_kw`, `battery_kw`, `controllable_kw`, and `soc` after
    each step.

    The two rates are numbers or series, and `export_rate` defaults to `energy_rate`. With
    `discomfort_rate=0` there is no controllable load, and with `capacity_kwh=0` no battery.
    """

    tuning = Tuning(gamma=1.6, memory=0, patience=14, polishes=True)
    start_spread = 15.0
    #: The time of each step as a file gave it, or None.
    timestamps: list[str] | None = None

    def __init__(
        self,
        load_kw: Any,
        pv_kw: Any,
        *,
        step_h: float = 0.25,
        energy_rate: Any = 0.1,
        export_rate: Any = None,
        demand_rate: float = 19.19,
        discomfort_rate: float = 10.0,
        preferred_kw: float = 50.0,
        capacity_kwh: float = 500.0,
        efficiency: float = 0.8,
        battery_min_kw: float = -700.0,
        battery_max_kw: float = 700.0,
        initial_soc: float = _USUAL_SOC,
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
            export_rate,
            demand_rate,
            discomfort_rate,
            preferred_kw,
            capacity_kwh,
            efficiency,
            battery_min_kw,
            battery_max_kw,
            _USUAL_SOC,
            min_soc,
            max_soc,
            final_soc,
        )
        try:
            checked = (_remembered if len(load) <= _REMEMBERED else _checked)(
                len(load), *parameters
            )
        except TypeError:  # a series, or another value that cannot be hashed
            checked = _checked(len(load), *parameters)
        if initial_soc is not _USUAL_SOC:  # it is new at every step of a controller
            checked = with_initial_soc(checked, len(load), initial_soc)
        self._parameters, site, tariff, self.cost, self.rho, self.infeasibility = checked
        self._series = load, pv
        self.data = compiled.MicrogridData(load - pv, site, tariff)
        self.size, self.work = 4 * len(load), 100 * len(load)

    @classmethod
    def from_csv(
        cls,
        path: str | os.PathLike[str],
        *,
        load_column: str | int | Sequence[str | int] | None = None,
        pv_column: str | int | Sequence[str | int] | None = None,
        time_column: str | int | None = None,
        energy_rate_column: str | int | Sequence[str | int] | None = None,
        export_rate_column: str | int | Sequence[str | int] | None = None,
        pv_path: str | os.PathLike[str] | None = None,
        no_pv: bool = False,
        pv_kwp: float | None = None,
        cumulative: bool | None = None,
        start: Any = None,
        end: Any = None,
        unit: str | None = None,
        day_first: bool | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
        price_path: str | os.PathLike[str] | None = None,
        fill: str | None = None,
        **parameters: Any,
    ) -> Self:
        """Read load, PV and any prices from a table, and the step length from its timestamps.

        A column is a header or a number from 1, and a list of them stands for their sum. Warns of
        whatever it has to assume, such as kW where the file gives no unit. docs/own-data.md
        explains the options.
        """
        from leaf.problems.microgrid.site import Options, read_site

        if no_pv and (pv_path is not None or pv_column is not None):
            raise ValueError("no_pv=True cannot go with pv_path or pv_column")
        rates = {"energy_rate": energy_rate_column, "export_rate": export_rate_column}
        rates = {name: column for name, column in rates.items() if column is not None}
        rates = {"energy_rate": None} if price_path is not None and not rates else rates
        for name in rates.keys() & parameters.keys():
            source = f"{name}_column" if rates[name] is not None else "price_path"
            raise ValueError(f"give {name} or {source}, but not both")
        files: list[Any] = [(path, {"load": load_column})]
        for own_path, wanted in (pv_path, {} if no_pv else {"pv": pv_column}), (price_path, rates):
            if own_path is None:
                files[0][1].update(wanted)
            else:
                files.append((own_path, wanted))
        options = Options(
            time_column=time_column,
            pv_kwp=pv_kwp,
            cumulative=cumulative,
            start=start,
            end=end,
            unit=unit,
            step_h=parameters.pop("step_h", None),
            day_first=day_first,
            decimal=decimal,
            encoding=encoding,
            sheet=sheet,
            fill=fill,
        )
        series, step_h, timestamps = read_site(files, options)
        problem = cls(series.pop("load"), series.pop("pv"), step_h=step_h, **parameters | series)
        problem.timestamps = timestamps
        return problem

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
        point = w.copy()
        point[3 * len(form.net) :] /= form.scale * form.site.capacity
        return point

    def reuse(self, form: Any, previous: Self, target: float) -> Any:
        net, site, tariff = self.data
        if len(net) != len(form.net):
            return None
        battery.viable_levels(site, form.viable[0], form.viable[1])
        return form._replace(net=net, site=site, tariff=tariff)

    def polish(self, best: Vector, score: Score, target: float, go_on: Callable[[], bool]) -> None:
        if go_on():
            battery.solve_by_prices(self.data.site, self.data.tariff, self.data.net, best, score)

    def envelopes(self) -> dict[str, Envelope]:
        _, site, tariff = self.data
        if not (site.is_flat and site.preferred):
            raise ValueError("a net needs one price and a flexible load; this site needs no model")

        def prox(block: int, q: Matrix, rho: float) -> Matrix:
            z = np.empty(3 * len(q))
            compiled.exact_prox(
                site, np.repeat(tariff[:, :1], len(q), axis=1), rho, np.tile(q[:, 0], 3), z
            )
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


def _checked(steps: int, *values: Any) -> Checked:
    return check(steps, dict(zip(Microgrid.__init__.__kwdefaults__ or (), values, strict=True)))


_remembered = functools.lru_cache(maxsize=64, typed=True)(_checked)
