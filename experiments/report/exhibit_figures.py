"""Figures of solutions and models: the schedule, the ellipsoid, envelopes and closed loops."""

from typing import Any

import numpy as np

from experiments.report import nets
from experiments.report.drawing import Drawing, panels, plain
from experiments.store import StoredRun

_OURS, _OTHER, _FAINT = "#117733", "#0072B2", "#999999"
_PRICES = {"energy_rate": ("import", _OTHER), "export_rate": ("export", "#D55E00")}


def schedule(name: str, data: dict[str, Any]) -> Drawing:
    """A site's own parts get a panel each; the paper's site has the paper's four."""
    labels = {"grid_kw": "import (kW)"}
    labels |= {"battery_kw": "discharge (kW)"} if data.get("has_battery", True) else {}
    labels |= {"controllable_kw": "flexible load (kW)"} if data.get("has_load", True) else {}
    labels |= {"soc": "charge (%)"} if data.get("has_battery", True) else {}
    labels |= {"prices": "price (per kWh)"} if data.keys() & _PRICES.keys() else {}
    figure, axes = panels(len(labels), 1, 8, 1 + 1.55 * len(labels), sharex=True)
    hours = data["step_h"] * np.arange(len(data["soc"]) + 1)

    def stairs(axis: Any, key: str, label: str, tint: str, width: float = 1.0) -> None:
        axis.stairs(data[key], hours, baseline=None, color=tint, label=label, linewidth=width)

    for letter, axis, (key, label) in zip("abcde", axes[:, 0], labels.items(), strict=False):
        axis.set_ylabel(f"({letter}) {label}")
        if key == "soc":
            axis.plot(hours[1:], 100 * np.array(data["soc"]), color=_OURS)
            for limit in data["limits"]:
                axis.axhline(100 * limit, color=_FAINT, linestyle="--")
        elif key == "prices":
            for price in (price for price in _PRICES if price in data):
                stairs(axis, price, *_PRICES[price])
            axis.legend(ncols=2, loc="upper left")
        else:
            if key == "grid_kw":
                stairs(axis, "load_kw", "fixed load", _FAINT)
                stairs(axis, "pv_kw", "PV", "#E69F00")
            stairs(axis, key, f"import, by {data['solver']}", _OURS, 1.5)
        if key == "controllable_kw":
            axis.set_ylim(0, 1.2 * max(data[key]))
    axes[0, 0].legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    since = f" from {plain(data['start'])}" if data.get("start") else ""
    axes[-1, 0].set(xlabel=f"time (h){since}", xlim=(0, hours[-1]))
    shown = f"{hours[-1]:g} hours"
    if (whole := data.get("steps", 0) * data["step_h"]) > hours[-1]:
        shown = f"The first {hours[-1]:g} of {whole:g} hours"
        figure.suptitle(f"{shown}; solution.csv has them all")
    return Drawing(f"{name}-schedule", f"{shown} of the schedule from {data['solver']}.", figure)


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
    parts = (
        [f"{len(points):,} of {data['count']:,} points"]
        if data.get("count", 0) > len(points)
        else []
    )
    parts += [f"the first 3 of {len(center)} coordinates"] if len(center) > 3 else []
    if parts:
        figure.supxlabel(f"Showing {' and '.join(parts)}", fontsize=9)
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
    found = [
        draw(run.name, exhibits[draw.__name__]) for draw in kinds if exhibits.get(draw.__name__)
    ]
    if exhibits.get("schedule") and run.settings.get("dataset"):
        why = "It is for a SimBench day, since the paper's series have no licence."
        found[0] = found[0]._replace(caption=f"{found[0].caption} {why}")
    return found + nets.drawings(run)
