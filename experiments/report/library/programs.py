"""Whole CVXPY programs, with only the solver's name changed."""

from experiments.report import stats
from experiments.report.table import Table, number
from experiments.store import StoredRun

_SOLVERS = "clarabel_by_name", "leaf_by_name"


def tables(run: StoredRun) -> list[Table]:
    if run.problem != "programs":
        return []
    rows, ratios, gap = [], [], run.settings["gaps"][0]
    for case in run.manifest["cases"]:
        theirs, ours = (stats.cell(run, case, solver, "native", gap) for solver in _SOLVERS)
        solves = run.rows.iterations[run.rows.case == case].max()
        times = theirs.shown_ms, ours.shown_ms, stats.shown(theirs, ours)
        rows.append([case, f"{solves:.0f}", *times, theirs.successes, ours.successes])
        ratios.append(stats.speed_up(theirs, ours))
    rows.append(["geometric mean", "", "", "", f"{number(stats.geometric_mean(ratios))}x", "", ""])
    header = ["program", "solves", "Clarabel, ms", "LEAF, ms", "speed-up"]
    header += ["Clarabel's runs that pass", "LEAF's"]
    note = (
        "The median time of a whole program, from its first problem on, with its own Python and "
        "CVXPY's building of every problem. Both solvers have their defaults. A run passes if "
        f"every step is feasible and within {gap:g}% of its optimum. The frontier keeps its "
        "Problem, the correlations have a cone that LEAF leaves to Clarabel, and the cutting "
        f"planes never repeat a shape. {stats.FEW_NOTE}"
    )
    if start := run.manifest["exhibits"].get("start_s"):
        note += (
            f" A new process is not in these times: it needs {number(start['LEAF'], 2)} s to "
            f"start with LEAF, and {number(start['CLARABEL'], 2)} s with Clarabel."
        )
    return [Table("programs", "Whole programs, with the solver's name changed", header, rows, note)]
