"""The paper's three timing tables: ours in their layout, and ours beside theirs."""

import functools
from pathlib import Path

import pandas as pd

from experiments.report import stats
from experiments.report.table import Table, number
from experiments.store import StoredRun

#: The solver that each table's ratios are relative to.
BASELINES = {"microgrid": "ipopt", "entropy": "ipopt", "mvee": "clarabel"}
OPTIMA = {"N=96": 36479.1, "N=192": 73117.5}
NAMES = {
    "ipopt": "IPOPT",
    "madnlp": "MadNLP",
    "mosek": "Mosek",
    "clarabel": "Clarabel",
    "admm_numerical": "ADMM",
    "mel_admm": "MEL-ADMM",
    "smel_admm": "sMEL-ADMM",
}


@functools.cache
def timings(problem: str) -> dict[tuple[str, float], dict[str, float]]:
    """Return the paper's mean times in ms, by (case, gap) and solver, in the paper's order."""
    data = pd.read_csv(Path(__file__).parents[1] / "data" / "paper_timings.csv")
    groups = data[data.problem == problem].groupby(["case", "target_gap_pct"], sort=False)
    return {key: dict(zip(rows.solver, rows.mean_ms, strict=True)) for key, rows in groups}


def shared_rows(run: StoredRun) -> dict[tuple[str, float], dict[str, float]]:
    """Return the rows of the paper's table that the run measured under the paper's protocol."""
    if "oracle" not in run.settings["stops"]:
        return {}
    return {key: row for key, row in timings(run.problem).items() if key in stats.grid(run)}


def _optima(run: StoredRun) -> list[Table]:
    ours = run.manifest["exhibits"].get("optima", {})
    rows = [[case, f"{OPTIMA[case]:.1f}", f"{ours[case]:.2f}"] for case in ours if case in OPTIMA]
    header, note = (
        ["case", "the paper's J*, $", "our J*, $"],
        "Two methods agree on ours to 0.0001%.",
    )
    return [Table("optima", "The paper's two optimal costs", header, rows, note)] if rows else []


def tables(run: StoredRun) -> list[Table]:
    if not (rows := shared_rows(run)):
        return []
    solvers, base = list(next(iter(rows.values()))), BASELINES[run.problem]
    others = [solver for solver in solvers if solver != base]
    layout, ratios = [], []
    for (case, gap), theirs in rows.items():
        ours = {solver: stats.cell(run, case, solver, "oracle", gap) for solver in solvers}
        layout.append([case, f"{gap:g}%", *(one.with_deviation() for one in ours.values())])
        for solver in others:
            measured = stats.mean_speed_up(ours[base], ours[solver])
            ratios.append(
                [
                    case,
                    f"{gap:g}%",
                    NAMES[solver],
                    f"{theirs[base]:g}",
                    f"{theirs[solver]:g}",
                    number(theirs[base] / theirs[solver]),
                    f"{measured or 'not run'}{stats.mark(ours[base], ours[solver])}",
                ]
            )
    return [
        *_optima(run),
        Table(
            f"{run.name}-paper",
            f"{run.name}: our times in ms, in the paper's layout",
            ["case", "gap", *(NAMES[solver] for solver in solvers)],
            layout,
            "Mean ± standard deviation of the successful solves; successes/instances. Oracle "
            "stopping. MadNLP needs libMad, and Mosek a licence. The ADMM times include "
            "a repair step that the paper lacks."
            + (" ADMM has a numerical prox." if "admm_numerical" in solvers else ""),
        ),
        Table(
            f"{run.name}-ratios",
            f"{run.name}: speed-up over {NAMES[base]}, the paper's and ours",
            [
                "case",
                "gap",
                "solver",
                f"paper's {NAMES[base]}, ms",
                "paper's solver, ms",
                "paper's speed-up",
                "our speed-up (95% interval)",
            ],
            ratios,
            "The paper's times are means from Julia on an Apple M4 Pro, so only ratios compare. "
            "Ours is a ratio of means too, on the instances that both solvers ran.",
        ),
    ]
