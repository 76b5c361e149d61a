"""A table of text, and its Markdown and CSV forms. Every cell stays text in each."""

import itertools
import math
import re
from dataclasses import dataclass

from experiments.store import csv_text

#: Follows a time that includes Python in the loop, and a ratio of such a time.
PYTHON = "†"


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
    #: Headings over the header, each with the number of columns that it spans.
    groups: tuple[tuple[str, int], ...] = ()
    #: What solvers said when they failed. It follows the note, but not into a paper.
    log: str = ""

    def __post_init__(self) -> None:
        if any(PYTHON in cell for row in self.rows for cell in row) and PYTHON not in self.note:
            why = f"{PYTHON} marks a time that includes Python code inside the solver's loop."
            object.__setattr__(self, "note", f"{self.note} {why}".strip())

    @property
    def whole_note(self) -> str:
        return f"{self.note} {self.log}".strip()

    @property
    def group_starts(self) -> list[int]:
        return list(itertools.accumulate(span for _, span in self.groups[:-1]))

    @property
    def flat_header(self) -> list[str]:
        above = [name for name, span in self.groups for _ in range(span)]
        pairs = itertools.zip_longest(above, self.header)
        return [f"{group}: {name}" if group else name for group, name in pairs]

    def markdown(self, level: int = 1) -> str:
        lines = [map(escaped, self.flat_header), ["---"] * len(self.header)]
        lines += [map(escaped, row) for row in self.rows]
        body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        return (
            f"{'#' * level} {escaped(self.title)}\n\n{body}\n\n{escaped(self.whole_note)}".strip()
            + "\n"
        )

    def csv(self) -> str:
        return csv_text([self.flat_header, *self.rows])


def escaped(text: str) -> str:
    marked = re.sub(r"([\\`*|$\[\]]|(?<!\w)_|_(?!\w))", r"\\\1", text)
    return re.sub(r"<(?=[^ =\d])", "&lt;", marked.replace("&", "&amp;"))


def number(value: float | None, digits: int = 3) -> str:
    """Format to a few significant digits, without an exponent where that reads well."""
    if value is None or math.isnan(value):
        return "n/a"
    if math.isinf(value):
        return "inf"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 1000 <= abs(rounded) < 1e10 else f"{rounded:g}"
