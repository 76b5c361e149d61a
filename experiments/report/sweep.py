"""One table and one plot for the jobs of a sweep."""

import itertools
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from experiments.report import stats
from experiments.report.drawing import Drawing, colour, panels, plain
from experiments.report.table import Table, number
from experiments.store import StoredRun

_LINES = ("o-", "s--", "^:", "D-.", "v-", "x--")


class _Entry(NamedTuple):
    job: StoredRun
    #: The value of each setting that varies, the case, gap and stop included.
    setting: dict[str, Any]
    solver: str
    cell: stats.Cell
    plateau_pct: float


def _flatten(value: Any, prefix: str = "") -> dict[str, Any]:
    if not isinstance(value, dict):
        return {prefix: str(value) if isinstance(value, list) else value}
    return {
        k: v
        for key, item in value.items()
        for k, v in _flatten(item, f"{prefix}.{key}".lstrip(".")).items()
    }


def _order(value: Any) -> tuple[int, Any]:
    if isinstance(value, int | float):
        return 0, value
    return 1, (len(str(value)), str(value))


def _entries(jobs: list[StoredRun]) -> list[_Entry]:
    entries = []
    for job in jobs:
        own = _flatten(
            {
                k: v
                for k, v in job.settings.items()
                if k not in ("sizes", "gaps", "stops", "solvers")
            }
        )
        for (case, gap), stop, solver in itertools.product(
            stats.grid(job), job.settings["stops"], job.settings["solvers"]
        ):
            gaps = stats.plateaus(job, solver) if case == job.manifest["cases"][0] else []
            options = _flatten(job.settings["solvers"][solver], f"solver.{solver}")
            setting = own | options | {"case": case, "gap, %": gap, "stop": stop}
            one = stats.cell(job, case, solver, stop, gap)
            entries.append(
                _Entry(job, setting, solver, one, np.median(gaps) if len(gaps) else np.nan)
            )
    seen = defaultdict(set)
    for entry in entries:
        for key, value in entry.setting.items():
            seen[key].add(value)
    keys = [key for key, values in seen.items() if len(values) > 1] or ["case"]
    entries = [e._replace(setting={key: e.setting.get(key) for key in keys}) for e in entries]
    return sorted(entries, key=lambda entry: [_order(value) for value in entry.setting.values()])


def _text(value: Any) -> str:
    return "default" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def merge(name: str, jobs: list[StoredRun]) -> tuple[Table, Drawing]:
    entries = _entries(jobs)
    keys, first = list(entries[0].setting), jobs[0]
    title = f"{first.name}: sweep over {', '.join(keys)}"
    rows = [
        [
            *map(_text, e.setting.values()),
            e.solver,
            e.cell.with_quartiles(),
            number(e.cell.rows.iterations.median() if e.cell else None),
            number(e.plateau_pct, 2),
        ]
        for e in entries
    ]
    fixed = {
        "case": first.manifest["cases"][0],
        "gap, %": first.settings["gaps"][0],
        "stop": first.settings["stops"][0],
    }
    note = "Median (quartiles); successes/instances. "
    note += "The gap reached is the median best gap of a long run. "
    note += " ".join(
        f"{key.partition(',')[0]}: {_text(value)}{'%' * ('%' in key)}."
        for key, value in fixed.items()
        if key not in keys
    )
    if any(job.manifest["provenance"]["shares_cores"] for job in jobs):
        note += " Parallel jobs shared the cores, so these times are not reliable."
    table = Table(
        name,
        title,
        [*keys, "solver", "time, ms", "iterations", "gap reached, %"],
        rows,
        note.strip(),
    )
    return table, Drawing(name, f"{title}. A missing point is a failure.", _plot(entries, keys))


def _plot(entries: list[_Entry], keys: list[str]) -> Any:
    along = max(keys, key=lambda key: len({entry.setting[key] for entry in entries}))
    places = sorted({entry.setting[along] for entry in entries}, key=_order)
    lines: dict[tuple[str, str], list[_Entry]] = defaultdict(list)
    for entry in entries:
        if entry.cell:
            others = [
                f"{key}={_text(value)}" for key, value in entry.setting.items() if key != along
            ]
            lines[entry.solver, ", ".join(others)].append(entry)
    variants = list(dict.fromkeys(rest for _, rest in lines))
    figure, axes = panels(1, 3, 10, 3.2 + 0.1 * len(lines))
    for (solver, rest), line in lines.items():
        x = [places.index(entry.setting[along]) for entry in line]
        counts = [np.median(e.cell.rows.iterations.where(e.cell.passed, np.inf)) for e in line]
        series = [e.cell.median_ms for e in line], counts, [max(e.plateau_pct, 1e-7) for e in line]
        label = plain(f"{stats.label(line[0].job, solver)} {rest}")
        for axis, y in zip(axes[0], series, strict=True):
            style = _LINES[variants.index(rest) % len(_LINES)]
            axis.plot(x, y, style, color=colour(line[0].job, solver), label=label, markersize=4)
            if np.isfinite(y).any():
                axis.set_yscale("log")
    for axis, label in zip(
        axes[0], ("median time (ms)", "median iterations", "gap reached (%)"), strict=True
    ):
        axis.set(xlabel=along, ylabel=label)
        axis.set_xticks(range(len(places)), [plain(_text(place)) for place in places])
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure
