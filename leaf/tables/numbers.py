"""Numbers as people write them, with either decimal mark and with thousands separators."""

import re
from collections.abc import Sequence

import numpy as np

from leaf.numerics.arrays import Matrix
from leaf.tables.table import Table, is_missing

_SPACING = re.compile("(?<=\\d)[ '\u2019\xa0\u202f\u2009](?=\\d{3}(?!\\d))")


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(\{group}[0-9]{{3}})+"
    return re.compile(rf"[-+]?(({whole})(\{mark}[0-9]*)?|\{mark}[0-9]+)([eE][-+]?[0-9]+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def read_numbers(
    table: Table, columns: Sequence[int], decimal: str | None, keeps_blanks: bool = False
) -> Matrix:
    """Return the columns as floats, and any kept blanks as NaN. One decimal mark holds for all."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', but is {decimal!r}")
    marks = [decimal] if decimal else [".", ","]
    cleaned = [[_clean(cell) for cell in table.columns[column]] for column in columns]
    if keeps_blanks:
        cleaned = [["nan" if is_missing(cell) else cell for cell in cells] for cells in cleaned]
    failures = {mark: _first_misfit(cleaned, mark, keeps_blanks) for mark in marks}
    fitting = [mark for mark in marks if failures[mark] is None]
    if not fitting:
        row, index = max(place for place in failures.values() if place is not None)
        raise _misfit_error(table, row, columns[index], cleaned[index][row])
    if len(fitting) == 2:
        fitting = [_settle(table, columns, cleaned)]
    swap = str.maketrans({",": None} if fitting[0] == "." else {".": None, ",": "."})
    values = np.array([[float(cell.translate(swap)) for cell in cells] for cells in cleaned]).T
    if np.isinf(values).any():
        row, index = np.argwhere(np.isinf(values))[0]
        raise table.error(row, f"{table.title(columns[index])} is too large for a float")
    return values


def ends_in_its_sum(values: Matrix) -> bool:
    """Return whether the last row is the total of those above it, up to rounding."""
    if len(values) < 3 or not values[-1].any():
        return False
    return bool(np.allclose(values[:-1].sum(axis=0), values[-1], rtol=1e-4, atol=1e-9))


def far_out(table: Table, columns: Sequence[int], values: Matrix) -> list[str]:
    """Note each column that has a value far above the others, as from a bad sensor."""
    notes = []
    for column, sizes in zip(columns, np.abs(values).T, strict=True):
        usual = np.quantile(sizes[sizes > 0], 0.5, method="lower") if sizes.any() else 0.0
        if len(rows := np.flatnonzero(sizes > 1e6 * usual)):
            cause = f"has {table.columns[column][rows[0]]}, over a million times its median"
            more = f", as do {len(rows) - 1} later lines" * (len(rows) > 1)
            notes.append(str(table.error(rows[0], f"{table.title(column)} {cause}{more}")))
    return notes


def _clean(cell: str) -> str:
    if cell.isascii() and " " not in cell and "'" not in cell and "(" not in cell:
        return cell
    cell = _SPACING.sub("", cell).replace("\u2212", "-")
    return re.sub(r"^\(([\d.,]+)\)$", r"-\1", cell)  # accountants' negatives


def _first_misfit(
    columns: list[list[str]], mark: str, takes_nan: bool = False
) -> tuple[int, int] | None:
    fits = re.compile(_PATTERNS[mark].pattern + "|nan" * takes_nan).fullmatch
    rows = (next((i for i, cell in enumerate(cells) if not fits(cell)), None) for cells in columns)
    return min(((row, index) for index, row in enumerate(rows) if row is not None), default=None)


def _misfit_error(table: Table, row: int, column: int, cell: str) -> ValueError:
    title = table.title(column)
    if not cell:
        return table.error(row, f"{title} has a missing value; fill it in")
    if any(pattern.fullmatch(cell) for pattern in _PATTERNS.values()):
        return table.error(row, f"{title} has {cell!r}, whose decimal mark is not the file's")
    return table.error(row, f"{title} has {table.columns[column][row]!r}, which is not a number")


def _settle(table: Table, columns: Sequence[int], cleaned: list[list[str]]) -> str:
    """Choose a mark when every value with a separator looks like 1.234 or 1,234."""
    marked = (
        (row, cell)
        for cells in cleaned
        for row, cell in enumerate(cells)
        if "." in cell or "," in cell
    )
    row, cell = next(marked, (0, ""))
    # Where a comma parts the columns, a point is a decimal point; so it is between tabs or spaces.
    if not cell or ("." in cell and table.delimiter != ";"):
        return "."
    for index in set(range(len(table.columns))) - set(columns):
        fitting = [m for m in _PATTERNS if _first_misfit([list(table.columns[index])], m) is None]
        if len(fitting) == 1:
            return fitting[0]
    # Thousands separators are missing from small numbers; a fixed three decimals never are.
    if (
        all(re.search(r"[.,]\d{3}$|nan", text) for cells in cleaned for text in cells)
        and len(cleaned[0]) > 2
    ):
        return cell[-4]
    raise table.error(
        row,
        f"{cell!r} could have a decimal mark or a thousands separator; "
        "pass decimal='.' or decimal=','",
    )
