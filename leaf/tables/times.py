"""The order and the step length of a series, from its timestamps."""

import datetime
import itertools
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from leaf.numerics.arrays import Flags, Indices
from leaf.tables.blanks import HOW_TO_FILL, longest_gap
from leaf.tables.dates import DAY, HOUR, MisreadError, Times, parse
from leaf.tables.table import Table

#: Clocks change between these hours of the night, in local time.
_CHANGE_HOURS = (0, 4)
#: (month, which Sunday; -1 is the last) on which clocks go forward or back in Europe, North
#: America, Australia and New Zealand. A file from elsewhere needs offsets in its timestamps.
_CHANGES = {HOUR: {(3, -1), (3, 2), (10, 1), (9, -1)}, -HOUR: {(10, -1), (11, 1), (4, 1)}}


class Wanted(NamedTuple):
    """What is asked of the times: the options of these names, and two things about the rows."""

    day_first: bool | None
    start: Any
    end: Any
    fill: str | None
    #: What each row that lacks a value lacks, and the rows that lack them all.
    blanks: dict[int, str]
    empty: set[int]
    #: For a series that is to cover another: that one's step, in seconds.
    covers_s: int = 0


class Timeline(NamedTuple):
    #: For each step, oldest first: the table's row, its time, and that by the wall clock.
    rows: Indices
    times: Times
    #: The steps that the table has no row for. They are given the row before.
    is_absent: Flags
    #: None for a single row.
    step_h: float | None


def read_timeline(table: Table, stamps: Sequence[str], wanted: Wanted) -> Timeline:
    """Return the evenly spaced rows from `start` to `end`, with exact repeats dropped.

    A date such as 01/02/2024 is tried both ways, and the reading with the fewest gaps is taken.
    """
    readings, errors = [], []
    for day_first in (True, False) if wanted.day_first is None else (wanted.day_first,):
        try:
            times = parse(stamps, day_first)
            rows = _select(table, times, wanted, day_first)
            readings.append(
                _evenly(stamps, _without_skipped_hours(rows, times, wanted), times, wanted)
            )
        except MisreadError as error:
            errors.append(error)
        if re.match(r"\d{4}|\d+:", stamps[0]):  # year first, or no date: there is one reading
            break
    if not readings:
        best = min(errors, key=lambda error: (error.faults, -error.row, len(error.cause)))
        raise table.error(best.row, best.cause)
    first, last = readings[0], readings[-1]
    is_ranged = wanted.start is not None or wanted.end is not None
    if first.step_h != last.step_h or (is_ranged and not np.array_equal(first.rows, last.rows)):
        raise table.error(
            1,
            f"the dates are ambiguous: {stamps[1]!r} gives {len(first.rows)} steps of "
            f"{first.step_h or 0:g} h if the day comes first, and {len(last.rows)} of "
            f"{last.step_h or 0:g} h if the month does; pass day_first",
        )
    return first


def _limit(name: str, value: Any, day_first: bool) -> float:
    """Return `start` or `end` by the wall clock. An end with no time of day takes in its day."""
    if value is None:
        return -np.inf if name == "start" else np.inf
    try:
        (seconds,) = parse([str(value)], day_first).local
    except MisreadError:
        raise MisreadError(
            0, f"{name}={value!r} cannot be read; write it as 2024-05-13 08:00"
        ) from None
    return seconds + (DAY - 1) * (name == "end" and ":" not in str(value))


def _select(table: Table, times: Times, wanted: Wanted, day_first: bool) -> Indices:
    start, end = _limit("start", wanted.start, day_first), _limit("end", wanted.end, day_first)
    if wanted.covers_s and (earlier := times.local[times.local <= start]).size:
        start = earlier.max()
    if wanted.covers_s and ":" in str(wanted.end):
        end += wanted.covers_s - 1
    (rows,) = np.nonzero((start <= times.local) & (times.local <= end))
    if not len(rows):
        raise MisreadError(0, "no row lies between start= and end=")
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
            hour = int(times.local[row]) // HOUR * HOUR
            is_repeat = not _is_clock_change(hour, -HOUR, HOUR, None)
        if not is_repeat:
            seen[cells] = row
            kept.append(row)
    return np.array(kept)


def _without_skipped_hours(rows: Indices, times: Times, wanted: Wanted) -> Indices:
    """Drop the empty rows of an hour that never was, as the clocks went forward."""
    if times.is_zoned or not (times.is_dated and wanted.empty):
        return rows
    is_empty, seconds = np.isin(rows, list(wanted.empty)), times.seconds[rows]
    is_kept = np.ones(len(rows), bool)
    for first, end in np.flatnonzero(np.diff(is_empty, prepend=False, append=False)).reshape(-1, 2):
        if first and end < len(rows) and seconds[end] - seconds[first] == HOUR:
            step = int(seconds[first] - seconds[first - 1])
            is_kept[first:end] = step <= 0 or not _is_clock_change(
                int(seconds[first]), HOUR, step, None
            )
    return rows[is_kept]


def _evenly(texts: Sequence[str], rows: Indices, times: Times, wanted: Wanted) -> Timeline:
    """Find the step, and put in the steps that are absent if `fill` allows."""
    stamps, seconds = [texts[row] for row in rows.tolist()], times.seconds[rows]
    step, absent, breaks = _find_step(stamps, rows, times, wanted.fill)
    blanks = {k: wanted.blanks[row] for k, row in enumerate(rows.tolist()) if row in wanted.blanks}
    blanks = {} if wanted.fill else blanks
    if faults := blanks | breaks:
        way_out = _way_out(stamps, breaks, blanks)
        raise MisreadError(rows[min(faults)], f"{faults[min(faults)]}. {way_out}", len(breaks))
    sources = np.arange(len(rows)).repeat(1 + absent)
    later = step * (np.arange(len(sources)) - np.searchsorted(sources, sources))
    own = times._replace(seconds=seconds[sources] + later, local=times.local[rows][sources] + later)
    return Timeline(rows[sources], own, later > 0, step / HOUR or None)


def _find_step(
    stamps: list[str], rows: Indices, times: Times, fill: str | None
) -> tuple[int, Indices, dict[int, str]]:
    """Return the step in seconds, the steps to fill after each row, and what breaks the rest."""
    seconds, absent = times.seconds[rows], np.zeros(len(rows), np.int64)
    zoned, dated, jumps = times.is_zoned, times.is_dated, np.diff(seconds)
    if len(rows) == 1:
        return 0, absent, {}
    if not dated:
        jumps = np.where(jumps < -DAY // 2, jumps + DAY, jumps)  # midnight
    sizes, counts = np.unique(jumps[jumps > 0], return_counts=True)
    if not len(sizes) or 2 * counts.sum() < len(jumps):
        row = int((jumps <= 0).argmax()) + 1
        cause = f"the times must rise, but {stamps[row]!r} follows {stamps[row - 1]!r}"
        raise MisreadError(rows[row], cause, len(jumps) - counts.sum())
    step, last_change, breaks = int(sizes[counts.argmax()]), None, {}
    for row in (np.flatnonzero(jumps != step) + 1).tolist():
        excess, before = int(jumps[row - 1]) - step, int(seconds[row - 1])
        if dated and not zoned and _is_clock_change(before + step, excess, step, last_change):
            last_change = before, excess
        elif excess % step == 0 and 0 < excess // step <= longest_gap(fill, step):
            absent[row - 1] = excess // step
        elif not (zoned and step >= DAY and abs(excess) == HOUR):
            kind = "a gap in time" if excess > 0 else "a repeated or out-of-order time"
            usual = f"{step / 60:g} minutes" if step >= 60 else f"{step} s"
            breaks[row] = (
                f"{kind}: {stamps[row]!r} follows {stamps[row - 1]!r}, but the step is {usual}"
            )
            if not fill and excess % step == 0 and 0 < excess // step <= longest_gap("zero", step):
                breaks[row] += f". To fill in the rows that are absent, {HOW_TO_FILL}"
    return step, absent, breaks


def _way_out(stamps: list[str], breaks: dict[int, str], blanks: dict[int, str]) -> str:
    """Count the faults, and name the longest range that has none."""
    counts = {"gaps or repeats in time": len(breaks), "rows with a missing value": len(blanks)}
    found = " and ".join(f"{count} {what}" for what, count in counts.items() if count)
    found = re.sub(r"\b1 (gap|row)s( or repeat)?s?", r"1 \1\2", found)
    cuts = sorted({0, len(stamps), *breaks, *blanks, *(row + 1 for row in blanks)})
    ranges = [(a, b) for a, b in itertools.pairwise(cuts) if a not in blanks]
    first, end = max(ranges, key=lambda pair: pair[1] - pair[0], default=(0, 0))
    mend = (
        "Resample the file to an even step"
        if 4 * len(breaks) > len(stamps) - 1
        else "Mend the file"
    )
    mend += f", or {HOW_TO_FILL}" * bool(blanks)
    longest = f"start={stamps[first]!r} end={stamps[end - 1]!r}"
    choice = (
        f", or read its longest whole range, of {end - first} rows, with start and end: {longest}"
    )
    return f"In all it has {found}. {mend}{choice * (end - first > 1)}"


def _is_clock_change(due: int, excess: int, step: int, last: tuple[int, int] | None) -> bool:
    """Return whether a jump of one hour is daylight saving: on one of its Sunday nights."""
    date, hour = datetime.date.fromordinal(due // DAY), due % DAY / HOUR
    # Stamps may mark either end of their interval, so the change may show one step late.
    on_the_hour = due % HOUR in (0, step % HOUR)
    alternates = last is None or (last[1] == -excess and due - last[0] > 60 * DAY)
    final = (date + datetime.timedelta(7)).month != date.month
    return (
        date.weekday() == 6
        and (date.month, -1 if final else (date.day + 6) // 7) in _CHANGES.get(excess, ())
        and _CHANGE_HOURS[0] <= hour <= _CHANGE_HOURS[1] + step / HOUR
        and on_the_hour
        and alternates
    )
