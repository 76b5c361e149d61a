"""The public classes: every case, won or lost, as a table and a figure."""

from collections import defaultdict

import numpy as np

from experiments.report import stats
from experiments.report.drawing import Drawing, panels
from experiments.report.table import Table, number
from experiments.store import StoredRun

SIZES = "small", "medium", "large"
_RIVALS = "a kept Clarabel", "the fastest kept peer"


def speed_ups(run: StoredRun, gap: float) -> dict[str, list[tuple[float, float]]]:
    """Return, for each class and size, LEAF's speed-up over Clarabel and over the fastest peer."""
    found = defaultdict(list)
    for case in run.manifest["cases"]:
        ours, kept = (stats.cell(run, case, s, "native", gap) for s in ("leaf", "clarabel_kept"))
        fastest = stats.fastest_general(run, case, "native", gap)[1]
        found[case.split()[0]].append((stats.speed_up(kept, ours), stats.speed_up(fastest, ours)))
    return found


def _is_whole(run: StoredRun) -> bool:
    has_solvers = {"leaf", "clarabel_kept"} <= set(run.rows.solver[run.rows.stop == "native"])
    if run.problem != "classes" or not has_solvers:
        return False
    return {len(sizes) for sizes in speed_ups(run, run.settings["gaps"][0]).values()} == {
        len(SIZES)
    }


@np.errstate(divide="ignore")
def tables(run: StoredRun) -> list[Table]:
    if not _is_whole(run):
        return []
    rows = []
    for gap in run.settings["gaps"]:
        found = speed_ups(run, gap)
        means = {"geometric mean": stats.geometric_mean(np.array(list(found.values())))}
        for name, ratios in (found | means).items():
            rows.append([name, f"{gap:g}", *(f"{number(r)}x" for r in np.ravel(ratios, "F"))])
    header = ["class", "gap, %", *(f"{size}, over {rival}" for rival in _RIVALS for size in SIZES)]
    note = "LEAF's speed-up in median time to a proved gap. Below 1, it loses."
    return [Table("classes", "The public classes", header, rows, note)]


def drawings(run: StoredRun) -> list[Drawing]:
    if not _is_whole(run):
        return []
    gap = stats.headline_gap(run)
    found = speed_ups(run, gap)
    names = sorted(found, key=lambda name: -found[name][1][0])
    figure, axes = panels(1, 2, 9, 1.3 + 0.27 * len(names), sharex=True, sharey=True)
    for side, (axis, rival) in enumerate(zip(axes[0], _RIVALS, strict=True)):
        for k, (size, tint) in enumerate(
            zip(SIZES, ("#88CCAA", "#33995F", "#0A4422"), strict=True)
        ):
            ratios = [found[name][k][side] for name in names]
            axis.plot(
                ratios, range(len(names)), "o", color=tint, markersize=4 + 1.5 * k, label=size
            )
        axis.set(xscale="log", xlabel=f"LEAF's speed-up over {rival}")
        axis.xaxis.set_major_formatter("{x:g}x")
    low = min(axes[0, 0].get_xlim()[0], 0.5)
    for axis in axes[0]:
        axis.axvspan(low, 1, color="#D55E00", alpha=0.1, linewidth=0)
        axis.set_xlim(left=low)
    axes[0, 0].set_yticks(range(len(names)), [name.replace("_", " ") for name in names])
    axes[0, 0].invert_yaxis()
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    caption = f"The public classes at a proved gap of {gap:g}%. In the shaded part, LEAF loses."
    return [Drawing("classes", caption, figure)]
