"""Where a table's header and its data lie, among the rows of a file."""

import itertools
import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from leaf.tables.headers import TIME_WORDS, shorten_units, words_of
from leaf.tables.table import is_dated, is_numeric, is_value

Rows = list[list[str]]
#: Says how much a row looks like the header.
Merit = Callable[[list[str]], int]

_SUMMARY = re.compile(
    r"\W*(grand |sub)?(totals?|totale|totaal|sums?|summe|somme|suma|gesamt(summe)?|"
    r"average|mean|mittelwert)\b",
    re.IGNORECASE,
)
_OF_TIME = re.compile("|".join(TIME_WORDS), re.IGNORECASE)
#: A cell of a row of units: one in brackets, a known one, a pattern of dates, or its own name.
_UNIT = re.compile(
    r"[\[(].*[\])]|(in )?[km]?(wh?|varh?|vah?)|\S+ ?/ ?[km]?wh|[kcm]?m|ft|in|[-%vah]|°c|hz"
    r"|[-dmyjths./: ]{5,}|units?|einheit|",
    re.IGNORECASE,
)
#: The rows among which a table with no times is looked for.
_SAMPLE = 2000


class Place(NamedTuple):
    """Rows' indices. The header has the rows from `top` up to `first`, which may be none."""

    top: int
    first: int
    end: int


def find_table(name: str, rows: Rows, lines: list[int], merit: Merit | None) -> Place:
    """With a `merit`, the table is a series, and may have any number of rows above it."""
    end, at = len(rows), None
    if merit is not None and (at := _above_times(rows, merit)) is not None:
        while _is_remark(rows[end - 1], len(rows[at])):
            end -= 1
    elif merit is not None:
        at = _by_merit(rows[:_SAMPLE], merit)
    top, first = _above_numbers(name, rows[:_SAMPLE], lines) if at is None else (at, at + 1)
    is_second = top + 1 == first and top > 0 and lines[top - 1] + 1 == lines[top]
    if is_second and _holds_units(rows[top], rows[top - 1], merit):
        top -= 1
    while end > first and _is_summary(rows[end - 1]):
        end -= 1
    return Place(top, first, end)


def _is_summary(row: list[str]) -> bool:
    """Return whether a last row is a total or a footnote, and so no data."""
    first = next(cell for cell in row if cell)
    sentence = len(row) == 1 and " " in first and first[0].isalpha() and not is_dated(first[:20])
    return sentence or _SUMMARY.match(first) is not None


def _is_remark(row: list[str], width: int) -> bool:
    """Return whether a row under a series is text, or a name with fewer values than the table's."""
    is_short = len(row) < width or not any(map(is_numeric, row))
    return is_short and row[0][:1].isalpha() and not (_is_stamp(row[0]) or _is_timed(row))


def _is_stamp(cell: str) -> bool:
    return re.match(r"([^\W\d]{2,9}\.?,? ){0,2}\d", cell) is not None and is_dated(cell[:24])


def _is_timed(row: list[str]) -> bool:
    return _is_stamp(row[0]) or (any(map(_is_stamp, row)) and any(map(is_numeric, row)))


def _has_names(row: list[str]) -> bool:
    """A name may be a number or a code, such as a meter's, if another is that of the time."""
    if len(row) < 2 or (row[0][:1].isdigit() and is_dated(row[0])):
        return False
    return not any(map(is_value, row)) or _OF_TIME.search(" ".join(row)) is not None


def _above_times(rows: Rows, merit: Merit) -> int | None:
    """Return the row of names that the most rows with a time follow, if there are such rows."""
    heads = [index for index, row in enumerate(rows) if _has_names(row)]
    counts = {}
    for head, end in itertools.pairwise([*heads, len(rows)]):
        body = rows[head + 1 : min(end, head + _SAMPLE)]
        timed = sum(map(_is_timed, body))
        if 2 * timed > len(body) and any(
            map(is_value, body[0][:1] + body[0][len(rows[head]) - 1 :])
        ):
            counts[head] = timed
    if not counts:
        return None
    best = max(reversed(counts), key=counts.__getitem__)
    # A row of text in the middle of the data is no header, and must not hide the rows above it.
    return next(
        head
        for head, count in counts.items()
        if head == best
        or (len(rows[head + 1]) == len(rows[best + 1]) and (count > 2 or merit(rows[head]) > 0))
        or rows[head] == rows[best]
    )


def _usual_width(rows: Rows) -> int:
    usual = Counter(len(row) for row in rows if any(map(is_value, row)))
    return max(usual, key=lambda size: (usual[size], size), default=len(rows[0]))


def _by_merit(rows: Rows, merit: Merit) -> int | None:
    """Return the last row of the header that names the series best, if any does."""
    has_values, width = (
        [*(any(map(is_value, row)) for row in rows), True, False],
        _usual_width(rows),
    )
    named = [i for i, row in enumerate(rows) if not has_values[i] and merit(row)]
    if not named:
        return None
    at = max(named, key=lambda i: (len(rows[i]) >= width, merit(rows[i]), has_values[i + 1]))
    return at + (not has_values[at + 1] and _holds_units(rows[at + 1], rows[at], merit))


def _above_numbers(name: str, rows: Rows, lines: list[int]) -> tuple[int, int]:
    """Return the row of text just above the first row of data, and that row; or that row twice."""
    values, width = [sum(map(is_value, row)) for row in rows], _usual_width(rows)
    numbered = [str(k) for k in range(width)]
    if width > 1 and rows[0] == ["", *numbered[:-1]]:  # pandas' default header, over its index
        return 0, 1
    if (
        width > 1
        and rows[0] == numbered
        and len(rows) > 1
        and not any(c.lstrip("-").isdigit() for r in rows[1:] for c in r)
    ):
        raise ValueError(
            f"{name}, line {lines[0]}: {', '.join(numbered)} could be a header or a row of data; "
            "give the columns names that are not numbers"
        )

    def is_data(index: int) -> bool:
        """A title such as "Exported, 2024-05-01" has a value too, but starts with a word."""
        row = rows[index]
        worded = not is_value(row[0]) and len(row) < width
        return (
            values[index] > 0
            and not worded
            and not (len(row) == 1 < width and not is_numeric(row[0]))
        )

    first = next((i for i in range(len(rows)) if is_data(i)), None)
    if first is None:
        raise ValueError(f"{name}, line {lines[-1]}: there are no rows of numbers")
    below = [i for i in range(first + 1, min(first + 10, len(rows) - 1)) if not values[i]]
    worded = all(not is_value(row[0]) for row in rows[first : below[0]]) if below else False
    if worded and len(rows[below[0]]) >= width and is_value(rows[below[0] + 1][0]):
        return below[0], below[0] + 1  # all above this header were "name, value" pairs
    above = len(rows[first - 1]) if first and not values[first - 1] else 0
    return first - (above >= min(2, width)), first


def _holds_units(row: list[str], names: list[str], merit: Merit | None) -> bool:
    """Return whether the row is the second of a header, under those names."""
    if len(names) < len(row) or not _has_names(names):
        return False
    are_units = [_UNIT.fullmatch(shorten_units(cell)) is not None for cell in row]
    if all(are_units) or (merit is None and sum(itertools.compress(are_units, row)) > 1):
        return True
    names_time = [bool(TIME_WORDS & set(words_of(" ".join(one)))) for one in (names, row)]
    return merit is not None and merit(names) > merit(row) and names_time[0] >= names_time[1]
