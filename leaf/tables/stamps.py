"""Which columns of a table give the time, and each row's time as one text."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from leaf.tables.dates import is_readable
from leaf.tables.headers import TIME_WORDS, words_of
from leaf.tables.numbers import read_numbers
from leaf.tables.table import Table, fold, is_dated, is_numeric

_HOURS = {
    "h": 1,
    "hr": 1,
    "hour": 1,
    "hours": 1,
    "min": 1 / 60,
    "minutes": 1 / 60,
    "s": 1 / 3600,
    "seconds": 1 / 3600,
}
_PARTS = {
    "year": ("year", "yr", "jahr"),
    "month": ("month", "mo", "monat"),
    "day": ("day", "dy", "tag"),
    "hour": ("hour", "hr", "hour ending", "hour beginning", "stunde"),
    "minute": ("minute", "min"),
}
_START = re.compile(r"start\w*|begin\w*|\w*beginn|from|von|ab|début|van")
_END = re.compile(r"end(e|ing|s|datum|date|time|zeit\w*|uhrzeit)?|\w+ende|to|until|bis|fin|tot")
#: What parts the two ends of an interval, as in "08:00 to 09:00" or "08:00 (CET) - 09:00 (CET)".
_AFTER_CLOCK = r"(.*?\d:\d\d(?::\d\d)?(?:[-+][\d:]{2,5}|\s*\(?[a-z.]{1,4}\)?)??)"
_UNTIL = re.compile(_AFTER_CLOCK + r"(?:\s+(?:to|bis|-)\s+|\s*[\u2013~/]\s*).*\d:\d\d", re.I)
_DASHED = re.compile(r"(.*?\d:\d\d(?::\d\d)?)-(.*\d:\d\d.*)")
#: The rows from which a column's kind is told.
_SAMPLE = 8


class Stamps(NamedTuple):
    #: What to parse, and what to show; both are empty if the table has no time.
    texts: Sequence[str]
    labels: Sequence[str]
    columns: list[int]
    #: Which side of its interval a time marks: "start", "end", or "" if the file does not say.
    side: str = ""

    @property
    def is_elapsed(self) -> bool:
        """Whether the column counts time from a start."""
        return re.fullmatch(r"\d{1,4}([.,]\d+)?", self.texts[0]) is not None


def find_stamps(table: Table, name: str | int | None, taken: list[int]) -> Stamps:
    """Join a date and a clock, or the year, month, day and hour, where they have columns apart."""
    header = table.header or []
    others = [
        i for i in range(len(header)) if i not in taken or not is_numeric(table.columns[i][0])
    ]
    parts = {key: i for key, names in _PARTS.items() for i in others if fold(header[i]) in names}
    kinds = {i: kind for i in others if (kind := _kind(table.columns[i]))}
    named = [i for i in others if TIME_WORDS & set(words_of(header[i]))]
    if name is not None:
        found = [table.find(name, "time_column")]
        dates = [i for i in _without_ends(table, kinds) if kinds[i] == "date"]
        found += dates if kinds.get(found[0]) == "clock" and len(dates) == 1 else []
    else:
        numeric = [i for i in named if is_numeric(table.columns[i][0])]
        found = _preferred(table, kinds, named) or numeric or named
    if "hour" in parts and (stamps := _from_parts(table, parts, found)):
        return stamps
    found = sorted(found, key=lambda i: kinds.get(i) == "clock")
    if len(found) > 1 and [kinds.get(i) for i in found] != ["date", "clock"]:
        options = " or ".join(table.title(i) for i in found)
        raise table.error(None, f"the time could be {options}; choose one with time_column")
    found = found or ([parts["hour"]] if "hour" in parts else [])
    if not found:
        return Stamps([], [], [])
    labels = _joined(*(table.columns[i] for i in found)) if found[1:] else table.columns[found[0]]
    texts = _starts(labels)
    side = "start" if texts[0] != labels[0] else _side(header[found[-1]])
    side = side or "end" * any(re.search(r"(^| )24:00", text) for text in texts[:1441])
    return Stamps(texts, labels, found, side)


def _kind(cells: Sequence[str]) -> str:
    """Return "date", "clock" or "whole" for a column of times, and else nothing."""
    texts = [text for text in _starts(cells[:_SAMPLE]) if is_dated(text) and is_readable(text)]
    if not texts:
        return ""
    if all(re.match(r"\d+:", text) for text in texts):
        return "clock"
    return "whole" if any(re.search(r"[1-9]\d?:|:\d?[1-9]", text) for text in texts) else "date"


def _side(header: str) -> str:
    words = words_of(header)
    return "start" if any(map(_START.fullmatch, words)) else "end" * any(map(_END.fullmatch, words))


def _without_ends(table: Table, kinds: dict[int, str]) -> list[int]:
    """An end is named so, or is a row ahead of its start. A clock that stands is a duration."""
    cells = {i: list(table.columns[i][:_SAMPLE]) for i in kinds}
    sides = {i: _side((table.header or [])[i]) for i in kinds}

    def gives_way(one: int, other: int) -> bool:
        if one == other or kinds[one] != kinds[other]:
            return False
        is_ahead = len(set(cells[one])) > 1 and cells[one][:-1] == cells[other][1:]
        is_still = kinds[one] == "clock" and len(set(cells[one])) == 1 < len(set(cells[other]))
        is_named = sides[one] == "end" and sides[other] != "end"
        return is_named or is_still or (is_ahead and sides[one] == sides[other])

    return [i for i in kinds if not any(gives_way(i, other) for other in kinds)]


def _preferred(table: Table, kinds: dict[int, str], named: list[int]) -> list[int]:
    """Return the columns of whole times, with UTC preferred; or else the date and the clock."""
    header, starts = table.header or [], _without_ends(table, kinds)

    def of_kind(kind: str) -> list[int]:
        found = [i for i in starts if kinds[i] == kind]
        return [i for i in found if i in named or _side(header[i])] or found

    whole, apart = of_kind("whole"), of_kind("date") + of_kind("clock")
    is_marked = any(i in named or _side(header[i]) for i in whole)
    is_daily = len(apart) == 1 and len(set(table.columns[apart[0]][:2])) > 1
    if not whole or (set(apart) & set(named) and not is_marked and (apart[1:] or is_daily)):
        return apart
    in_utc = [i for i in whole if says_utc(header[i])]
    zulu = [i for i in whole if table.columns[i][0].endswith(("Z", "UTC", "+00:00"))]
    return in_utc or zulu or whole


def says_utc(header: str) -> bool:
    return re.search(r"(?i)(?<![a-z])(utc|gmt)(?![a-z]| ?[-+] ?0?[1-9])", header) is not None


def _joined(dates: Sequence[str], clocks: Sequence[str]) -> list[str]:
    """A day whose last time is 00:00 ends at 24:00."""
    texts, before = [], ("", "")
    for date, clock in zip(dates, clocks, strict=True):
        is_last = date == before[0] and before[1].startswith("23:") and clock.startswith("00:00")
        day = re.sub(r"[ T]0?0:00(:00)?$", "", date) if ":" in date else date
        texts.append(f"{day} {'24:00' if is_last and len(clock) < 9 else clock}".strip())
        before = date, clock
    return texts


def _starts(labels: Sequence[str]) -> Sequence[str]:
    """Return the start of each interval. A bare dash is an offset from UTC, unless that moves."""
    first = [found for label in labels[:4] if (found := _DASHED.fullmatch(label))]
    is_dashed = first and (len({found[2] for found in first}) > 2 or re.match(r"\d+:", labels[0]))
    pattern = _UNTIL if any(map(_UNTIL.match, labels[:4])) else _DASHED if is_dashed else None
    if pattern is None:
        return labels
    return [found[1] if (found := pattern.match(label)) else label for label in labels]


def _from_parts(table: Table, parts: dict[str, int], found: list[int]) -> Stamps | None:
    """Return the times that an hour of the day gives, with whatever there is of the date."""
    dates = [i for i in found if i != parts["hour"]]
    cells = {key: table.columns[i] for key, i in parts.items()}
    is_whole = all(cell.isdigit() for column in cells.values() for cell in column)
    if not is_whole or len(dates) > 1 or max(map(int, cells["hour"])) > 24:
        return None
    if dates and not re.fullmatch(r"\d+[-/.]\d+[-/.]\d+", table.columns[dates[0]][0]):
        return None
    minutes = cells.get("minute", ["0"] * len(table.lines))
    labels = texts = [f"{h:0>2}:{m:0>2}" for h, m in zip(cells["hour"], minutes, strict=True)]
    if dates or {"month", "day"} <= cells.keys():
        listed = [cells[key] for key in ("year", "month", "day") if key in cells]
        days = ["-".join(f"{part:0>2}" for part in day) for day in zip(*listed, strict=True)]
        days = list(table.columns[dates[0]]) if dates else days
        labels = texts = [f"{day} {time}" for day, time in zip(days, labels, strict=True)]
        if not dates and "year" not in cells:  # any year of the right length serves
            year = 2004 if "02-29" in days else 2001
            texts = [f"{year}-{text}" for text in labels]
    is_ending = "24" in cells["hour"] or _side((table.header or [])[parts["hour"]]) == "end"
    return Stamps(texts, labels, [*dates, *parts.values()], "end" * is_ending)


def elapsed_step(table: Table, column: int, decimal: str | None) -> float | None:
    """Return the step of a column that counts time, in hours if its header gives a unit."""
    jumps = np.diff(read_numbers(table, [column], decimal)[:, 0])
    if not len(jumps):
        return None
    # The numbers may be rounded, as 0.167 is for ten minutes.
    odd = np.flatnonzero((np.abs(jumps - np.median(jumps)) > 0.1 * np.median(jumps)) | (jumps <= 0))
    if len(odd):
        raise table.error(odd[0] + 1, f"a gap in time: {table.title(column)} is not evenly spaced")
    hours = [_HOURS[word] for word in words_of((table.header or [])[column]) if word in _HOURS]
    return round(3600 * hours[0] * jumps.mean()) / 3600 if hours else None
