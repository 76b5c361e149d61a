"""Figures of solve times: box plots, and gap against time."""

import itertools
import string

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import Locator, LogLocator, MaxNLocator

from experiments.report import stats
from experiments.report.drawing import Drawing, colour, panels, plain
from experiments.store import StoredRun

#: The cases that the paper draws.
_FEATURED = ("n=1000 m=100", "m=55", "N=96", "masses block=6 S=1000")


def _ran(run: StoredRun) -> list[str]:
    passed = set(run.rows.solver[run.rows.status != "unavailable"])
    return [solver for solver in run.settings["solvers"] if solver in passed]


def box_plot(run: StoredRun) -> Drawing:
    """Draw one case, under the first of the protocols that have the most solvers."""
    cases, gaps = run.manifest["cases"], run.settings["gaps"]
    solvers = run.rows[run.rows.status != "unavailable"].groupby("stop").solver.nunique()
    stop = max(run.settings["stops"], key=lambda stop: solvers.get(stop, 0))
    solved = set(run.rows.case[run.rows.status == "ok"])
    case = min(cases, key=lambda case: (case not in solved, case not in _FEATURED))
    figure = boxes(run, case, gaps, {(s, stop): stats.label(run, s) for s in _ran(run)})
    figure.suptitle(plain(f"{run.name} {case}, stop={stop}"))
    caption = f"{run.name} {case}: times of the successful solves, and successes/instances."
    return Drawing(f"{run.name}-boxplot", caption, figure)


def boxes(
    run: StoredRun, case: str, gaps: list[float], labels: dict[tuple[str, str], str]
) -> Figure:
    """Draw a panel for each gap, with a box for each (solver, stop) of `labels` that ran."""
    ran = [key for key in labels if stats.cell(run, case, *key, gaps[0])]
    figure, axes = panels(
        1, len(gaps), 2 + 3 * len(gaps), 1.5 + 0.34 * len(ran), sharex=True, sharey=True
    )
    for letter, axis, gap in zip(itertools.cycle(string.ascii_lowercase), axes[0], gaps):
        for place, (solver, stop) in enumerate(ran):
            one, tint = stats.cell(run, case, solver, stop, gap), colour(run, solver)
            line = {"color": tint}
            axis.boxplot(
                one.times[one.passed],
                positions=[place],
                orientation="horizontal",
                widths=0.6,
                patch_artist=True,
                boxprops={"facecolor": (tint, 0.4), "edgecolor": tint},
                medianprops=line,
                whiskerprops=line,
                capprops=line,
                manage_ticks=False,
                flierprops={"marker": ".", "markersize": 2, "markeredgecolor": tint},
            )
            axis.text(
                1.01,
                place,
                one.successes,
                transform=axis.get_yaxis_transform(),
                va="center",
                fontsize=7,
            )
        axis.set(xlabel="time (ms)", title=f"({letter}) gap \u2264 {gap:g}%")
    if (run.rows.status[run.rows.case == case] == "ok").any():
        axes[0, 0].set_xscale("log")
        axes[0, 0].xaxis.set_major_formatter("{x:g}")
        axes[0, 0].xaxis.set_major_locator(_ticks(*axes[0, 0].get_xlim()))
        axes[0, 0].xaxis.set_minor_formatter("")
    names = [labels[key] + stats.cell(run, case, *key, gaps[0]).mark for key in ran]
    axes[0, 0].set_yticks(range(len(ran)), map(plain, names))
    axes[0, 0].set_ylim(len(ran) - 0.4, -0.6)
    return figure


def _ticks(low: float, high: float) -> Locator:
    """Return ticks for a logarithmic axis: enough to read it by, and too few to collide."""
    if high < 5 * low:
        return MaxNLocator(4)
    return LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,))


def gap_against_time(run: StoredRun) -> Drawing:
    figure, axes = panels(1, 1, 8, 4)
    axis, case = axes[0, 0], run.manifest["cases"][0]
    for solver, points in run.manifest["exhibits"]["traces"].items():
        times, gaps = np.transpose(points)
        axis.plot(
            np.maximum.accumulate(times),
            np.maximum(gaps, 1e-6),
            "--" if solver in ("admm", "split_admm") else ".-",
            markersize=4,
            drawstyle="steps-post",
            color=colour(run, solver),
            label=plain(stats.label(run, solver)),
        )
    axis.set(
        xscale="log",
        yscale="log",
        xlabel="time (ms)",
        ylabel="best feasible gap (%)",
        title=f"{run.name} {case}",
    )
    figure.legend(loc="outside right center")
    caption = f"{run.name} {case}: gap against time on the first test instance, down to 1e-6%."
    return Drawing(f"{run.name}-gap-time", caption, figure)
