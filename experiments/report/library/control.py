"""Tables and a figure for the problems written in CVXPY: MPC, and scenarios."""

import itertools
import re
from collections import defaultdict

import numpy as np

from experiments.report import stats
from experiments.report.drawing import Drawing, colour, panels, plain
from experiments.report.table import Table, number
from experiments.store import StoredRun


def tables(run: StoredRun) -> list[Table]:
    if run.problem in (*stats.PAPER_PROBLEMS, "hub") or "native" not in run.settings["stops"]:
        return []
    made = _endings(run), _leads(run), _levels(run), _whole_calls(run), _crossover(run)
    return [table for table in made if table.rows]


def _endings(run: StoredRun) -> Table:
    rows = []
    for case, gap in stats.grid(run):
        if not (ours := stats.cell(run, case, "leaf", "native", gap)):
            continue
        notes = ours.rows.note[ours.rows.status != "no_reference"]  # which no solver is given
        kept = stats.cell(run, case, "clarabel_kept", "native", gap)
        counts = notes.str.startswith("solved"), notes.str.contains("polish")
        rival, fastest = stats.fastest_general(run, case, "native", gap)
        ratios = [stats.shown_or_why_not(cell, ours) for cell in (kept, fastest)]
        shares = [f"{count.sum()}/{len(notes)}" for count in counts]
        rows.append(
            [case, f"{gap:g}", *shares, number(ours.rows.iterations.median()), *ratios, rival]
        )
    header = ["case", "gap, %", "proved", "finished by Clarabel", "iterations"]
    header += ["speed-up over a kept Clarabel", "over the fastest peer", "which is"]
    note = (
        "Medians. The counts leave out an instance whose optimum is not known well enough to judge "
        f'the gap. "It failed" and "it timed out" speak of Clarabel. {stats.FEW_NOTE}'
    )
    return Table(f"{run.name}-leaf", f"{run.name}: how LEAF's solves end", header, rows, note)


def _leads(run: StoredRun) -> Table:
    rows = []
    for case, gap in stats.grid(run):
        ours = stats.cell(run, case, "leaf", "native", gap)
        if not (ours and stats.best_specialist(run, case, gap)):
            continue
        rivals = [stats.fastest_general(run, case, "native", gap)[1]]
        rivals += [stats.cell(run, case, s, "native", gap) for s in ("specialist", "subsample")]
        best = min((one for one in rivals if one), key=lambda one: one.median_ms)
        times = (one.shown_ms for one in (*rivals, ours))
        sample = rivals[2].rows.note.iloc[0] if rivals[2] else "n/a"
        rows.append([case, f"{gap:g}", *times, sample, stats.shown(best, ours)])
    header = ["case", "gap, %", "fastest general solver, ms", "specialist, ms", "subsample, ms"]
    header += ["LEAF, ms", "the subsample", "LEAF's lead over the best of them"]
    note = (
        "Medians. LEAF proves its gap. The specialist and the subsample prove nothing, and are "
        f"calibrated to pass on 95% of other instances. {stats.FEW_NOTE}"
    )
    return Table(f"{run.name}-leads", f"{run.name}: LEAF against every rival", header, rows, note)


def _levels(run: StoredRun) -> Table:
    """A loop that misses its gap has run to its last iteration, so its gap is the net's own."""
    rows = []
    for (case, gap), solver in itertools.product(stats.grid(run), ("mel_admm", "smel_admm")):
        one, model = stats.cell(run, case, solver, "native", gap), run.model_report(case)
        if one and model:
            missed = one.rows.gap_pct[one.rows.status == "gap"]
            level = number(missed.median(), 2) if one.passed.mean() < 0.9 and len(missed) else ""
            rows.append([case, f"{gap:g}", solver, f"{model['rho']:g}", one.successes, level])
    header = ["case", "gap, %", "solver", "rho", "reached the gap", "the others level off at, %"]
    note = "The paper's loops, with no correction by the true cost. The level is a median."
    return Table(f"{run.name}-nets", f"{run.name}: how near a net alone comes", header, rows, note)


def _whole_calls(run: StoredRun) -> Table:
    rows = []
    for one in run.manifest["exhibits"].get("whole_calls", ()):
        ours, theirs = one["leaf"], one["clarabel"]
        times = ours["first_ms"], theirs["first_ms"], ours["median_ms"], theirs["median_ms"]
        rows.append(
            [
                one["case"],
                str(one["solves"]),
                *map(number, times),
                f"{number(times[3] / times[2])}x",
            ]
        )
    header = ["case", "re-solves", "LEAF's first call, ms", "Clarabel's first call, ms"]
    header += ["LEAF's re-solve, ms", "Clarabel's re-solve, ms", "speed-up"]
    note = (
        'The whole problem.solve(method="leaf", gap_pct=1), against '
        'problem.solve(solver="CLARABEL") '
        "with CVXPY's defaults, which solve far more exactly. Medians, over unrelated instances."
    )
    return Table("whole-calls", "Through CVXPY", header, rows, note)


def _crossover(run: StoredRun) -> Table:
    rows, peaks = [], run.manifest["exhibits"].get("peak_mb", {})
    for case, gap in stats.grid(run):
        cells = {
            s: stats.cell(run, case, s, "native", gap) for s in ("splitting", "quadratic", "leaf")
        }
        if not all(cells.values()):
            continue
        model, learned = run.manifest["models"].get(case, {}), cells["leaf"]
        gain = stats.speed_up_estimate(cells["quadratic"], learned)
        has_net = learned.share_with("learned") > 0
        payback = "no clear gain" if has_net else "no net is used"
        if has_net and gain and gain.interval[0] > 1:
            payback = number(1e3 * model["training_s"] / (learned.median_ms * (gain.value - 1)), 2)
        ratios = stats.shown(cells["splitting"], learned), str(gain or "n/a")
        times = [cell.shown_ms for cell in cells.values()]
        rows.append(
            [
                case,
                f"{gap:g}",
                *times,
                *ratios,
                number(model.get("training_s")),
                payback,
                number(peaks.get(case)),
            ]
        )
    header = ["case", "gap, %", "splitting, ms", "quadratic, ms", "net, ms", "net over splitting"]
    header += [
        "net over quadratic (95% interval)",
        "training, s",
        "solves to repay it",
        "peak memory, MB",
    ]
    note = (
        "Median times to a proved gap. Training is repaid against the quadratic, which is what a "
        "user with no model gets; where the cost is not heavy, that is splitting. Memory is the "
        "peak of compiling the problem and solving it once."
    )
    return Table("crossover", "When a net pays", header, rows, note)


def against_scenarios(run: StoredRun) -> list[Drawing]:
    systems: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for case in run.manifest["cases"]:
        if match := re.fullmatch(r"(.*) S=(\d+)", case):
            systems[match[1]].append((int(match[2]), case))
    if not systems:
        return []
    gaps, stop, handles = run.settings["gaps"], run.settings["stops"][-1], {}
    figure, axes = panels(
        len(gaps),
        len(systems),
        1.5 + 3 * len(systems),
        0.8 + 2.7 * len(gaps),
        sharex=True,
        sharey=True,
    )
    for row, gap in zip(axes, gaps, strict=True):
        for axis, (system, cases) in zip(row, systems.items(), strict=True):
            for solver in run.settings["solvers"]:
                cells = [stats.cell(run, case, solver, stop, gap) for _, case in cases]
                times = [cell.median_ms if cell else np.nan for cell in cells]
                style = "s--" if solver in ("quadratic", "smel_admm") else "o-"
                (handles[plain(stats.label(run, solver))],) = axis.plot(
                    [count for count, _ in cases],
                    times,
                    style,
                    color=colour(run, solver),
                    markersize=4,
                )
            axis.set(xscale="log", yscale="log", title=f"{system}, gap \u2264 {gap:g}%")
        row[0].set_ylabel("median time (ms)")
    for axis in axes[-1]:
        axis.set_xlabel("scenarios S")
    figure.legend(handles.values(), handles.keys(), loc="outside upper center", ncols=3)
    caption = "Time against the number of scenarios. A missing point failed, or was not run."
    return [Drawing(f"{run.name}-growth", caption, figure)]


def closed_loop(run: StoredRun) -> list[Table]:
    rows = []
    for loop in run.manifest["exhibits"].get("closed_loop", ()):
        ours, exact = loop["leaf"], loop["exact"]
        rows.append(
            [
                loop["system"],
                f"{loop['gap_pct']:g}%",
                str(loop["steps"]),
                number(ours["cost"], 6),
                number(exact["cost"], 6),
                number(100 * (ours["cost"] / exact["cost"] - 1), 2),
                *(number(one[key]) for one in (ours, exact) for key in ("median_ms", "p99_ms")),
            ]
        )
    header = [
        "system",
        "gap",
        "steps",
        "LEAF's cost",
        "exact cost",
        "excess, %",
        "LEAF median, ms",
        "LEAF p99, ms",
        "exact median, ms",
        "exact p99, ms",
    ]
    note = (
        "Realised cost under the same disturbances, and the time for a step. LEAF is a kept, "
        "warm-started Solver. The exact controller is Clarabel with its defaults, at 1e-8."
    )
    return [Table("closed-loop", "Closed loop", header, rows, note)] if rows else []
