"""The order and the step length of a series, from its timestamps."""

import datetime
import itertools
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from leaf.numerics.arrays import Indices
from leaf.tables.reader import Table

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_CLOCK = re.compile(
    r"(?:^|[\sT,_]+)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]\.?m\.?)?\s*"
    r"(?:(?:z|utc|gmt)?(?:([-+])(\d\d?):?(\d\d)?)?|[a-z]{3,4})$",
    re.IGNORECASE,
)
_HOUR, _DAY = 3600, 86400
_UNIX_EPOCH = _DAY * datetime.date(1970, 1, 1).toordinal()
#: Clocks change between these hours of the night, in local time.
_CHANGE_HOURS = (0, 4)
#: (month, which Sunday; -1 is the last) on which clocks go forward or back in Europe, North
#: America, Australia and New Zealand. A file from elsewhere needs offsets in its timestamps.
_CHANGES = {_HOUR: {(3, -1), (3, 2), (10, 1), (9, -1)}, -_HOUR: {(10, -1), (11, 1), (4, 1)}}


class _MisreadError(Exception):
    """The row at which one reading of the dates fails, and why."""


class Timeline(NamedTuple):
    #: The table's rows that count, oldest first, and the time of each.
    rows: Indices
    seconds: Indices
    is_zoned: bool
    #: None for a single row.
    step_h: float | None


class _Times(NamedTuple):
    seconds: Indices
    #: The same by the wall clock, with no offset from UTC taken off.
    local: Indices
    is_zoned: bool
    is_dated: bool


def read_timeline(
    table: Table,
    stamps: Sequence[str],
    holes: dict[int, str],
    day_first: bool | None,
    start: Any,
    end: Any,
) -> Timeline:
    """Return the evenly spaced rows from `start` to `end`, with exact repeats dropped.

    A date such as 01/02/2024 is tried both ways, and the reading that leaves no gap is taken.
    `holes` says, for each row that lacks a value, what it lacks.
    """
    readings, errors = {}, []
    for order in (True, False) if day_first is None else (day_first,):
        try:
            times = _parse(stamps, order)
            rows = _select(table, times, _limit("start", start, order), _limit("end", end, order))
            step = _regular_step(stamps, holes, rows, times) if len(rows) > 1 else None
            readings[order] = Timeline(rows, times.seconds[rows], times.is_zoned, step)
        except _MisreadError as error:
            errors.append(error.args)
        if re.match(r"\d{4}|\d+:", stamps[0]):  # year first, or no date: there is one reading
            break
    if not readings:
        raise table.error(*max(errors, key=lambda error: (error[0], -len(error[1]))))
    first, last = next(iter(readings.values())), next(reversed(readings.values()))
    is_ranged = start is not None or end is not None
    if first.step_h != last.step_h or (is_ranged and not np.array_equal(first.rows, last.rows)):
        raise table.error(
            1,
            f"the dates are ambiguous: {stamps[1]!r} gives {len(first.rows)} steps of "
            f"{first.step_h or 0:g} h if the day comes first, and {len(last.rows)} of "
            f"{last.step_h or 0:g} h if the month does; pass day_first",
        )
    return max(first, last, key=lambda reading: len(reading.rows))


def _limit(name: str, value: Any, day_first: bool) -> float:
    """Return `start` or `end` by the wall clock. An end with no time of day takes in its day."""
    if value is None:
        return -np.inf if name == "start" else np.inf
    try:
        (seconds,) = _parse([str(value)], day_first).local
    except _MisreadError:
        raise _MisreadError(
            0, f"{name}={value!r} cannot be read; write it as 2024-05-13 08:00"
        ) from None
    return seconds + (_DAY - 1) * (name == "end" and ":" not in str(value))


def _select(table: Table, times: _Times, start: float, end: float) -> Indices:
    (rows,) = np.nonzero((start <= times.local) & (times.local <= end))
    if not len(rows):
        raise _MisreadError(0, "no row lies between start= and end=")
    jumps = np.diff(times.seconds[rows])
    rows = rows[::-1] if (jumps < 0).sum() > (jumps > 0).sum() else rows
    if (np.diff(times.seconds[rows]) > 0).all():
        return rows
    kept: list[int] = []
    seen: dict[tuple[str, ...], int] = {}
    for row in rows.tolist():
        cells = tuple(column[row] for column in table.columns)
        # A time of day alone comes again every day, and an hour does when the clocks go back.
        is_repeat = cells in seen and (times.is_dated or seen[cells] == kept[-1])
        if is_repeat and times.is_dated and not times.is_zoned:
            hour = int(times.local[row]) // _HOUR * _HOUR
            is_repeat = not _is_clock_change(hour, -_HOUR, _HOUR, None)
        if not is_repeat:
            seen[cells] = row
            kept.append(row)
    return np.array(kept)


def _parse(stamps: Sequence[str], day_first: bool) -> _Times:
    offsets = np.zeros(len(stamps), np.int64)
    seconds, days, zoned = np.empty(len(stamps), np.int64), {"": 0}, False
    for row, stamp in enumerate(stamps):
        try:
            if not stamp:
                raise _MisreadError(row, "the time is missing")
            if re.fullmatch(r"\d{5}([.,]\d+)?|\d{10}(\d{3})?", stamp):
                number = float(stamp.replace(",", "."))
                if number < 1e5:  # a spreadsheet's days since 1899-12-30, good to about a minute
                    seconds[row] = 60 * round((number + 693594) * 1440)
                else:
                    seconds[row] = round(number / (1000 if number > 1e11 else 1)) + _UNIX_EPOCH
                    zoned = True
                days[stamp[:1]] = 0
                continue
            clock = _CLOCK.search(stamp)
            date = stamp[: clock.start()] if clock else stamp
            if date not in days:
                days[date] = _date(date, day_first).toordinal()
            seconds[row] = _DAY * days[date] + (_time_of_day(clock) if clock else 0)
            offsets[row] = _offset(clock) if clock else 0
            zoned = zoned or bool(clock and (clock[5] or stamp.lower().endswith(("z", "utc"))))
        except ValueError:
            raise _MisreadError(row, f"{stamp!r} is not a date or time that can be read") from None
    return _Times(seconds - offsets, seconds, zoned, len(days) > 1)


def _date(text: str, day_first: bool) -> datetime.date:
    if re.fullmatch(r"\d{8}", text):
        return datetime.date.fromisoformat(text)
    words = [word[:3].lower() for word in re.findall(r"[^\W\d_]{3,}", text)]
    if set(words) - {*_MONTHS, *_WEEKDAYS}:
        raise ValueError
    numbers = re.findall(r"\d+", text)
    named = [str(_MONTHS.index(word) + 1) for word in words if word in _MONTHS]
    if named and len(numbers) == 2:
        (month,), (day, year) = named, numbers[::-1] if len(numbers[0]) == 4 else numbers
    elif numbers and len(numbers[0]) == 4:
        year, month, day = numbers
    else:
        day, month, year = numbers
        day, month = (day, month) if day_first else (month, day)
    return datetime.date(int(year) + 2000 * (len(year) <= 2), int(month), int(day))


def _time_of_day(clock: re.Match[str]) -> int:
    hour, minute, second = int(clock[1]), int(clock[2]), float((clock[3] or "0").replace(",", "."))
    if hour > (12 if clock[4] else 24) or minute > 59 or second > 60:
        raise ValueError
    if clock[4]:
        hour = hour % 12 + 12 * clock[4].lower().startswith("p")
    return round(_HOUR * hour + 60 * minute + second)


def _offset(clock: re.Match[str]) -> int:
    size = _HOUR * int(clock[6]) + 60 * int(clock[7] or 0) if clock[5] else 0
    return -size if clock[5] == "-" else size


def _regular_step(
    texts: Sequence[str], holes: dict[int, str], rows: Indices, times: _Times
) -> float:
    stamps, seconds = [texts[row] for row in rows.tolist()], times.seconds[rows]
    zoned, dated, jumps = times.is_zoned, times.is_dated, np.diff(seconds)
    if not dated:
        jumps = np.where(jumps < -_DAY // 2, jumps + _DAY, jumps)  # midnight
    sizes, counts = np.unique(jumps[jumps > 0], return_counts=True)
    if not len(sizes) or 2 * counts.sum() < len(jumps):
        row = int((jumps <= 0).argmax()) + 1
        raise _MisreadError(
            rows[row], f"the times must rise, but {stamps[row]!r} follows {stamps[row - 1]!r}"
        )
    step, last_change, breaks = int(sizes[counts.argmax()]), None, {}
    for row in (np.flatnonzero(jumps != step) + 1).tolist():
        excess, before = int(jumps[row - 1]) - step, int(seconds[row - 1])
        if dated and not zoned and _is_clock_change(before + step, excess, step, last_change):
            last_change = before, excess
        elif not (zoned and step >= _DAY and abs(excess) == _HOUR):
            kind = "a gap in time" if excess > 0 else "a repeated or out-of-order time"
            usual = f"{step / 60:g} minutes" if step >= 60 else f"{step} s"
            breaks[row] = (
                f"{kind}: {stamps[row]!r} follows {stamps[row - 1]!r}, but the step is {usual}"
            )
    empty = {k: holes[row] for k, row in enumerate(rows.tolist()) if row in holes}
    if faults := empty | breaks:
        first = min(faults)
        raise _MisreadError(rows[first], f"{faults[first]}. {_way_out(stamps, breaks, empty)}")
    return step / _HOUR


def _way_out(stamps: list[str], breaks: dict[int, str], empty: dict[int, str]) -> str:
    """Count the faults, and name the longest range that has none."""
    counts = {"gaps or repeats in time": len(breaks), "rows with a missing value": len(empty)}
    found = " and ".join(f"{count} {what}" for what, count in counts.items() if count)
    found = re.sub(r"\b1 (gap|row)s( or repeat)?s?", r"1 \1\2", found)
    cuts = sorted({0, len(stamps), *breaks, *empty, *(row + 1 for row in empty)})
    ranges = [(a, b) for a, b in itertools.pairwise(cuts) if a not in empty]
    first, end = max(ranges, key=lambda pair: pair[1] - pair[0], default=(0, 0))
    mend = (
        "Resample the file to an even step"
        if 4 * len(breaks) > len(stamps) - 1
        else "Mend the file"
    )
    longest = f"start={stamps[first]!r} end={stamps[end - 1]!r}"
    choice = (
        f", or read its longest whole range, of {end - first} rows, with start and end: {longest}"
    )
    return f"In all it has {found}. {mend}{choice * (end - first > 1)}"


def _is_clock_change(due: int, excess: int, step: int, last: tuple[int, int] | None) -> bool:
    """Return whether a jump of one hour is daylight saving: on one of its Sunday nights."""
    date, hour = datetime.date.fromordinal(due // _DAY), due % _DAY / _HOUR
    # Stamps may mark either end of their interval, so the change may show one step late.
    on_the_hour = due % _HOUR in (0, step % _HOUR)
    alternates = last is None or (last[1] == -excess and due - last[0] > 60 * _DAY)
    final = (date + datetime.timedelta(7)).month != date.month
    return (
        date.weekday() == 6
        and (date.month, -1 if final else (date.day + 6) // 7) in _CHANGES.get(excess, ())
        and _CHANGE_HOURS[0] <= hour <= _CHANGE_HOURS[1] + step / _HOUR
        and on_the_hour
        and alternates
    )
