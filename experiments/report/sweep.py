"""One table and one plot for the jobs of a sweep. Jobs with other seeds are replicates."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from experiments import store
from experiments.errors import UsageError
from experiments.report import stats
from experiments.report.drawing import Drawing, colour, panels, plain
from experiments.report.table import Table, number
from experiments.store import StoredRun

_SEEDS = "seed", "model.seed"
#: The settings that a run's rows hold: their names on the command line, and in the table.
_IN_ROWS = {"sizes": "case", "data": "case", "gaps": "gap, %", "stop": "stop"}
_MEASURES = "time, ms", "iterations", "gap reached, %"
_STYLES = "o-", "s--", "^:", "D-.", "v-", "x--"
_TINTS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"
_MOST_PANEL_ROWS = 6


class _Point(NamedTuple):
    """One solver at one setting, with a cell for each replicate."""

    setting: dict[str, Any]
    solver: str
    jobs: list[StoredRun]
    cells: list[stats.Cell]
    #: The medians of `_MEASURES`, as a row for each replicate.
    medians: Any

    @property
    def mark(self) -> str:
        return max(cell.mark for cell in self.cells)


def _job_settings(jobs: list[StoredRun]) -> list[dict[str, Any]]:
    """Return what tells each job from the others, with the keys in the order of the sweep."""
    keys = [key for key in store.differing(jobs) if key not in ("data.name", "data.sha256")]
    found = [{key: own.get(key) for key in keys} for own in (job.flat_settings for job in jobs)]
    for own, job in zip(found, jobs, strict=True):
        own["commit"] = job.manifest["provenance"]["commit"]
    whole = [
        repr((own, job.manifest["cases"], *map(job.settings.get, ("gaps", "stops", "solvers"))))
        for own, job in zip(found, jobs, strict=True)
    ]
    if max(Counter(whole).values()) > 1:
        return [own | {"run": job.folder.name} for own, job in zip(found, jobs, strict=True)]
    return found


def _medians(job: StoredRun, case: str, solver: str, cell: stats.Cell) -> list[float]:
    gaps = stats.plateaus(job, solver) if case == job.manifest["cases"][0] else []
    counts = np.where(cell.passed, cell.rows.iterations, np.inf)
    gaps = gaps if len(gaps) else cell.rows.gap_pct.fillna(np.inf)
    return [cell.median_ms, float(np.median(counts)), float(np.median(gaps))]


def _points(jobs: list[StoredRun]) -> list[_Point]:
    groups = defaultdict(list)
    for job, own in zip(jobs, _job_settings(jobs), strict=True):
        shared = [(key, value) for key, value in own.items() if key not in _SEEDS]
        keys = stats.grid(job), job.settings["stops"], job.settings["solvers"]
        for (case, gap), stop, solver in itertools.product(*keys):
            if cell := stats.cell(job, case, solver, stop, gap):
                setting = *shared, ("case", case), ("gap, %", gap), ("stop", stop)
                groups[setting, solver].append((job, cell, _medians(job, case, solver, cell)))
    return [
        _Point(dict(setting), solver, [*own], [*cells], np.array(medians))
        for (setting, solver), group in groups.items()
        for own, cells, medians in [zip(*group, strict=True)]
    ]


def _varying(points: list[_Point], jobs: list[StoredRun]) -> list[str]:
    """A job's folder names the swept keys in their order, and those come first."""

    def place(key: str) -> float:
        typed = [key, *(name for name, column in _IN_ROWS.items() if column == key)]
        found = (job.folder.name.find(f"-{name}=") for job in jobs for name in typed)
        return min((at for at in found if at >= 0), default=np.inf)

    keys = [key for key in points[0].setting if len({p.setting[key] for p in points}) > 1]
    return sorted(keys, key=place) or ["case"]


def _order(value: Any) -> tuple[int, Any]:
    if isinstance(value, int | float):
        return 0, value
    return 1, (len(str(value)), str(value))


def _text(value: Any) -> str:
    return "default" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def merge(name: str, jobs: list[StoredRun], along: str | None = None) -> list[Any]:
    """Return the table and the plot. The plot is against the first swept key, or `along`."""
    if not (points := _points(jobs)):
        return []
    keys = _varying(points, jobs)
    if along is not None and _IN_ROWS.get(along, along) not in keys:
        raise UsageError(f"--along is {along!r}, but the keys that vary are {', '.join(keys)}")
    points.sort(key=lambda point: [_order(point.setting[key]) for key in keys])
    title = f"{jobs[0].name}: sweep over {', '.join(keys)}"
    caption = (
        f"{title}. A point is the mean over the seeds of their medians, and a band spans the "
        "seeds. A missing time or count is a failure."
    )
    figure = _plot(points, keys, _IN_ROWS.get(along or "", along) or keys[0])
    return [_table(name, title, points, keys), Drawing(name, caption, figure)]


@np.errstate(invalid="ignore")
def _figures(point: _Point) -> Iterator[str]:
    for values in point.medians.T:
        has_spread = len(values) > 1 and np.isfinite(values).all()
        yield number(values.mean()).replace(",", "")
        yield number(values.std(ddof=1), 2).replace(",", "") if has_spread else ""
    yield f"{100 * np.mean([cell.passed.mean() for cell in point.cells]):.3g}"


def _table(name: str, title: str, points: list[_Point], keys: list[str]) -> Table:
    rows = [
        [
            *(_text(p.setting[key]) for key in keys),
            p.solver + p.mark,
            *_figures(p),
            str(len(p.jobs)),
        ]
        for p in points
    ]
    header = [*keys, "solver", "time, ms", "time's sd", "iterations", "iterations' sd"]
    header += ["gap reached, %", "gap's sd", "passes, %", "seeds"]
    notes = [
        "Each seed gives its median over the instances, in which a failure is infinitely slow. The "
        "table has their mean and standard deviation (sd). The gap reached is the best of a long "
        "run where there was one, and else that at the stop."
    ]
    for key, text in ("case", "Case: {}."), ("gap, %", "Target: {}%."), ("stop", "stop={}."):
        notes += [text.format(_text(points[0].setting[key]))] * (key not in keys)
    if any(job.manifest["provenance"]["shares_cores"] for p in points for job in p.jobs):
        notes.append("Parallel jobs shared the cores, so these times are not reliable.")
    return Table(name, title, header, rows, " ".join(notes))


def briefly(table: Table) -> Table:
    """Return the table for a terminal, with each spread beside its mean."""
    first, rows = table.header.index(_MEASURES[0]), []
    for row in table.rows:
        pairs = zip(row[first:-2:2], row[first + 1 : -2 : 2], strict=True)
        rows.append(
            [*row[:first], *(" \u00b1 ".join(filter(None, pair)) for pair in pairs), *row[-2:]]
        )
    header = [*table.header[:first], *_MEASURES, *table.header[-2:]]
    return Table(table.name, table.title, header, rows, table.note)


def _label(point: _Point, keys: list[str]) -> str:
    parts = ((key, _text(point.setting[key])) for key in keys)
    forms = {"case": "{1}", "gap, %": "gap \u2264 {1}%"}
    return ", ".join(forms.get(key, "{0}={1}").format(key, text) for key, text in parts)


def _plot(points: list[_Point], keys: list[str], along: str) -> Any:
    """Each case, gap and protocol gets a row of panels, and each value of another key a line."""
    apart = [key for key in keys if key != along and key in _IN_ROWS.values()]
    while len(titles := list(dict.fromkeys(_label(p, apart) for p in points))) > _MOST_PANEL_ROWS:
        apart.pop()
    others = [key for key in keys if key not in (along, *apart)]
    variants = list(dict.fromkeys(_label(point, others) for point in points))
    places = sorted({point.setting[along] for point in points}, key=_order)
    lines = defaultdict(list)
    for point in sorted(points, key=lambda point: _order(point.setting[along])):
        lines[_label(point, apart), point.solver, _label(point, others)].append(point)
    solvers, handles = {point.solver for point in points}, {}
    height = 0.5 + 2.6 * len(titles) + 0.07 * len(solvers) * len(variants)
    figure, axes = panels(len(titles), 3, 10, height, sharex=True)
    for (title, solver, variant), line in lines.items():
        job, k = line[0].jobs[0], variants.index(variant)
        tint = colour(job, solver) if len(solvers) > 1 else _TINTS[k % len(_TINTS)]
        label = plain(f"{stats.label(job, solver)}{line[0].mark} {variant}".strip())
        x = [places.index(point.setting[along]) for point in line]
        for column, axis in enumerate(axes[titles.index(title)]):
            seeds = [point.medians[:, column].clip(1e-7) for point in line]
            low, mean, high = ([how(own) for own in seeds] for how in (np.min, np.mean, np.max))
            style = _STYLES[k % len(_STYLES)]
            (handles[label],) = axis.plot(x, mean, style, color=tint, markersize=4)
            axis.fill_between(x, low, high, color=tint, alpha=0.15, linewidth=0)
            axis.set(ylabel=_MEASURES[column], title=plain(title) * (column == 1))
            if np.isfinite(mean).any():
                axis.set_yscale("log")
    for axis in axes[-1]:
        axis.set_xlabel(plain(along))
        axis.set_xticks(range(len(places)), [plain(_text(place)) for place in places])
    figure.legend(handles.values(), handles.keys(), loc="outside lower center", ncols=3)
    return figure
