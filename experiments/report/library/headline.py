"""LEAF against the fastest general solver and the specialist, each stopping by its own rule."""

import numpy as np

from experiments.report import stats
from experiments.report.table import Table, number
from experiments.store import StoredRun

_NOTE = (
    "Median times, with successes/instances. Each solver stops by its own rule, and LEAF proves "
    "its gap. The speed-up is on the instances that both ran. Times under 5 ms are warm repeats. "
    "For scenarios, the specialist is the faster of quasi-Newton and a subsample. "
    f"{stats.FEW_NOTE} The first guess is an idle battery, or entropy's Newton start, with no "
    "iteration."
)


def _counted(cell: stats.Cell) -> str:
    return f"{cell.shown_ms} ({cell.successes})" if cell else "n/a"


def _why_no_rival(run: StoredRun, case: str, gap: float) -> str:
    peers = (s for s in run.settings["solvers"] if stats.is_general(run, s))
    is_tried = any(stats.cell(run, case, peer, "native", gap) for peer in peers)
    return "none finished" if is_tried else "not run"


def tables(runs: list[StoredRun]) -> list[Table]:
    rows, papers_ratios = [], []
    for run in runs:
        if len(runs) > 1 and not any(stats.is_general(run, s) for s in run.settings["solvers"]):
            continue
        gap = stats.headline_gap(run)
        for case in run.manifest["cases"]:
            if not (leaf := stats.cell(run, case, "leaf", "native", gap)):
                continue
            name, rival = stats.fastest_general(run, case, "native", gap)
            specialist = stats.best_specialist(run, case, gap)
            row = [f"{run.name} {case}", f"{gap:g}"]
            row.append(stats.label(run, name) if name else _why_no_rival(run, case, gap))
            row += [_counted(rival), _counted(leaf), stats.shown(rival, leaf)]
            row += [_counted(specialist), stats.shown(specialist, leaf)]
            row += [number(leaf.rows.iterations.median()), stats.trivial_share(run, case, gap)]
            rows.append(row)
            if run.name in stats.PAPER_PROBLEMS and " d=" not in case:
                papers_ratios.append(stats.speed_up(rival, leaf))
    header = ["case", "gap, %", "fastest general solver", "its time, ms", "LEAF, ms", "speed-up"]
    header += ["specialist, ms", "speed-up over it", "LEAF's iterations", "first guess passes"]
    note = _NOTE
    if papers_ratios and np.isfinite(papers_ratios).all():
        note += f" Over the paper's {len(papers_ratios)} cases, the speed-up's geometric mean is "
        note += f"{number(stats.geometric_mean(papers_ratios))}x."
    return [Table("headline", "Who wins", header, rows, note)] if rows else []
