"""When LEAF wins and when it does not: at a loose and a tight gap, untrained and trained."""

from collections.abc import Iterator

import numpy as np

from experiments.report import stats
from experiments.report.library.classes import SIZES, sized_cases
from experiments.report.table import Table, number
from experiments.store import StoredRun

_OURS = "leaf", "leaf_trained"
_Case = tuple[StoredRun, str]
_Pair = tuple[stats.Cell, stats.Cell]


def tables(runs: list[StoredRun]) -> list[Table]:
    groups: dict[str, list[_Case]] = {}
    for run in runs:
        for group, case in _grouped(run):
            if _ratio(run, case, "leaf", max(run.settings["gaps"])) >= 0:
                groups.setdefault(group, []).append((run, case))
    return [table for table in (_wins(groups), _losses(groups)) if table.rows]


def _grouped(run: StoredRun) -> Iterator[tuple[str, str]]:
    cases = run.manifest["cases"]
    if run.name in stats.PAPER_PROBLEMS:
        yield from ((f"the paper's {run.name}", case) for case in cases if " d=" not in case)
    elif run.name == "classes":
        for k, size in enumerate(SIZES):
            yield from ((f"public classes, {size}", c) for c in sized_cases(run)[k :: len(SIZES)])
    elif run.name == "mpc":
        yield from ((f"control, {'warm' if ' warm' in c else 'cold'} start", c) for c in cases)
    else:
        yield from ((run.name, case) for case in cases)


def _pair(run: StoredRun, case: str, solver: str, gap: float) -> _Pair:
    rival = stats.fastest_general(run, case, "native", gap)[1]
    return rival, stats.cell(run, case, solver, "native", gap)


def _ratio(run: StoredRun, case: str, solver: str, gap: float) -> float:
    return stats.speed_up(*_pair(run, case, solver, gap))


def _ends(cases: list[_Case]) -> list[float]:
    """Return the loosest and the tightest gap that all the cases were run at."""
    shared = set.intersection(*(set(run.settings["gaps"]) for run, _ in cases))
    return sorted({max(shared), min(shared)}, reverse=True) if shared else []


@np.errstate(divide="ignore")
def _summary(pairs: list[_Pair]) -> list[str]:
    """A case that LEAF failed has a ratio of 0, and counts."""
    if not (pairs := [pair for pair in pairs if np.isfinite(stats.speed_up(*pair))]):
        return ["n/a", "n/a"]
    ratios = np.array([stats.speed_up(*pair) for pair in pairs])
    thinnest = min(pairs, key=lambda pair: len(stats.paired(*pair)[0]))
    python = max(one.mark for pair in pairs for one in pair)
    few = stats.mark(*thinnest).removeprefix(python)
    mean = f"{number(stats.geometric_mean(ratios))}x{python}{few}"
    return [mean, f"{(ratios > 1).sum()} of {len(ratios)}"]


def _wins(groups: dict[str, list[_Case]]) -> Table:
    rows = []
    for group, cases in groups.items():
        for gap in _ends(cases):
            pairs = ([_pair(*case, solver, gap) for case in cases] for solver in _OURS)
            rows.append([group, _plain(gap), *(cell for own in pairs for cell in _summary(own))])
    header = ["problems", "gap, %", "LEAF's speed-up", "cases won"]
    header += ["speed-up when trained", "cases won when trained"]
    note = (
        "The geometric mean of LEAF's speed-up in median time, over the fastest general solver of "
        "each case. LEAF proves its gap, and the others are calibrated to reach it. Trained means "
        "with learned penalties and starts, which are ours and not the paper's. A case on which no "
        "general solver reached the gap is left out, and (n=k) marks a mean whose thinnest case "
        "has only k instances. Code written for one problem is often faster still: see the table "
        "of every case."
    )
    return Table("wins", "When LEAF wins", header, rows, note)


def _losses(groups: dict[str, list[_Case]]) -> Table:
    rows = []
    for cases in groups.values():
        for run, case in cases:
            for gap in (gap for gap in _ends(cases) if _ratio(run, case, "leaf", gap) < 1):
                name, rival = stats.fastest_general(run, case, "native", gap)
                ours = (stats.cell(run, case, solver, "native", gap) for solver in _OURS)
                row = [f"{run.name} {case}", _plain(gap), stats.label(run, name)]
                rows.append([*row, rival.shown_ms, *(stats.shown(rival, o) for o in ours)])
    header = ["case", "gap, %", "the faster solver", "its time, ms", "LEAF's speed-up"]
    note = f"Every case of the table above that the untrained LEAF loses. {stats.FEW_NOTE}"
    return Table("losses", "When it does not", [*header, "when trained"], rows, note)


def _plain(gap: float) -> str:
    return np.format_float_positional(gap, trim="-")
