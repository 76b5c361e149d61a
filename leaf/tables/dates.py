"""Dates and times of day, as they are written."""

import contextlib
import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from leaf.numerics.arrays import Indices

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_CLOCK = re.compile(
    r"(?:^|[\sT,_]+)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]\.?m\.?)?\s*"
    r"(?:(?:z|utc|gmt)?(?:([-+])(\d\d?):?(\d\d)?)?|\(?[a-z]{3,4}\)?)$",
    re.IGNORECASE,
)
HOUR, DAY = 3600, 86400
_UNIX_EPOCH = DAY * datetime.date(1970, 1, 1).toordinal()


class MisreadError(Exception):
    """The row at which one reading of the times fails, why, and at how many rows it does."""

    def __init__(self, row: int, cause: str, faults: float = np.inf) -> None:
        self.row, self.cause, self.faults = row, cause, faults


class Times(NamedTuple):
    seconds: Indices
    #: The same by the wall clock, with no offset from UTC taken off.
    local: Indices
    is_zoned: bool
    is_dated: bool


def is_readable(stamp: str) -> bool:
    for day_first in True, False:
        with contextlib.suppress(MisreadError):
            return len(parse([stamp], day_first).seconds) == 1
    return False


def written(seconds: int, is_dated: bool) -> str:
    """Return a time by the wall clock, for a row that the file lacks."""
    time = datetime.datetime.min + datetime.timedelta(seconds=int(seconds) - DAY * is_dated)
    return str(time if is_dated else time.time()).removesuffix(":00")


def parse(stamps: Sequence[str], day_first: bool) -> Times:
    offsets = np.zeros(len(stamps), np.int64)
    seconds, days, zoned = np.empty(len(stamps), np.int64), {"": 0}, False
    for row, stamp in enumerate(stamps):
        try:
            if not stamp:
                raise MisreadError(row, "the time is missing")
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
            seconds[row] = DAY * days[date] + (_time_of_day(clock) if clock else 0)
            offsets[row] = _offset(clock) if clock else 0
            zoned = zoned or bool(clock and (clock[5] or stamp.lower().endswith(("z", "utc"))))
        except ValueError:
            raise MisreadError(row, f"{stamp!r} is not a date or time that can be read") from None
    return Times(seconds - offsets, seconds, zoned, len(days) > 1)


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
    if len(year) < 2:  # as in a meter's code, 1.8.0
        raise ValueError
    return datetime.date(int(year) + 2000 * (len(year) <= 2), int(month), int(day))


def _time_of_day(clock: re.Match[str]) -> int:
    hour, minute, second = int(clock[1]), int(clock[2]), float((clock[3] or "0").replace(",", "."))
    if hour > (12 if clock[4] else 24) or minute > 59 or second > 60:
        raise ValueError
    if clock[4]:
        hour = hour % 12 + 12 * clock[4].lower().startswith("p")
    return round(HOUR * hour + 60 * minute + second)


def _offset(clock: re.Match[str]) -> int:
    size = HOUR * int(clock[6]) + 60 * int(clock[7] or 0) if clock[5] else 0
    return -size if clock[5] == "-" else size
