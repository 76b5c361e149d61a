"""Every row of the paper's three tables in one figure: its speed-up against ours."""

import numpy as np

from experiments.report.drawing import Drawing, panels
from experiments.report.paper import published
from experiments.report.paper.evidence import FACTOR, Evidence

_STYLES = {"microgrid": ("o", "#0072B2"), "entropy": ("s", "#E69F00"), "mvee": ("^", "#009E73")}
_TICKS = [0.3, 1, 3, 10, 30, 100, 300]


def drawings(evidence: list[Evidence]) -> list[Drawing]:
    judged = [e for e in evidence if e.run and not e.run.is_in_our_scaling]
    rows = {e.problem: e.compared(published.BASELINES[e.problem], "smel_admm") for e in judged}
    if len(rows := {problem: own for problem, own in rows.items() if own}) < 2:
        return []
    figure, ((axis,),) = panels(1, 1, 7.2, 3.6)
    for problem, own in rows.items():
        (marker, tint), baseline = _STYLES[problem], published.NAMES[published.BASELINES[problem]]
        points = [row.theirs for row in own], [row.ours.value for row in own]
        label = f"{published.TITLES[problem]}, over {baseline}"
        axis.scatter(*points, marker=marker, color=tint, s=30, zorder=3, label=label)
    axis.set(xscale="log", yscale="log", xlabel="the paper's speed-up", ylabel="our speed-up")
    ends = np.array([min(1, *axis.get_xlim()), max(axis.get_xlim())])
    label = f"within a factor of {FACTOR:g} of the paper"
    axis.fill_between(ends, ends / FACTOR, ends * FACTOR, color="#ececec", label=label, zorder=0)
    axis.axhline(1, color="#555555", linewidth=1, linestyle="--", label="as fast as the baseline")
    limits = {"xlim": ends, "ylim": axis.get_ylim()}
    axis.set_xticks(_TICKS, [f"{tick:g}x" for tick in _TICKS])
    axis.set_yticks(_TICKS, [f"{tick:g}x" for tick in _TICKS])
    axis.set(**limits)
    axis.minorticks_off()
    figure.legend(loc="outside right center")
    caption = (
        "sMEL-ADMM's speed-up in each row of the paper's Tables II to IV: ours against theirs."
    )
    return [Drawing("verdict", caption, figure)]
