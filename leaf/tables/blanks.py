"""Cells with no value, and what the option `fill` puts in their place."""

from collections.abc import Iterable

import numpy as np

from leaf.numerics.arrays import Vector
from leaf.tables.table import Table, is_missing

FILLS = "zero", "interpolate"
HOW_TO_FILL = "pass fill='zero' or fill='interpolate'"


def longest_gap(fill: str | None, step_s: float) -> int:
    """Return how many steps in a row may be interpolated, or be absent and taken as zero."""
    if fill == "interpolate":
        return max(4, int(3600 / step_s))
    return int(86399 / step_s) if fill else 0  # a night, but not a day


def find_blanks(table: Table, columns: Iterable[int]) -> dict[int, str]:
    """Say, for each row that lacks a value, what it lacks."""
    return {
        row: f"{table.title(column)} has "
        + (f"{cell!r}, which is not a number" if cell else "a missing value")
        for column in reversed(list(columns))
        for row, cell in enumerate(table.columns[column])
        if is_missing(cell)
    }


def filled(
    table: Table, column: int, values: Vector, fill: str, step_h: float, is_total: bool
) -> Vector:
    """Return the values with no NaN. Where nothing is used, a running total stays as it was."""
    (known,), rows = np.nonzero(~np.isnan(values)), np.arange(len(values))
    if not len(known):
        raise table.error(0, f"{table.title(column)} has no values at all")
    if fill == "zero":
        last = known[(np.searchsorted(known, rows, "right") - 1).clip(0)]
        return values[last] if is_total else np.nan_to_num(values)
    lengths, most = np.diff(known) - 1, longest_gap(fill, 3600 * step_h)
    if known[0] or known[-1] < rows[-1]:
        row, cause = 0 if known[0] else known[-1] + 1, "at an end of the file"
    elif (lengths > most).any():
        gap = (lengths > most).argmax()
        row, cause = known[gap] + 1, f"for {lengths[gap]} steps, where {most} is the most"
    else:
        return np.interp(rows, known, values[known])
    raise table.error(
        row,
        f"{table.title(column)} has missing values {cause}, so they cannot be interpolated; pass "
        "fill='zero', or pick a range with start= and end=",
    )
