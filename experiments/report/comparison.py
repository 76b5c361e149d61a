"""Before and after: two runs, or two folders of runs, on the instances that they share."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from experiments import store
from experiments.errors import UsageError
from experiments.report import stats
from experiments.report.page import Section
from experiments.report.table import Table, number
from experiments.store import StoredRun

#: The settings that decide which instances a run has.
_INSTANCES = "name", "problem", "seed", "data", "dataset"
_Pair = tuple[StoredRun, StoredRun]


def pair_runs(first: Path, second: Path) -> list[_Pair]:
    """Pair two single runs, or else the runs that have the same place in their folders."""
    one, other = store.load_runs(first), store.load_runs(second)
    if len(one) == len(other) == 1:
        return [(one[0], other[0])]
    places = {run.folder.relative_to(second): run for run in other}
    found = ((run, places.get(run.folder.relative_to(first))) for run in one)
    if not (pairs := [(run, twin) for run, twin in found if twin]):
        raise UsageError(f"no run in {first} has a folder of its name in {second}; name two runs")
    return pairs


def sections(pairs: list[_Pair], first: Path, second: Path) -> list[Section]:
    def named(run: StoredRun) -> list[str]:
        return [run.folder.relative_to(first).as_posix()] * (len(pairs) > 1)

    if not (ratios := [named(a) + row for a, b in pairs for row in _ratios(a, b)]):
        raise UsageError(f"{first} and {second} share no case, gap, protocol and solver")
    run = ["run"] * (len(pairs) > 1)
    header = [*run, "case", "solver", "stop", "gap, %", "A, ms", "B, ms", "B's speed-up"]
    header += ["95% interval", "iterations, A / B", "passes, A / B"]
    note = (
        "Median times on the instances that both runs hold, in which a failure is infinitely slow. "
        "Above 1, B is the faster. The interval resamples those instances in pairs. It leaves out "
        "any drift of the machine between the runs, which a solver that has not changed will show."
    )
    if not all(map(_share_instances, pairs)):
        note += (
            " Runs that differ in their seed, data or problem share no instance, and are unpaired."
        )
    changes = [named(a) + row for a, b in pairs for row in _changes(a, b)]
    none = "" if changes else "No setting, commit or version differs."
    tables = [
        Table("differences", "What differs", [*run, "setting", "A", "B"], changes, none),
        Table("comparison", "B against A", header, ratios, note),
    ]
    return [Section("Comparison", tables, text=f"A is {first}, and B is {second}.")]


def _share_instances(pair: _Pair) -> bool:
    return all(pair[0].settings.get(key) == pair[1].settings.get(key) for key in _INSTANCES)


def _ratios(a: StoredRun, b: StoredRun) -> Iterator[list[str]]:
    of_a, of_b = list(a.settings["solvers"]), list(b.settings["solvers"])
    solvers = list(zip(of_a, of_b, strict=True)) if len(of_a) == len(of_b) == 1 else []
    for case, gap in stats.grid(a):
        for stop in a.settings["stops"]:
            for one, other in solvers or [(name, name) for name in of_a]:
                cells = stats.cell(a, case, one, stop, gap), stats.cell(b, case, other, stop, gap)
                if all(cells):
                    name = " / ".join(dict.fromkeys([stats.label(a, one), stats.label(b, other)]))
                    yield [case, name, stop, f"{gap:g}", *_row(*cells, _share_instances((a, b)))]


@np.errstate(invalid="ignore")
def _row(first: stats.Cell, second: stats.Cell, is_paired: bool) -> list[str]:
    if is_paired:
        first, second = map(stats.Cell, first.rows.align(second.rows, "inner", axis=0))
    else:  # so that the two are resampled apart
        second = stats.Cell(second.rows.sample(frac=1, random_state=0))
    over, under = (stats.bootstrap(stats.median, cell.times) for cell in (first, second))
    ratio = stats.Estimate(np.divide(over.value, under.value), over.resamples / under.resamples)
    shown = ["n/a", ""]
    if 0 < ratio.value < np.inf:
        interval = " to ".join(map(number, ratio.interval))
        shown = [f"{number(ratio.value)}x{stats.mark(first, second)}", interval]
    counts = " / ".join(number(cell.rows.iterations.median()) for cell in (first, second))
    passes = " / ".join(f"{cell.passed.sum()} of {len(cell.rows)}" for cell in (first, second))
    return [first.shown_ms, second.shown_ms, *shown, counts, passes]


def _facts(run: StoredRun) -> dict[str, Any]:
    made = run.manifest["provenance"]
    lists = {key: list(run.settings[key]) for key in ("sizes", "gaps", "stops", "solvers")}
    versions = {f"{name}'s version": version for name, version in made["versions"].items()}
    return lists | {key: made[key] for key in ("commit", "cpu", "shares_cores")} | versions


def _changes(a: StoredRun, b: StoredRun) -> Iterator[list[str]]:
    one, other = (run.flat_settings | _facts(run) for run in (a, b))
    for key in dict.fromkeys([*store.differing([a, b]), *_facts(a), *_facts(b)]):
        if (values := (one.get(key), other.get(key)))[0] != values[1]:
            yield [key, *("default" if value is None else str(value) for value in values)]
