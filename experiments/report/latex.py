"""A table as LaTeX floats, which need no package and fit a page of one column or of two."""

import re
import textwrap
from collections.abc import Iterator

from experiments.report.table import Table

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
_FLOAT = r"""\begin{table*}[tp]
\centering
%s
%s
\setlength{\tabcolsep}{1.5pt}
\begin{tabular}{@{}%s@{}}
\hline
%s
\hline
%s
\hline
\end{tabular}
%s\end{table*}
"""
#: The text of the article class, in one column, is this many points wide and this many high.
_WIDTH, _HEIGHT = 345, 500
#: Each size of type, with a wide character's width and a line's height in points.
_SIZES = (r"\footnotesize", 4.5, 9.5), (r"\scriptsize", 4.1, 8), (r"\tiny", 3.4, 6)
_BETWEEN_COLUMNS = 3
#: The type shrinks until each column has its longest word, and this share of its longest cell.
_SHARE_OF_TEXT = 0.08


def floats(table: Table) -> str:
    """Return one float, or several under one number if the rows overfill a page."""
    columns = list(zip(table.flat_header, *table.rows, strict=True))
    words = [max(_length(word) for cell in own for word in _words(cell)) for own in columns]
    room = _WIDTH - _BETWEEN_COLUMNS * (len(columns) - 1)
    wanted = sum(words) + _SHARE_OF_TEXT * sum(max(map(_length, own)) for own in columns)
    size, character, line = next((s for s in _SIZES if s[1] * wanted <= room), _SIZES[-1])
    widths = _widths(columns, words, room / character)
    # A share of the line, less the space between the columns, so that it scales with the page.
    layout = "".join(
        f"p{{{w / sum(widths) * room / _WIDTH - 0.0005:.4f}\\linewidth}}" for w in widths
    )
    title = _text(re.sub(r"^Table [IVX]+\. ", "", table.title))  # LaTeX numbers it
    caption = rf"\caption{{{title}}}\label{{tab:{re.sub(r'[^A-Za-z0-9.-]+', '-', table.name)}}}"
    note = f"\\par\\smallskip\n\\parbox{{\\linewidth}}{{{_text(table.note)}}}\n" * bool(table.note)
    taken = _lines(table.flat_header, widths) + _lines([table.note], [sum(widths)])
    pages, found = list(_pages(table.rows, widths, _HEIGHT / line - taken)), []
    for rows in pages:
        body, under = "\n".join(map(_row, rows)), note * (rows is pages[-1])
        found.append(_FLOAT % (caption, size, layout, _row(table.flat_header), body, under))
        caption = rf"\addtocounter{{table}}{{-1}}\caption[]{{{title} (continued)}}"
    return "".join(found)


def _words(cell: str) -> list[str]:
    return re.split(r"\s|(?<=[A-Za-z][-_.])(?=[A-Za-z])", cell)


def _length(word: str) -> float:
    return 0.5 + sum(
        1.45 if c.isupper() or c in "%m=" else 0.6 if c in ".,'()il" else 1 for c in word
    )


def _widths(columns: list[tuple[str, ...]], words: list[float], room: float) -> list[float]:
    """Give each column its longest word, and share what is left by what its cells still lack."""
    lacking = [
        max([least, *map(_length, own[1:])]) - least + 1
        for own, least in zip(columns, words, strict=True)
    ]
    spare = (room - sum(words)) / sum(lacking)
    if spare < 0:
        return [least * room / sum(words) for least in words]
    return [least + spare * more for least, more in zip(words, lacking, strict=True)]


def _lines(row: list[str], widths: list[float]) -> int:
    pairs = zip(row, widths, strict=True)
    return max(1, *(len(textwrap.wrap(cell, max(1, int(width)))) for cell, width in pairs))


def _pages(rows: list[list[str]], widths: list[float], most: float) -> Iterator[list[list[str]]]:
    page: list[list[str]] = []
    used = 0
    for row in rows:
        if page and used + _lines(row, widths) > most:
            yield page
            page, used = [], 0
        page.append(row)
        used += _lines(row, widths)
    yield page


def _row(cells: list[str]) -> str:
    return " & ".join(rf"\raggedright\hspace{{0pt}}{_text(c)}" for c in cells) + r" \tabularnewline"


def _text(text: str) -> str:
    """Escape the text, and let a long name break after a hyphen, a dot or an underscore."""
    pieces = re.split(r"(?<=[A-Za-z][-_.])(?=[A-Za-z])", " ".join(text.split()))
    return r"\hspace{0pt}".join("".join(map(_character, piece)) for piece in pieces)


def _character(c: str) -> str:
    """pdflatex has no glyphs for most of Unicode."""
    return _LATEX.get(c, c if " " <= c <= "~" or c in "äöüÄÖÜßáéíóúàèêñç" else f"(U+{ord(c):04X})")
