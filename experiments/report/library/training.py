"""Our own learning, of penalties and starts; and the learned rival. Neither is the paper's."""

from typing import Any

import numpy as np

from experiments.report import stats
from experiments.report.library.classes import sized_cases
from experiments.report.table import Table, number
from experiments.store import StoredRun

#: From the first table of DC3's paper, on its QP: DC3's mean cost, the optimiser's, and the mean of
#: DC3's largest violation.
_PUBLISHED_COST, _PUBLISHED_OPTIMUM, _PUBLISHED_VIOLATION = -13.46, -15.05, "0.00"
#: What `leaf.train` gives a heavy cost, in place of our own learning.
_PAPERS_KIND = "none of ours: the paper's kind of net"


def tables(runs: list[StoredRun]) -> list[Table]:
    return [table for table in (_gains(runs), _rival(runs), _against_published(runs)) if table.rows]


def _prepared(run: StoredRun, case: str, solver: str) -> dict[str, Any]:
    return run.manifest.get("prepared", {}).get(case, {}).get(solver, {})


def _counted_in(run: StoredRun, case: str) -> str:
    """Return the name of the mean that the case counts in, if any."""
    if case.startswith("random seed"):
        return "random control families"
    is_medium = run.problem == "classes" and case in sized_cases(run)[1::3]
    is_cold = run.problem == "mpc" and not case.endswith(" warm")
    return "medium classes and cold MPC" if is_medium or is_cold else ""


def _gains(runs: list[StoredRun]) -> Table:
    rows, means = [], dict[str, list[list[float]]]()
    gaps = sorted(
        {
            g
            for run in runs
            if "leaf_trained" in run.settings["solvers"]
            for g in run.settings["gaps"]
        }
    )[::-1]
    for run in runs:
        for case in run.manifest["cases"]:
            if not (report := _prepared(run, case, "leaf_trained")):
                continue
            pairs = [
                [stats.cell(run, case, s, "native", gap) for s in ("leaf", "leaf_trained")]
                for gap in gaps
            ]
            kept = ", ".join(report.get("kept", [_PAPERS_KIND])) or "nothing"
            repaid = report.get("repaid_after_solves")
            cost = number(report["training_s"]), number(repaid, 2) if repaid else "never"
            rows.append(
                [f"{run.name} {case}", *(stats.shown(*pair) for pair in pairs), kept, *cost]
            )
            if name := _counted_in(run, case):
                means.setdefault(name, []).append([stats.speed_up(*pair) for pair in pairs])
    for name, ratios in means.items():
        columns = (column[np.isfinite(column)] for column in np.transpose(ratios))
        cells = (f"{number(stats.geometric_mean(c))}x" if len(c) else "n/a" for c in columns)
        rows.append([f"geometric mean: {name}", *cells, "", "", ""])
    header = ["case", *(f"gain at {gap:g}%" for gap in gaps), "what training kept", "training, s"]
    note = (
        "The untrained solver's median time to a proved gap over the trained one's, on instances "
        "that training never saw. The last column is the training's own estimate. "
        f"{stats.FEW_NOTE}"
    )
    return Table(
        "training", "Learned penalties and starts", [*header, "solves to repay it"], rows, note
    )


def _rival(runs: list[StoredRun]) -> Table:
    rows = []
    for run in runs:
        gap = run.settings["gaps"][0]
        for case in (case for case in run.manifest["cases"] if _prepared(run, case, "dc3")):
            for solver in "dc3", "smel_admm", "leaf", "leaf_trained":
                if one := stats.cell(run, case, solver, "native", gap):
                    reached = one.rows.gap_pct.mean(), one.rows.gap_pct.max()
                    row = [f"{run.name} {case}", stats.label(run, solver)]
                    row += ["none" if solver == "dc3" else f"{gap:g}", *map(number, reached)]
                    time_ms = number(one.rows.time_ms.median()) + one.mark
                    row += [number(one.rows.violation.max(), 1), time_ms]
                    rows.append([*row, *_learned(run, case, solver), str(len(one.rows))])
    header = ["case", "solver", "aim, %", "mean gap, %", "worst gap, %", "worst violation"]
    header += ["median time, ms", "learned numbers", "training, s", "instances"]
    note = (
        "DC3 cannot aim at a gap, so this is what each solver reaches. Only LEAF proves it. "
        "sMEL-ADMM, and LEAF on the microgrid, use the paper's kind of net, which was trained on "
        "other days and serves any horizon. DC3 and the trained LEAF learn each case by itself."
    )
    return Table("rival", "Against DC3, which learns the solution", header, rows, note)


def _learned(run: StoredRun, case: str, solver: str) -> list[str]:
    report = _prepared(run, case, solver)
    if not report and run.problem in stats.PAPER_PROBLEMS:
        report = run.manifest["models"].get(case, {})
    return [f"{report.get('parameters', 0):,}", number(report.get("training_s", 0))]


def _against_published(runs: list[StoredRun]) -> Table:
    rows = []
    for run in (run for run in runs if _prepared(run, "dc3_qp n=100", "dc3")):
        found = stats.cell(run, "dc3_qp n=100", "dc3", "native", run.settings["gaps"][0]).rows
        cost = found.note.str.removeprefix("cost ").astype(float).mean()
        gap = 100 * (1 - _PUBLISHED_COST / _PUBLISHED_OPTIMUM)
        rows.append(["DC3's paper", f"{_PUBLISHED_COST}", number(gap), _PUBLISHED_VIOLATION, "833"])
        ours = number(cost, 4), number(found.gap_pct.mean()), f"{found.violation.mean():.2f}"
        rows.append(["our DC3", *ours, str(len(found))])
    header = ["source", "mean cost", "mean gap, %", "largest violation, as a mean", "instances"]
    note = "The first row is from Table 1 of Donti, Rolnick and Kolter (2021), on the same QPs."
    return Table("dc3", "Our DC3 beside its paper's", header, rows, note)
