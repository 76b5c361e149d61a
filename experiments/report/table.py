"""A table of text, and its Markdown, CSV and LaTeX forms. Every cell stays text in each."""

import itertools
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from experiments.store import csv_text

#: Follows a time that includes Python in the loop, and a ratio of such a time.
PYTHON = "†"
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "†": r"\dag{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "-": "-{}",
    **{c: "\\" + c for c in "&%$#_{}"},
}
_DOCUMENT = r"""\documentclass{article}
\usepackage[a4paper,landscape,margin=15mm]{geometry}
\usepackage{array,booktabs,longtable}
\begin{document}
\small
\begin{longtable}{%s}
\caption{%s}\\
\toprule
%s
\midrule
\endhead
%s
\bottomrule
\end{longtable}
\noindent %s
\end{document}
"""
_FLOAT = r"""\begin{table*}[t]
\centering
\caption{%s}
\scriptsize
\setlength{\tabcolsep}{2.5pt}
\begin{tabular}{%s}
\hline
%s
\hline
%s
\hline
\end{tabular}
\par\smallskip
\parbox{\linewidth}{%s}
\end{table*}
"""
_STACK = r"\begin{tabular}[t]{@{}r@{}}%s\end{tabular}"
#: About the number of characters that fit across the LaTeX page.
_PAGE_CHARACTERS = 150


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
    #: Headings over the header, each with the number of columns that it spans. A table that has
    #: them is one of the paper's, and its LaTeX is a float for a two-column page.
    groups: tuple[tuple[str, int], ...] = ()

    def __post_init__(self) -> None:
        if any(PYTHON in cell for row in self.rows for cell in row) and PYTHON not in self.note:
            why = f"{PYTHON} marks a time that includes Python code inside the solver's loop."
            object.__setattr__(self, "note", f"{self.note} {why}".strip())

    @property
    def group_starts(self) -> list[int]:
        return list(itertools.accumulate(span for _, span in self.groups[:-1]))

    @property
    def flat_header(self) -> list[str]:
        above = [name for name, span in self.groups for _ in range(span)]
        pairs = itertools.zip_longest(above, self.header)
        return [f"{group}: {name}" if group else name for group, name in pairs]

    def markdown(self, level: int = 1) -> str:
        lines = [map(_markdown, self.flat_header), ["---"] * len(self.header)]
        lines += [map(_markdown, row) for row in self.rows]
        body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        return (
            f"{'#' * level} {_markdown(self.title)}\n\n{body}\n\n{_markdown(self.note)}".strip()
            + "\n"
        )

    def csv(self) -> str:
        return csv_text([self.flat_header, *self.rows])

    def latex(self) -> str:
        if self.groups:
            return self._float()
        columns = list(zip(self.header, *self.rows, strict=True))
        widths = [min(45, max(9, len(c[0]) // 2, *map(len, c[1:]))) for c in columns]
        page = max(_PAGE_CHARACTERS, sum(widths)) + 3 * len(widths)
        layout = "".join(
            rf">{{\raggedright\arraybackslash}}p{{{w / page:.3f}\linewidth}}" for w in widths
        )
        body = "\n".join(map(_line, self.rows))
        return _DOCUMENT % (layout, _latex(self.title), _line(self.header), body, _latex(self.note))

    def _float(self) -> str:
        above = (rf"\multicolumn{{{span}}}{{c}}{{{_latex(name)}}}" for name, span in self.groups)
        header = " & ".join(above) + " \\\\\n" + _line(self.header, r"(?<=-)(?=ADMM|up)")
        layout = "|".join("r" * span for _, span in self.groups)
        body = "\n".join(_line(row, " (?=±)") for row in self.rows)
        caption = self.title.partition(". ")[2] or self.title  # LaTeX numbers it
        return _FLOAT % (_latex(caption), layout, header, body, _latex(self.note))


def _line(cells: Iterable[str], line_break: str = "\n") -> str:
    """Return a row in LaTeX. A cell is stacked in lines where the pattern `line_break` matches."""
    stacks = (list(map(_latex, re.split(line_break, cell))) for cell in cells)
    texts = (s[0] if len(s) == 1 else _STACK % r"\\".join(s) for s in stacks)
    return " & ".join(texts) + r" \\"


def _markdown(text: str) -> str:
    escaped = re.sub(r"([\\`*|$\[\]]|(?<!\w)_|_(?!\w))", r"\\\1", text)
    return re.sub(r"<(?=[^ =\d])", "&lt;", escaped.replace("&", "&amp;"))


def _latex(text: str) -> str:
    """Escape text for pdflatex, which has no glyphs for most of Unicode."""
    return "".join(
        _LATEX.get(c, c if " " <= c <= "~" or c in "äöüÄÖÜßáéíóúàèêñç" else f"(U+{ord(c):04X})")
        for c in text
    )


def number(value: float | None, digits: int = 3) -> str:
    """Format to a few significant digits, without an exponent where that reads well."""
    if value is None or math.isnan(value):
        return "n/a"
    if math.isinf(value):
        return "inf"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 1000 <= abs(rounded) < 1e10 else f"{rounded:g}"
