"""What all figures share."""

import io
import multiprocessing
import os
import sys
import zlib
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import matplotlib as mpl
from matplotlib.figure import Figure

from experiments.store import StoredRun

STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "pdf.fonttype": 42,
}
_DPI = 120


class Drawing(NamedTuple):
    name: str
    caption: str
    figure: Figure

    def render(self) -> tuple[bytes, bytes]:
        """Return the PNG and the PDF. Most of the time goes to ticks, and to the layout."""
        for axes in self.figure.axes:
            for axis in axes.xaxis, axes.yaxis:
                low, high = sorted(axis.get_view_interval())
                if axis.get_scale() == "log" and high > 200 * low:
                    axis.minorticks_off()
        if engine := self.figure.get_layout_engine():
            self.figure.set_dpi(_DPI)  # text is as wide as the layout took it to be
            for _ in range(2):  # the first pass moves the ticks that the second makes room for
                engine.execute(self.figure)
            self.figure.set_layout_engine(None)
        png, pdf = io.BytesIO(), io.BytesIO()
        self.figure.savefig(png, format="png", dpi=_DPI)
        self.figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
        return png.getvalue(), pdf.getvalue()


def render_all(drawings: list[Drawing]) -> dict[str, tuple[bytes, bytes]]:
    """Render on every core, where a process can be forked."""
    if sys.platform != "linux" or len(drawings) < 2:
        return {drawing.name: drawing.render() for drawing in drawings}
    workers, context = min(len(drawings), os.cpu_count() or 1), multiprocessing.get_context("fork")
    with ProcessPoolExecutor(workers, context, _INHERITED.extend, (drawings,)) as pool:
        images = pool.map(_render_inherited, range(len(drawings)))
        return {drawing.name: image for drawing, image in zip(drawings, images, strict=True)}


#: A forked process gets its figures here, as pickling them is nearly as slow as drawing them.
_INHERITED: list[Drawing] = []


def _render_inherited(index: int) -> tuple[bytes, bytes]:
    return _INHERITED[index].render()


def panels(
    rows: int, columns: int, width: float, height: float, **options: Any
) -> tuple[Figure, Any]:
    """Return a figure of the given size in inches, and its axes as a 2-D array."""
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def plain(text: str) -> str:
    """Keep matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


def colour(run: StoredRun, solver: str) -> Any:
    fallback = mpl.colormaps["viridis"](zlib.crc32(solver.encode()) % 200)
    return run.settings["solvers"][solver].get("colour", fallback)
