"""From the bytes of a delimited file to its header and data rows, with their line numbers."""

import csv
import io
import itertools
import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from leaf.tables.comments import without_comments
from leaf.tables.files import check_size, is_zip, read_sheet, read_text
from leaf.tables.finding import Merit, find_table
from leaf.tables.table import Table, is_dated, is_numeric, is_value

_SAMPLE_LINES = 300


def read_table(
    path: str | os.PathLike[str],
    encoding: str | None = None,
    merit: Merit | None = None,
    sheet: str | None = None,
) -> Table:
    """Read a table, apart from the titles, comments and totals around it.

    `merit` is for a series in time, and says how much a row looks like its header.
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
    top, first, end = find_table(file.name, rows, lines, merit)
    own = [i for i in range(first, end) if rows[i] not in rows[top:first]]  # of joined exports
    if not own:
        raise ValueError(f"{file.name} has no rows of data")
    body, body_lines = [rows[i] for i in own], [lines[i] for i in own]

    stacked = list(itertools.zip_longest(*rows[top:first], fillvalue=""))
    if stacked and stacked[0][0].startswith("//"):
        name = stacked[0][0].lstrip("/ ")
        stacked = [(name, *stacked[0][1:])] * bool(name) + stacked[1:]
    lengths = Counter(map(len, body))
    width = len(stacked) or lengths.most_common(1)[0][0]
    if stacked and set(lengths) == {width + 1} and not merit and _counts_rows(body):
        stacked, width = [("",), *stacked], width + 1  # R names its rows, but not their column
    if max(lengths) > width:
        row = next(i for i, cells in enumerate(body) if len(cells) > width)
        raise ValueError(
            f"{file.name}, line {body_lines[row]}: it has {len(body[row])} values, but "
            f"{'the header has' if stacked else 'other rows have'} {width}. If the numbers have "
            "decimal commas, quote them or separate the columns with semicolons"
        )
    header = [" ".join(cells).strip() for cells in stacked]
    columns: list[Sequence[str]] = [
        [row[i] if i < len(row) else "" for row in body] for i in range(width)
    ]
    kept = [i for i in range(width) if any(columns[i]) or (header and header[i])]
    return Table(
        name=file.name,
        delimiter=delimiter,
        header=[header[i] for i in kept] if header else None,
        header_line=lines[top],
        columns=[columns[i] for i in kept],
        lines=body_lines,
        numbers=[i + 1 for i in kept],
        units=["".join(stacked[i][1:]) if header else "" for i in kept],
        remarks=[[text] for line, text in comments.items() if line not in lines[top:first]]
        + rows[:top]
        + rows[end:],
    )


def _as_text(rows: list[list[str]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([" ".join(cell.splitlines()) for cell in row] for row in rows)
    return text.getvalue()


def _restore_header(
    comments: dict[int, str], delimiter: str, rows: list[list[str]], lines: list[int]
) -> None:
    """With no other header, the last comment with a name for each column is one, as NumPy's is."""
    filled = [i for i, row in enumerate(rows[:_SAMPLE_LINES]) if any(map(is_value, row))]
    width = max((len(rows[i]) for i in filled), default=0)
    first = next((i for i in filled if len(rows[i]) == width), 0)
    if first and len(rows[first - 1]) >= width:
        return
    for line in sorted((line for line in comments if line < lines[first]), reverse=True):
        for text in comments[line].lstrip("# "), comments[line]:  # a lone # may name the ids
            for names in _split("", text, delimiter)[0]:
                if len(names) == width and not any(map(is_value, names)):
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
    lines = text.splitlines()
    sample = lines[:-20][:: len(lines) // _SAMPLE_LINES + 1] + lines[-20:]

    def merit(delimiter: str) -> int:
        try:
            rows = _split("", "\n".join(sample), delimiter)[0]
        except ValueError:
            return 0
        counts = Counter[int]()
        for row in (row for row in rows if len(row) > 1 and any(map(_is_amount, row))):
            counts[len(row)] += 100 if any(map(is_dated, row)) else 1  # a series, under any titles
        return max(counts.values(), default=0)

    # Commas and spaces also occur inside values, so the other delimiters get the benefit of doubt.
    merits = {d: merit(d) * weight for d, weight in zip("\t;|, ", (4, 4, 4, 2, 1), strict=True)}
    best = max(merits, key=lambda delimiter: merits[delimiter])
    return best if merits[best] else ","


def _is_amount(cell: str) -> bool:
    """Return whether it is a number, perhaps with a unit, and no date such as 16.05.2023."""
    return is_numeric(re.sub(r" ?[kKM]?Wh?$", "", cell)) and not is_dated(cell)


def _split(name: str, text: str, delimiter: str) -> tuple[list[list[str]], list[int]]:
    """Return the rows that hold anything, without empty cells at their ends, and their lines."""
    source, rows, lines = io.StringIO(text, newline=""), [], []
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=delimiter != "\t")
    try:
        for raw in reader:
            cells = [_plain(cell.strip()) for cell in raw]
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


def _plain(cell: str) -> str:
    """A spreadsheet keeps ="00:15" as the text inside the quotes."""
    return cell[2:-1].strip() if cell.startswith('="') and cell.endswith('"') else cell


def _counts_rows(rows: list[list[str]]) -> bool:
    return all(row[0] == str(number) for number, row in enumerate(rows, 1))
