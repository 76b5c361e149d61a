"""The tables that any run has."""

import itertools

from experiments.report import stats
from experiments.report.table import Table, number
from experiments.store import StoredRun

OUR_SCALING = (
    "This run is from an earlier release, whose loops ran in our scaling even under stop=paper. So "
    "it includes a gain that is ours, and gives no verdict on the paper's speed."
)


def all_solvers(run: StoredRun) -> list[Table]:
    return [_under(run, stop) for stop in run.settings["stops"]]


def _under(run: StoredRun, stop: str) -> Table:
    gaps, rows = run.settings["gaps"], []
    for case in run.manifest["cases"]:
        for solver in run.settings["solvers"]:
            row, counts = [case, solver], []
            for gap in gaps:
                one = stats.cell(run, case, solver, stop, gap)
                fastest = stats.fastest_general(run, case, stop, gap)[1]
                row += [one.with_quartiles(), stats.shown(fastest, one)]
                counts.append(number(one.rows.iterations.median() if one else None))
            rows += [[*row, " / ".join(counts)]] if set(counts) != {"n/a"} else []
    return Table(
        f"{run.name}-{stop}",
        f"{run.name}: every solver, stop={stop}",
        [
            "case",
            "solver",
            *(text for g in gaps for text in (f"{g:g}%, ms", "speed-up")),
            "iterations",
        ],
        rows,
        " ".join(
            [
                "Median (quartiles); successes/instances. A failure counts as infinitely slow. The "
                "speed-up is over the fastest baseline. Times under 5 ms are warm repeats.",
                stats.FEW_NOTE,
                *remarks(run, list(run.settings["solvers"])),
            ]
        ),
    )


def remarks(run: StoredRun, solvers: list[str]) -> list[str]:
    """Return what a reader of these solvers' times must know."""
    rows, notes = run.rows[run.rows.solver.isin(solvers)], []
    for (solver, status), found in rows[
        rows.status.isin(["unavailable", "error", "timeout"])
    ].groupby(["solver", "status"]):
        count = "" if status == "unavailable" else f" in {len(found)} rows"
        notes.append(f"{solver}: {status}{count}: {found.note.iloc[0]}.")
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
