"""Figures of solve times: box plots, performance profiles, gap against time, and the overview."""

import numpy as np
import pandas as pd

from experiments.report import headline, stats
from experiments.report.drawing import Drawing, colour, panels, plain
from experiments.store import StoredRun

#: The cases that the paper draws.
_FEATURED = ("n=1000 m=100", "m=55", "N=96", "masses block=6 S=1000")


def _ran(run: StoredRun) -> list[str]:
    passed = set(run.rows.solver[run.rows.status != "unavailable"])
    return [solver for solver in run.settings["solvers"] if solver in passed]


def box_plot(run: StoredRun) -> Drawing:
    cases, gaps, stop = run.manifest["cases"], run.settings["gaps"], run.settings["stops"][0]
    solved = set(run.rows.case[run.rows.status == "ok"])
    case = min(cases, key=lambda case: (case not in solved, case not in _FEATURED))
    solvers = [s for s in _ran(run) if stats.cell(run, case, s, stop, gaps[0])]
    figure, axes = panels(
        1, len(gaps), 2 + 3 * len(gaps), 1.5 + 0.28 * len(solvers), sharex=True, sharey=True
    )
    for axis, gap in zip(axes[0], gaps, strict=True):
        for place, solver in enumerate(solvers):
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
        axis.set(xlabel="time (ms)", title=f"gap \u2264 {gap:g}%")
    if (run.rows.status[run.rows.case == case] == "ok").any():
        axes[0, 0].set_xscale("log")
    axes[0, 0].set_yticks(range(len(solvers)), [plain(stats.label(run, s)) for s in solvers])
    axes[0, 0].set_ylim(len(solvers) - 0.4, -0.6)
    figure.suptitle(plain(f"{run.name} {case}, {stop} stopping"))
    caption = (
        f"{run.name} {case}: times of the successful solves, with successes/instances at the right."
    )
    return Drawing(f"{run.name}-boxplot", caption, figure)


def performance_profile(run: StoredRun) -> Drawing:
    stops = run.settings["stops"]
    figure, axes = panels(1, len(stops), 2.4 + 4 * len(stops), 3.6, sharey=True)
    for axis, stop in zip(axes[0], stops, strict=True):
        ratios: dict[str, list[tuple[float, float]]] = {solver: [] for solver in _ran(run)}
        for case, gap in stats.grid(run):
            times = pd.DataFrame(
                {s: stats.cell(run, case, s, stop, gap).times for s in ratios}, dtype=float
            )
            best = times.min(axis=1).replace(np.inf, 1.0)
            for solver, found in ratios.items():
                own = (times[solver] / best).dropna()
                found += [(ratio, 1 / len(own)) for ratio in own]
        steps = np.geomspace(1, 1e5, 400)
        for solver, found in ratios.items():
            if found:
                values, weights = np.transpose(found)
                shares = [weights[values <= step].sum() / weights.sum() for step in steps]
                axis.plot(
                    steps, shares, color=colour(run, solver), label=plain(stats.label(run, solver))
                )
        axis.set(
            xscale="log",
            xlim=(1, 1e5),
            xlabel="time / the fastest solver's time",
            title=f"{run.name}, {stop} stopping",
        )
    axes[0, 0].set(ylabel="share of solves within that factor", ylim=(-0.02, 1.02))
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside right center")
    caption = f"{run.name}: performance profile, with each case and gap weighing the same."
    return Drawing(f"{run.name}-profile", caption, figure)


def gap_against_time(run: StoredRun) -> Drawing:
    figure, axes = panels(1, 1, 8, 4)
    axis, case = axes[0, 0], run.manifest["cases"][0]
    for solver, points in run.manifest["exhibits"]["traces"].items():
        times, gaps = np.transpose(points)
        axis.plot(
            np.maximum.accumulate(times),
            np.maximum(gaps, 1e-7),
            ".-",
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
    caption = f"{run.name} {case}: gap against time on the first test instance, down to 1e-7%."
    return Drawing(f"{run.name}-gap-time", caption, figure)


def overview(runs: list[StoredRun]) -> list[Drawing]:
    lines = [
        line
        for line in headline.lines(runs)
        if line.run.problem != "classes"
        and (" S=" not in line.case or line.case.endswith("S=1000"))
    ]
    if not lines:
        return []
    figure, axes = panels(1, 1, 8.5, 1.2 + 0.25 * len(lines))
    axis, handles = axes[0, 0], {}
    for place, line in enumerate(lines):
        for label, cell, marker, tint in (
            ("fastest general solver", line.of_rival, "o", "#0072B2"),
            ("LEAF", line.leaf, "D", "#117733"),
            ("specialist", line.specialist, "x", "#000000"),
        ):
            if cell:
                (handles[label],) = axis.plot(cell.median_ms, place, marker, color=tint)
        if line.rival:
            name, time_ms = (
                plain(stats.label(line.run, line.rival).partition(",")[0]),
                line.of_rival.median_ms,
            )
            side = 1 if time_ms > line.leaf.median_ms else -1
            align = {"ha": "left" if side > 0 else "right", "va": "center", "fontsize": 7}
            axis.annotate(
                name, (time_ms, place), (7 * side, 0), textcoords="offset points", **align
            )
    axis.set(xscale="log", xlabel="median time to the gap (ms)", ylim=(len(lines) - 0.5, -0.5))
    axis.set_xlim(right=3 * axis.get_xlim()[1])
    axis.set_yticks(range(len(lines)), [plain(f"{line.name} ({line.gap:g}%)") for line in lines])
    figure.legend(handles.values(), handles.keys(), loc="outside upper center", ncols=3)
    return [Drawing("overview", "Median time, with each solver stopping by its own rule.", figure)]
