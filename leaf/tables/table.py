"""A table of text, and what its cells look like."""

import dataclasses
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

_NUMERIC = re.compile(r"[-+\u2212(]?\s*[.,]?\d[\d.,'\u2019\s]*([eE][-+]?\d+)?\)?")
_DATED = re.compile(
    r"\d{1,2}:\d\d|\d+[-/.]\d+[-/.]\d+|\d[- ][A-Za-z]{3,}[- ,]+\d|[A-Za-z]{3,} \d+, ?\d{4}"
)
_MISSING = {"na", "n/a", "#n/a", "#nv", "n/e", "nan", "null", "none", "inf", "-inf"}


@dataclass(frozen=True)
class Table:
    """Cells are trimmed text. `lines[i]` is the line of the file on which row i ends."""

    name: str
    delimiter: str
    header: list[str] | None
    header_line: int
    columns: list[Sequence[str]]
    lines: Sequence[int]
    #: Each column's place in the file, from 1.
    numbers: Sequence[int]
    #: What a second row of the header says under each name, if there is one. `header` has both.
    units: list[str]
    #: The rows and the comments that lie above the table, or below it.
    remarks: list[list[str]]

    def take(self, rows: Any) -> "Table":
        """Return the table with these rows, in this order."""
        rows = list(rows)
        columns: list[Sequence[str]] = [[cells[row] for row in rows] for cells in self.columns]
        return dataclasses.replace(self, columns=columns, lines=[self.lines[row] for row in rows])

    def error(self, row: int | None, cause: str) -> ValueError:
        """Return an error for a data row, or for the header if `row` is None."""
        line = self.header_line if row is None else self.lines[row]
        return ValueError(f"{self.name}, line {line}: {cause}")

    def title(self, column: int) -> str:
        named = self.header and self.header[column]
        return f"column {named!r}" if named else f"column {column + 1}"

    def find(self, name: str | int, option: str) -> int:
        """Return the column with this header, in any letter case, or with this number from 1.

        The header's unit may be left out.
        """
        if isinstance(name, Integral) and str(name) not in (self.header or []):
            if name not in self.numbers:
                last = self.numbers[-1]
                raise self.error(None, f"{option} has {name}, but they run from 1 to {last}")
            return self.numbers.index(name)
        header = self.header or []
        found = [i for i, text in enumerate(header) if text == str(name)]
        found = found or [i for i, text in enumerate(header) if fold(text) == fold(str(name))]
        with_unit = re.compile(re.escape(fold(str(name))) + r" ?([\[(][^\])]*[\])])?\W*")
        found = found or [i for i, text in enumerate(header) if with_unit.fullmatch(fold(text))]
        pairs = enumerate(zip(header, self.units, strict=False))
        found = found or [i for i, (a, b) in pairs if fold(a.removesuffix(b)) == fold(str(name))]
        if len(found) != 1:
            problem = "more than one column has that name" if found else "no column has that name"
            raise self.error(None, f"{option} is {name!r}, but {problem}; the header is {header}")
        return found[0]


def fold(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def is_numeric(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    return not cell.strip("-\u2013\u2014") or cell.lower() in _MISSING


def is_dated(cell: str) -> bool:
    return _DATED.search(cell) is not None


def is_value(cell: str) -> bool:
    return is_numeric(cell) or cell.lower() in _MISSING or is_dated(cell)
