"""Figures of solutions and models: the schedule, the ellipsoid, envelopes and closed loops."""

from typing import Any

import numpy as np

from experiments.report.drawing import Drawing, panels, plain
from experiments.store import StoredRun

_OURS, _OTHER, _FAINT = "#117733", "#0072B2", "#999999"


def schedule(name: str, data: dict[str, Any]) -> Drawing:
    figure, axes = panels(4, 1, 8, 7, sharex=True)
    hours = data["step_h"] * np.arange(len(data["soc"]) + 1)
    labels = {
        "grid_kw": "(a) import (kW)",
        "battery_kw": "(b) discharge (kW)",
        "controllable_kw": "(c) flexible load (kW)",
    }
    for axis, (key, label) in zip(axes[:3, 0], labels.items(), strict=True):
        axis.stairs(
            data[key],
            hours,
            baseline=None,
            color=_OURS,
            linewidth=1.5,
            label=data["solver"],
            zorder=3,
        )
        axis.set_ylabel(label)
    for key, label, tint in (("load_kw", "fixed load", _FAINT), ("pv_kw", "PV", "#E69F00")):
        axes[0, 0].stairs(data[key], hours, baseline=None, color=tint, label=label)
    axes[0, 0].legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    axes[2, 0].set_ylim(0, 1.2 * max(data["controllable_kw"]))
    axes[3, 0].plot(hours[1:], 100 * np.array(data["soc"]), color=_OURS)
    for limit in data["limits"]:
        axes[3, 0].axhline(100 * limit, color=_FAINT, linestyle="--")
    axes[3, 0].set(ylabel="(d) charge (%)", xlabel="time (h)", xlim=(0, hours[-1]))
    return Drawing(
        f"{name}-schedule", f"{hours[-1]:g} hours of the schedule from {data['solver']}.", figure
    )


def ellipsoid(name: str, data: dict[str, Any]) -> Drawing:
    points, center, names = np.array(data["points"]), np.array(data["center"]), data["names"]
    spread, touching = np.linalg.inv(data["shape"]), np.array(data["levels"]) > 0.995
    if len(center) == 1:  # an interval, drawn as a flat ellipse
        points, center = np.c_[points, 0 * points], np.append(center, 0)
        spread, names = np.diag([spread[0, 0], 1e-12]), [*names, ""]
    pairs = [[0, 1]] if len(center) == 2 else [[0, 1], [0, 2], [1, 2]]
    figure, axes = panels(1, len(pairs), max(5, 3.2 * len(pairs)), 3.6)
    angles = np.linspace(0, 2 * np.pi, 200)
    for axis, pair in zip(axes[0], pairs, strict=True):
        outline = np.linalg.cholesky(spread[np.ix_(pair, pair)]) @ [np.cos(angles), np.sin(angles)]
        axis.plot(*(outline + center[pair, None]), color=_OURS, label="the ellipsoid's outline")
        axis.plot(*points[~touching][:, pair].T, ".", color=_FAINT, markersize=4, label="inside")
        axis.plot(
            *points[touching][:, pair].T, "o", color="#D55E00", markersize=5, label="on the surface"
        )
        axis.set(xlabel=plain(names[pair[0]]), ylabel=plain(names[pair[1]]))
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return Drawing(
        f"{name}-ellipsoid", "LEAF's ellipsoid and its points, projected on pairs of axes.", figure
    )


def envelopes(name: str, data: dict[str, Any]) -> Drawing:
    figure, axes = panels(len(data), 3, 9.5, 0.4 + 2.4 * len(data))
    for row, (cost, curve) in zip(axes, data.items(), strict=True):
        for axis, key, label in zip(
            row, ("value", "slope"), ("envelope M", "gradient of M"), strict=False
        ):
            axis.plot(curve["q"], curve[key], color=_FAINT, linewidth=3.5, label="true")
            axis.plot(curve["q"], curve[f"learned_{key}"], "--", color=_OURS, label="learned")
            axis.set_ylabel(label)
        row[2].plot(curve["q"], np.subtract(curve["learned_slope"], curve["slope"]), color=_OURS)
        row[2].set_ylabel("error in the gradient")
        for axis in row:
            axis.set_xlabel(f"q (scaled), for {cost}")
    axes[0, 0].legend()
    caption = f"{name}: learned and true envelopes, along the main axis of ADMM's query points."
    return Drawing(f"{name}-envelope", caption, figure)


def closed_loop(name: str, data: list[dict[str, Any]]) -> Drawing:
    figure, axes = panels(len(data), 1, 8.5, 0.4 + 1.9 * len(data))
    for axis, loop in zip(axes[:, 0], data, strict=True):
        axis.plot(
            loop["exact"]["signal"], color=_OTHER, linewidth=3, alpha=0.4, label="exact controller"
        )
        axis.plot(loop["leaf"]["signal"], color=_OURS, linewidth=1, label="LEAF")
        axis.set(title=loop["system"], xlabel="step", ylabel=loop["signal"])
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return Drawing(
        f"{name}-closed-loop", "Closed loops. The masses' runs follow one another.", figure
    )


def drawings(run: StoredRun) -> list[Drawing]:
    """Draw each exhibit that the run stored."""
    exhibits = run.manifest["exhibits"]
    kinds = (schedule, ellipsoid, envelopes, closed_loop)
    return [
        draw(run.name, exhibits[draw.__name__]) for draw in kinds if exhibits.get(draw.__name__)
    ]
