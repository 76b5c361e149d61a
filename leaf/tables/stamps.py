"""Which columns of a table give the time, and each row's time as one text."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from leaf.tables.headers import words_of
from leaf.tables.numbers import read_numbers
from leaf.tables.reader import Table, fold, is_numeric

TIME_WORDS = {
    *("time", "timestamp", "datetime", "date"),
    *("zeit", "zeitstempel", "uhrzeit", "datum", "heure"),
}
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
_STARTS = {"start", "begin", "from", "beginn", "von", "début"}
_ENDS = {"end", "to", "until", "ende", "bis", "fin"}
_TIMELIKE = re.compile(r"\d:\d\d|\d+[-/.]\d+[-/.]\d")
#: What parts the two ends of an interval, as in "08:00 to 09:00".
_UNTIL = re.compile(r"(?<=\d:\d\d)\s+(?:to|bis|[-\u2013])\s+(?=.*\d:\d\d)")


class Stamps(NamedTuple):
    #: What to parse, and what to show; both are empty if the table has no time.
    texts: Sequence[str]
    labels: Sequence[str]
    columns: list[int]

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
    if name is not None:
        found = [table.find(name, "time_column")]
    else:
        found = [i for i in others if TIME_WORDS & set(words_of(header[i]))]
        timelike = [i for i in others if _TIMELIKE.search(table.columns[i][0])]
        numeric = [i for i in found if is_numeric(table.columns[i][0])]
        found = [i for i in found if i in timelike] or timelike or numeric or found
        found = _preferred(table, found)
    if "hour" in parts and (stamps := _from_parts(table, parts, found)):
        return stamps
    if len(found) == 2:
        date, clock = sorted((table.columns[i] for i in found), key=lambda cells: ":" in cells[0])
        if ":" not in date[0] and re.match(r"\d+:", clock[0]):
            texts = [f"{day} {time}".strip() for day, time in zip(date, clock, strict=True)]
            return Stamps([_UNTIL.split(text)[0] for text in texts], texts, found)
    if len(found) > 1:
        options = " or ".join(table.title(i) for i in found)
        raise table.error(None, f"the time could be {options}; choose one with time_column")
    found = found or ([parts["hour"]] if "hour" in parts else [])
    labels = table.columns[found[0]] if found else []
    return Stamps([_UNTIL.split(text)[0] for text in labels], labels, found)


def _preferred(table: Table, found: list[int]) -> list[int]:
    """Of starts and ends keep the starts, and of whole times in several zones that in UTC."""
    words = {i: set(words_of((table.header or [])[i])) for i in found}
    if any(own & _STARTS for own in words.values()):
        found = [i for i in found if words[i] & _STARTS or not words[i] & _ENDS]
    firsts = {i: table.columns[i][0] for i in found}
    whole = [i for i in found if re.search(r"\d[\sT,_]+\d\d?:", firsts[i])]
    in_utc = [i for i in whole if words[i] & {"utc", "gmt"}]
    return in_utc or [i for i in whole if firsts[i].endswith(("Z", "UTC", "+00:00"))] or found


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
    return Stamps(texts, labels, [*dates, *parts.values()])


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
