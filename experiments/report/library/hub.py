"""The hub: what a learned prox buys where the true one is a solve."""

import numpy as np

from experiments.report import run_tables, stats
from experiments.report.drawing import Drawing, colour, panels, plain
from experiments.report.page import Item
from experiments.report.table import Table, number
from experiments.store import StoredRun

#: How the names of the solvers end that are fitted to the cost.
_LEARNED = "mel_admm", "mel_admm_python", "quadratic_admm", "plain_net_admm"


def items(run: StoredRun) -> list[Item]:
    if run.problem != "hub":
        return []
    stop = run.settings["stops"][0]
    table = _payback(run, stop)
    return [*([table] if table.rows else []), _growth(run, stop)]


def _payback(run: StoredRun, stop: str) -> Table:
    rows = []
    unlearned = [name for name in run.settings["solvers"] if not name.endswith(_LEARNED)]
    for case, gap in stats.grid(run):
        if not (ours := stats.cell(run, case, "smel_admm", stop, gap)):
            continue
        cells = {name: stats.cell(run, case, name, stop, gap) for name in run.settings["solvers"]}
        name, rival = stats.fastest(
            run, case, stop, gap, [s for s in unlearned if cells[s].reliable]
        )
        training_s = run.model_report(case, is_plain=True).get("training_s", np.nan)
        saved_ms = rival.median_ms - ours.median_ms if rival and ours.reliable else 0
        repaid = number(1e3 * training_s / saved_ms, 2) if saved_ms > 0 else "never"
        others = (cells.get(s, stats.NOT_RUN) for s in ("clarabel_kept", "split_admm"))
        quadratic = cells.get("quadratic_admm", stats.NOT_RUN)
        row = [case, f"{gap:g}", ours.shown_ms, ours.successes]
        row += [stats.shown(other, ours) for other in others]
        row += [stats.label(run, name) if name else "none", stats.shown(rival, ours)]
        row += [stats.shown(quadratic, ours), quadratic.successes, number(training_s, 2), repaid]
        rows.append(row)
    header = ["case", "gap, %", "sMEL-ADMM, ms", "days that pass", "speed-up over Clarabel"]
    header += ["over exact ADMM", "fastest rival that passes", "over that", "over the quadratic"]
    header += ["days that the quadratic passes", "training, s", "solves to repay it"]
    note = (
        f"Median times, under stop={stop}. This experiment is ours, and not the paper's. A rival "
        "learns nothing, and passes if it reaches the gap on 95% of the days. Training is repaid "
        "against the fastest of those, and never if the net passes less often. The quadratic is "
        f"fitted to the net's samples, and runs in the same loop. {stats.FEW_NOTE} "
    )
    note += " ".join(run_tables.remarks(run, list(run.settings["solvers"])))
    title, log = (
        "When learning pays: stores at an energy hub",
        run_tables.causes(run, list(run.settings["solvers"])),
    )
    return Table("hub", title, header, rows, note.strip(), log=" ".join(log))


def briefly(table: Table) -> Table:
    """Return the columns that fit a terminal."""
    header, *rows = (
        [row[k] for k in (0, 1, 2, 3, 6, 7, 10, 11)] for row in (table.header, *table.rows)
    )
    note = "A rival learns nothing, and passes on 95% of the days. Training is repaid against it."
    return Table(table.name, table.title, header, rows, note)


def _growth(run: StoredRun, stop: str) -> Drawing:
    gaps, handles = run.settings["gaps"], {}
    cases = sorted((int(case.partition("=")[2]), case) for case in run.manifest["cases"])
    units = [count for count, _ in cases]
    figure, axes = panels(1, len(gaps), 2.6 + 3.2 * len(gaps), 3.6, sharex=True, sharey=True)
    for axis, gap in zip(axes[0], gaps, strict=True):
        for solver in run.settings["solvers"]:
            cells = [stats.cell(run, case, solver, stop, gap) for _, case in cases]
            times, tint = (
                [cell.median_ms if cell else np.nan for cell in cells],
                colour(run, solver),
            )
            label = plain(stats.label(run, solver)) + max(cell.mark for cell in cells)
            (handles[label],) = axis.plot(units, times, "o-", color=tint, markersize=5)
            missing = np.where([cell.reliable for cell in cells], np.nan, times)
            axis.plot(units, missing, "o", color="white", markersize=3)
        axis.set(xscale="log", xlabel="units in the plant", title=f"gap \u2264 {gap:g}%")
        axis.set_xticks(units, map(str, units))
        axis.set_xticks([], minor=True)
    axes[0, 0].set_ylabel("median time (ms)")
    if (run.rows.status == "ok").any():
        axes[0, 0].set_yscale("log")
    figure.legend(handles.values(), handles.keys(), loc="outside right center")
    caption = (
        "The hub: time against the number of units. A hollow point passes on under 95% of the "
        "days, and a missing one on half or fewer. \u2020 marks Python in the loop."
    )
    return Drawing("hub-growth", caption, figure)
