"""A run's nets: their training, and how near they come to the true envelope."""

from typing import Any

import numpy as np

from experiments.report.drawing import Drawing, panels, plain
from experiments.store import StoredRun

_LEARNED, _TRUE = "#117733", "#999999"


def drawings(run: StoredRun) -> list[Drawing]:
    """Draw the nets of the first case that has any: the PaperProblem's, and the other."""
    found = []
    for is_plain, name, whose in (
        (True, "net", "PaperProblem's"),
        (False, "own-net", "solver's own"),
    ):
        reports = ((case, run.model_report(case, is_plain)) for case in run.manifest["cases"])
        for case, report in [pair for pair in reports if pair[1].get("curves")][:1]:
            caption = (
                f"{run.name} {case}: the loss in training, and the {whose} net against the true "
                "envelope on held-out samples, by their place along the samples' main axis."
            )
            found.append(Drawing(f"{run.name}-{name}", caption, _figure(report)))
    return found


def _figure(report: dict[str, Any]) -> Any:
    figure, axes = panels(len(report["curves"]), 4, 11.5, 0.4 + 2.4 * len(report["curves"]))
    for row, (name, seen) in zip(axes, report["curves"].items(), strict=True):
        row[0].plot(report["loss"][name]["step"], report["loss"][name]["loss"], color=_LEARNED)
        row[0].set(xlabel="step of the fit", ylabel="mean loss", yscale="log", title=plain(name))
        for axis, key, label in (row[1], "value", "envelope M"), (row[2], "slope", "slope of M"):
            axis.plot(seen["q"], seen[key], "o", color=_TRUE, markersize=5, label="true")
            learned = seen[f"learned_{key}"]
            axis.plot(seen["q"], learned, ".", color=_LEARNED, markersize=3, label="learned")
            axis.set(xlabel="query q", ylabel=label)
        errors = np.subtract(seen["learned_slope"], seen["slope"])
        row[3].plot(seen["q"], errors, ".", color=_LEARNED, markersize=3)
        row[3].set(xlabel="query q", ylabel="error in the slope")
    axes[0, 1].legend()
    return figure
