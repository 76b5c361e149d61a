"""The tables that any run has."""

import itertools
from typing import Any

from experiments.report import fit, stats
from experiments.report.table import Table, number
from experiments.store import StoredRun

OUR_SCALING = (
    "This run is from an earlier release, whose loops ran in our scaling even under stop=paper. So "
    "it includes a gain that is ours, and gives no verdict on the paper's speed."
)


def all_solvers(run: StoredRun) -> list[Table]:
    return [_under(run, stop) for stop in run.settings["stops"]]


def _under(run: StoredRun, stop: str) -> Table:
    gaps, solvers, rows = run.settings["gaps"], list(run.settings["solvers"]), []
    for case, solver in itertools.product(run.manifest["cases"], solvers):
        row, counts, over = [case, solver], [], []
        for gap in gaps:
            one = stats.cell(run, case, solver, stop, gap)
            name, baseline = stats.baseline(run, case, stop, gap)
            row += [one.with_quartiles(), stats.shown(baseline, one)]
            counts.append(number(one.rows.iterations.median() if one else None))
            over.append(name or "n/a")
        if set(counts) != {"n/a"}:
            rows.append(
                [*row, " / ".join(counts), " / ".join(over if len(set(over)) > 1 else over[:1])]
            )
    header = ["case", "solver", *(text for g in gaps for text in (f"{g:g}%, ms", "speed-up"))]
    header += ["iterations", "speed-up over"]
    notes = [
        "Median (quartiles); successes/instances. A failure counts as infinitely slow. The last "
        "column names each gap's baseline. Times under 5 ms are warm repeats.",
        stats.FEW_NOTE,
        *remarks(run, solvers),
    ]
    title, log = f"{run.name}: every solver, stop={stop}", " ".join(causes(run, solvers))
    return Table(f"{run.name}-{stop}", title, header, rows, " ".join(notes), log=log)


def _failures(run: StoredRun, solvers: list[str]) -> Any:
    is_failure = run.rows.status.isin(["unavailable", "error", "timeout"])
    return run.rows[is_failure & run.rows.solver.isin(solvers)].groupby(["solver", "status"])


def causes(run: StoredRun, solvers: list[str]) -> list[str]:
    """Return what each solver said when it could not run."""
    return [
        f"{name}: {status}: {own.note.iloc[0]}." for (name, status), own in _failures(run, solvers)
    ]


def remarks(run: StoredRun, solvers: list[str]) -> list[str]:
    """Return what a reader of these solvers' times must know."""
    rows, notes = run.rows[run.rows.solver.isin(solvers)], []
    notes += fit.warnings(run)
    for (solver, status), found in _failures(run, solvers):
        what = "was not run" if status == "unavailable" else f"has {len(found)} rows of {status}s"
        notes.append(f"{stats.label(run, solver)} {what}.")
    for case, found in rows[rows.status == "no_reference"].groupby("case"):
        notes.append(
            f"{case}: {found.instance.nunique()} of the instances have no optimum confirmed "
            f"to a gap of {found.target_gap_pct.max():g}%, and count there as failures for all."
        )
    for solver, shares in rows.dropna(subset="callback_pct").groupby("solver").callback_pct:
        notes.append(
            f"{solver} spent a median of {number(shares.median(), 2)}% in Python callbacks."
        )
    for case, cut in run.manifest.get("cut_short", {}).items():
        notes += [
            f"{s} on {case} was cut short by budget.{key}."
            for s, key in cut.items()
            if s in solvers
        ]
    for case, prepared in run.manifest.get("prepared", {}).items():
        fallen_back = (s for s in solvers if "settings" in prepared.get(s, ()))
        notes += [
            f"{s} on {case} ran with its defaults, as our settings failed." for s in fallen_back
        ]
    for case, used in run.manifest.get("cores_used", {}).items():
        notes += [
            f"{s} on {case} had several threads: its CPU time is {cores:g} times its wall time."
            for s, cores in used.items()
            if s in solvers
        ]
    reports = (
        run.model_report(case, plain) for case in run.manifest["cases"] for plain in (False, True)
    )
    if not all(all(report.get("lipschitz_proved", {}).values()) for report in reports):
        notes.append("The net's Lipschitz constant L was only sampled, and L <= rho is not proved.")
    if run.is_in_our_scaling and "paper" in run.settings["stops"]:
        notes.append(OUR_SCALING)
    if run.manifest["provenance"]["shares_cores"]:
        notes.append("Parallel jobs shared the cores, so these times are not reliable.")
    if run.manifest["rows"] is None:
        notes.append("This run is unfinished.")
    return notes


def summary(runs: list[StoredRun]) -> Table:
    """Return every cell's statistics as numbers, for a spreadsheet."""
    rows = []
    for run in runs:
        keys = stats.grid(run), run.settings["solvers"], run.settings["stops"]
        for (case, gap), solver, stop in itertools.product(*keys):
            if one := stats.cell(run, case, solver, stop, gap):
                good = one.rows[one.passed]
                times = one.median_ms, good.time_ms.mean(), good.time_ms.std(ddof=0)
                figures = (f"{value:.4g}" for value in (*times, good.iterations.median()))
                python = one.rows.callback_pct.fillna(0).median()
                counts = map(str, (gap, len(one.rows), len(good)))
                rows.append([run.name, case, solver, stop, *counts, *figures, f"{python:.2g}"])
    header = ["problem", "case", "solver", "stop", "target_gap_pct", "instances", "ok"]
    header += ["median_ms", "mean_ms", "sd_ms", "median_iterations", "python_pct"]
    return Table("summary", "Every cell", header, rows)
