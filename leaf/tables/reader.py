"""From the bytes of a delimited file to its header and data rows, with their line numbers."""

import csv
import dataclasses
import io
import itertools
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

from leaf.tables.comments import without_comments
from leaf.tables.files import check_size, is_zip, read_sheet, read_text

_SUMMARY = re.compile(
    r"\W*(grand |sub)?(totals?|totale|totaal|sums?|summe|somme|suma|gesamt(summe)?|"
    r"average|mean|mittelwert)\b",
    re.IGNORECASE,
)
_NUMERIC = re.compile(r"[-+\u2212(]?\s*[.,]?\d[\d.,'\u2019\s]*([eE][-+]?\d+)?\)?")
_DATED = re.compile(
    r"\d{1,2}:\d\d|\d+[-/.]\d+[-/.]\d+|\d[- ][A-Za-z]{3,}[- ,]+\d|[A-Za-z]{3,} \d+, ?\d{4}"
)
_MISSING = {"na", "n/a", "#n/a", "nan", "null", "none", "inf", "-inf"}
_SAMPLE_LINES = 200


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
    #: The rows and comments above the header.
    preamble: list[list[str]]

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
        if len(found) != 1:
            problem = "more than one column has that name" if found else "no column has that name"
            raise self.error(None, f"{option} is {name!r}, but {problem}; the header is {header}")
        return found[0]


def fold(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def is_numeric(cell: str) -> bool:
    return _NUMERIC.fullmatch(cell) is not None


def read_table(
    path: str | os.PathLike[str],
    encoding: str | None = None,
    is_header: Callable[[list[str]], int] | None = None,
    sheet: str | None = None,
) -> Table:
    """Read a table, skipping title rows, blank rows, comments and totals.

    `is_header` says how much a row looks like the header.
    Without it, or if it finds none, the header is the row of text just above the data, if any.
    """
    file = Path(path).expanduser()
    check_size(file)
    text = _as_text(read_sheet(file, sheet)) if is_zip(file) else read_text(file, encoding)
    text, comments = without_comments(text)
    text, delimiter = (text, ",") if is_zip(file) else _with_delimiter(text)
    rows, lines = _split(file.name, text, delimiter)
    if len(rows) > 2 and rows[0] == [str(len(rows) - 1)] and len(rows[1]) > 1:
        rows, lines = rows[1:], lines[1:]  # a count of the rows that follow
    if not rows:
        raise ValueError(f"{file.name} is empty")
    _restore_header(comments, delimiter, rows, lines)
    at, first = _locate(file.name, rows, lines, is_header)
    header, top = (None, first) if at is None else (rows[at], at)
    if at is not None and first == at + 2:  # a row of units under the names
        header = [
            f"{a} {b}".strip() for a, b in itertools.zip_longest(*rows[at:first], fillvalue="")
        ]
    if header and header[0].startswith("//"):
        header = [header[0].lstrip("/ "), *header[1:]] if header[0] != "//" else header[1:]
    last = len(rows)
    while last > first and _is_summary(rows[last - 1]):
        last -= 1
    if last == first:
        raise ValueError(f"{file.name} has no rows of data")
    body, body_lines = rows[first:last], lines[first:last]

    lengths = Counter(map(len, body))
    width = len(header) if header else lengths.most_common(1)[0][0]
    if header and set(lengths) == {width + 1} and not is_header and _counts_rows(body):
        header, width = ["", *header], width + 1  # R names its rows, but not their column
    if max(lengths) > width:
        row = next(i for i, cells in enumerate(body) if len(cells) > width)
        raise ValueError(
            f"{file.name}, line {body_lines[row]}: it has {len(body[row])} values, but "
            f"{'the header has' if header else 'other rows have'} {width}. If the numbers have "
            "decimal commas, quote them or separate the columns with semicolons"
        )
    columns: list[Sequence[str]] = [
        [row[i] if i < len(row) else "" for row in body] for i in range(width)
    ]
    kept = [i for i in range(width) if any(columns[i]) or (header and header[i])]
    return Table(
        file.name,
        delimiter,
        header and [header[i] for i in kept],
        lines[top],
        [columns[i] for i in kept],
        body_lines,
        [i + 1 for i in kept],
        [[text] for line, text in comments.items() if line < lines[top]] + rows[:top],
    )


def _as_text(rows: list[list[str]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([" ".join(cell.splitlines()) for cell in row] for row in rows)
    return text.getvalue()


def _restore_header(
    comments: dict[int, str], delimiter: str, rows: list[list[str]], lines: list[int]
) -> None:
    """With no other header, the last comment with a name for each column is one, as NumPy's is."""
    filled = [i for i, row in enumerate(rows[:_SAMPLE_LINES]) if any(map(_is_value, row))]
    width = max((len(rows[i]) for i in filled), default=0)
    first = next((i for i in filled if len(rows[i]) == width), 0)
    if first and len(rows[first - 1]) >= width:
        return
    for line in sorted((line for line in comments if line < lines[first]), reverse=True):
        for text in comments[line].lstrip("# "), comments[line]:  # a lone # may name the ids
            for names in _split("", text, delimiter)[0]:
                if len(names) == width and not any(map(_is_value, names)):
                    rows.insert(first, names)
                    lines.insert(first, line)
                    return


def _with_delimiter(text: str) -> tuple[str, str]:
    """Return the text, less any sep= line and Markdown fences, and its delimiter."""
    text = re.sub(r"(?m)^```\w*(?=\s*$)", "", text) if "```" in text else text
    declared = re.match(r'\s*"?sep=(.)"?[^\S\r\n]*[,;\t]*(?=[\r\n])', text, re.IGNORECASE)
    if declared:
        text = re.sub(r"[^\r\n]", "", declared[0]) + text[declared.end() :]
    return text, declared[1] if declared else _sniff(text)


def _sniff(text: str) -> str:
    """Return the delimiter that cuts the most lines into equally many well-formed values."""
    sample = text[:1_000_000].splitlines()[:_SAMPLE_LINES]

    def merit(delimiter: str) -> int:
        try:
            rows = _split("", "\n".join(sample), delimiter)[0]
        except ValueError:
            return 0
        clean = [r for r in rows if len(r) > 1 and any(map(is_numeric, r))]
        return max(Counter(map(len, clean)).values(), default=0)

    # Commas and spaces also occur inside values, so the other delimiters get the benefit of doubt.
    merits = {d: merit(d) * weight for d, weight in zip("\t;|, ", (4, 4, 4, 2, 1), strict=True)}
    best = max(merits, key=lambda delimiter: merits[delimiter])
    return best if merits[best] else ","


def _split(name: str, text: str, delimiter: str) -> tuple[list[list[str]], list[int]]:
    """Return the rows that hold anything, without empty cells at their ends, and their lines."""
    source, rows, lines = io.StringIO(text, newline=""), [], []
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=delimiter != "\t")
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if delimiter == " " and cells[:1] == [""]:
                del cells[0]
            if cells:
                rows.append(cells)
                lines.append(reader.line_num)
    except csv.Error as error:
        raise ValueError(f"{name}, line {reader.line_num}: {error}; is a quote unclosed?") from None
    return rows, lines


def is_missing(cell: str) -> bool:
    return not cell or cell.lower() in _MISSING


def is_dated(cell: str) -> bool:
    return _DATED.search(cell) is not None


def _is_value(cell: str) -> bool:
    return is_numeric(cell) or cell.lower() in _MISSING or is_dated(cell)


def _is_summary(row: list[str]) -> bool:
    """Return whether a last row is a total or a footnote, and so no data."""
    first = next(cell for cell in row if cell)
    sentence = len(row) == 1 and " " in first and first[0].isalpha()
    return sentence or _SUMMARY.match(first) is not None


def _counts_rows(rows: list[list[str]]) -> bool:
    return all(row[0] == str(number) for number, row in enumerate(rows, 1))


def _locate(
    name: str, rows: list[list[str]], lines: list[int], is_header: Callable[[list[str]], int] | None
) -> tuple[int | None, int]:
    """Return the index of the header, if there is one, and of the first row of data."""
    sample = rows[:_SAMPLE_LINES]
    values = [sum(map(_is_value, row)) for row in sample]
    usual = Counter(len(row) for row, count in zip(sample, values, strict=True) if count)
    width = max(usual, key=lambda size: (usual[size], size), default=len(rows[0]))
    if is_header is not None:
        named = [i for i, row in enumerate(sample) if not values[i] and is_header(row)]
        if named:
            leads = [*values[1:], 0]  # whether data follows each row
            ranks = {
                i: (len(sample[i]) >= width, is_header(sample[i]), leads[i] > 0) for i in named
            }
            at = max(named, key=ranks.__getitem__)
            units = at + 2 < len(sample) and not values[at + 1] and _holds_units(sample[at + 1])
            return at, at + 1 + units

    numbered = [str(k) for k in range(width)]
    if width > 1 and rows[0] == ["", *numbered[:-1]]:  # pandas' default header, over its index
        return 0, 1
    if (
        width > 1
        and rows[0] == numbered
        and len(rows) > 1
        and not any(c.lstrip("-").isdigit() for r in sample[1:] for c in r)
    ):
        raise ValueError(
            f"{name}, line {lines[0]}: {', '.join(numbered)} could be a header or a row of data; "
            "give the columns names that are not numbers"
        )

    def is_data(index: int) -> bool:
        """A title such as "Exported, 2024-05-01" has a value too, but starts with a word."""
        row = sample[index]
        worded = not _is_value(row[0]) and len(row) < width
        return (
            values[index] > 0
            and not worded
            and not (len(row) == 1 < width and not is_numeric(row[0]))
        )

    first = next((i for i in range(len(sample)) if is_data(i)), None)
    if first is None:
        raise ValueError(f"{name}, line {lines[-1]}: there are no rows of numbers")
    below = [i for i in range(first + 1, min(first + 10, len(sample) - 1)) if not values[i]]
    worded = all(not _is_value(row[0]) for row in sample[first : below[0]]) if below else False
    if worded and len(sample[below[0]]) >= width and _is_value(sample[below[0] + 1][0]):
        return below[0], below[0] + 1  # all above this header were "name, value" pairs
    if first > 1 and len(sample[first - 2]) >= width and _holds_units(sample[first - 1]):
        return first - 2, first
    above = len(sample[first - 1]) if first and not values[first - 1] else 0
    return (first - 1 if above >= min(2, width) else None), first


def _holds_units(row: list[str]) -> bool:
    units = r"[\[(].*[\])]|[kKmM]?[wW][hH]?|[kcm]?m|ft|in|-"
    return sum(re.fullmatch(units, cell) is not None for cell in row) >= 2
