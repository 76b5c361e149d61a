"""A table of text, and its Markdown, CSV and LaTeX forms. Every cell stays text in each."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from experiments.store import csv_text

_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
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
#: About the number of characters that fit across the LaTeX page.
_PAGE_CHARACTERS = 150


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""

    def markdown(self, level: int = 1) -> str:
        lines = [map(_markdown, self.header), ["---"] * len(self.header)]
        lines += [map(_markdown, row) for row in self.rows]
        body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
        return (
            f"{'#' * level} {_markdown(self.title)}\n\n{body}\n\n{_markdown(self.note)}".strip()
            + "\n"
        )

    def csv(self) -> str:
        return csv_text([self.header, *self.rows])

    def latex(self) -> str:
        def line(cells: Iterable[str]) -> str:
            return " & ".join(map(_latex, cells)) + r" \\"

        columns = list(zip(self.header, *self.rows, strict=True))
        widths = [min(45, max(9, len(c[0]) // 2, *map(len, c[1:]))) for c in columns]
        page = max(_PAGE_CHARACTERS, sum(widths)) + 3 * len(widths)
        layout = "".join(
            rf">{{\raggedright\arraybackslash}}p{{{w / page:.3f}\linewidth}}" for w in widths
        )
        body = "\n".join(map(line, self.rows))
        return _DOCUMENT % (layout, _latex(self.title), line(self.header), body, _latex(self.note))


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
