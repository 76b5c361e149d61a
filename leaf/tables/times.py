"""The step length of a series, from its timestamps."""

import datetime
import re
from collections.abc import Sequence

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
#: Clocks change between these hours of the night, in local time.
_CHANGE_HOURS = (0, 4)
#: (month, which Sunday; -1 is the last) on which clocks go forward or back in Europe, North
#: America, Australia and New Zealand. A file from elsewhere needs offsets in its timestamps.
_CHANGES = {_HOUR: {(3, -1), (3, 2), (10, 1), (9, -1)}, -_HOUR: {(10, -1), (11, 1), (4, 1)}}


class _MisreadError(Exception):
    """The row at which one reading of the dates fails, and why."""


def step_hours(table: Table, stamps: Sequence[str], day_first: bool | None) -> float | None:
    """Return the step between the timestamps, or None for a single row.

    A date such as 01/02/2024 is tried both ways, and the reading that leaves no gap is taken.
    """
    steps, errors = {}, []
    for order in (True, False) if day_first is None else (day_first,):
        try:
            seconds, zoned, dated = _parse(stamps, order)
            if len(stamps) < 2:
                return None
            steps[order] = _regular_step(stamps, seconds, zoned, dated)
        except _MisreadError as error:
            errors.append(error.args)
        if re.match(r"\d{4}|\d+:", stamps[0]):  # year first, or no date: there is one reading
            break
    if len(set(steps.values())) > 1:
        raise table.error(
            1,
            f"the dates are ambiguous: {stamps[1]!r} gives a step of {steps[True]:g} h if the "
            f"day comes first, and {steps[False]:g} h if the month does; pass day_first",
        )
    if not steps:
        raise table.error(*max(errors, key=lambda error: (error[0], -len(error[1]))))
    return next(iter(steps.values()))


def _parse(stamps: Sequence[str], day_first: bool) -> tuple[Indices, bool, bool]:
    """Return seconds, whether they carry an offset from UTC, and whether they carry dates."""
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
                    seconds[row], zoned = round(number / (1000 if number > 1e11 else 1)), True
                days[stamp[:1]] = 0
                continue
            clock = _CLOCK.search(stamp)
            date = stamp[: clock.start()] if clock else stamp
            if date not in days:
                days[date] = _date(date, day_first).toordinal()
            seconds[row] = _DAY * days[date] + (_time_of_day(clock) if clock else 0)
            zoned = zoned or bool(clock and (clock[5] or stamp.lower().endswith(("z", "utc"))))
        except ValueError:
            raise _MisreadError(row, f"{stamp!r} is not a date or time that can be read") from None
    return seconds, zoned, len(days) > 1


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
    offset = (_HOUR * int(clock[6]) + 60 * int(clock[7] or 0)) if clock[5] else 0
    return round(_HOUR * hour + 60 * minute + second) + (offset if clock[5] == "-" else -offset)


def _regular_step(stamps: Sequence[str], seconds: Indices, zoned: bool, dated: bool) -> float:
    jumps = np.diff(seconds)
    if not dated:
        jumps = np.where(jumps < -_DAY // 2, jumps + _DAY, jumps)  # midnight
    sizes, counts = np.unique(jumps[jumps > 0], return_counts=True)
    if not len(sizes) or 2 * counts.sum() < len(jumps):
        row = int((jumps <= 0).argmax()) + 1
        raise _MisreadError(
            row, f"the times must rise, but {stamps[row]!r} follows {stamps[row - 1]!r}"
        )
    step, last_change = int(sizes[counts.argmax()]), None
    for row in (np.flatnonzero(jumps != step) + 1).tolist():
        excess, before = int(jumps[row - 1]) - step, int(seconds[row - 1])
        if dated and not zoned and _is_clock_change(before + step, excess, step, last_change):
            last_change = before, excess
        elif not (zoned and step >= _DAY and abs(excess) == _HOUR):
            kind = "a gap in time" if excess > 0 else "a repeated or out-of-order time"
            raise _MisreadError(
                row,
                f"{kind}: {stamps[row]!r} follows {stamps[row - 1]!r}, but the step is "
                f"{step / 60:g} minutes",
            )
    return step / _HOUR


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
