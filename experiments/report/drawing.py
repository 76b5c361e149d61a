"""What all figures share."""

import io
import zlib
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


class Drawing(NamedTuple):
    name: str
    caption: str
    figure: Figure

    def render(self, kind: str) -> bytes:
        buffer = io.BytesIO()
        stamp = {"CreationDate": None} if kind == "pdf" else {}
        self.figure.savefig(buffer, format=kind, dpi=120, metadata=stamp)
        return buffer.getvalue()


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
