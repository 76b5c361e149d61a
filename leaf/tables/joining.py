"""Series from two files, on the steps of the first."""

from typing import NamedTuple

import numpy as np

from leaf.numerics.arrays import Indices, Vector
from leaf.tables.dates import HOUR


class Series(NamedTuple):
    """What has been read from one file."""

    name: str
    values: dict[str, Vector]
    step_h: float
    #: Each step's time as it is written, and in seconds; or None if the file has none.
    labels: list[str] | None
    seconds: Indices | None
    #: Whether the times have offsets from UTC, and whether the header says that they are in UTC.
    is_zoned: bool
    says_utc: bool
    #: As `Stamps.side`.
    side: str

    @property
    def steps(self) -> int:
        return min(map(len, self.values.values()))


def join(main: Series, other: Series, notes: list[str]) -> Series:
    """Keep the steps of `main` that `other` covers. Each gets the other's mean over its length."""
    both = f"{main.name} and {other.name}"
    if main.seconds is None or other.seconds is None:
        _check_pairs(both, main, other)
        notes.append(f"{both} do not both have timestamps; pairing their rows in order")
        return main._replace(values=main.values | other.values)
    if (main.is_zoned or main.says_utc) != (other.is_zoned or other.says_utc):
        if main.is_zoned or other.is_zoned:
            raise ValueError(f"{both} cannot be joined, as only one gives its offset from UTC")
        notes.append(f"of {both}, only one says that its times are in UTC; taking both to be")

    own, foreign = (round(HOUR * one.step_h) for one in (main, other))
    # Times that mark the ends of their steps are moved to the starts, unless both may do so.
    is_alike = own == foreign and not (main.side and other.side)
    ours = main.seconds - own * (main.side == "end" and not is_alike)
    theirs = other.seconds - foreign * (other.side == "end" and not is_alike)
    starts, edges = _on_one_clock(ours, own, theirs, foreign)
    (kept,) = np.nonzero((edges[0] <= starts) & (starts + own <= edges[-1]))
    if not len(kept):
        firsts = " and ".join(repr((one.labels or [""])[0]) for one in (main, other))
        raise ValueError(f"{both} have no timestamp in common: they start at {firsts}")
    starts, rows = starts[kept], np.searchsorted(edges, starts[kept], "right") - 1
    if (theirs[rows] + starts - edges[rows] != ours[kept]).any():
        raise ValueError(f"{both} cannot be joined, as only one follows a change of the clocks")
    if len(kept) < main.steps or (own == foreign and len(kept) < other.steps):
        notes.append(
            f"{both} overlap in {len(kept)} steps, of their {main.steps} and {other.steps}"
        )

    values = {role: series[kept] for role, series in main.values.items()}
    for role, series in other.values.items():
        totals = np.append(0.0, np.cumsum(series * np.diff(edges)))
        means = (np.interp(starts + own, edges, totals) - np.interp(starts, edges, totals)) / own
        values[role] = np.where(starts + own <= edges[rows + 1], series[rows], means)
    labels = main.labels and [main.labels[step] for step in kept]
    return main._replace(values=values, labels=labels, seconds=main.seconds[kept])


def _check_pairs(both: str, main: Series, other: Series) -> None:
    if main.step_h != other.step_h:
        bare, timed = (main, other) if main.seconds is None else (other, main)
        raise ValueError(
            f"{both} have different steps: {main.step_h:g} h and {other.step_h:g} h. That of "
            f"{bare.name} is a guess; if it is the other's, pass step_h={timed.step_h:g}"
        )
    if main.steps != other.steps:
        raise ValueError(f"{both} cannot be joined without timestamps, as their lengths differ")


def _on_one_clock(
    ours: Indices, own: int, theirs: Indices, foreign: int
) -> tuple[Indices, Indices]:
    """Return the starts of our steps and the edges of theirs, in seconds.

    The wall clock jumps for daylight saving, so short steps are counted from the first time that
    both series have. Long ones, such as days, keep to the wall clock.
    """
    if foreign > HOUR and (np.diff(theirs) > 0).all():
        return ours, np.append(theirs, theirs[-1] + foreign)
    first = max(ours[0], theirs[0])

    def counted(times: Indices, step: int, extra: int) -> Indices:
        index = int((times + step > first).argmax())
        return times[index] + step * (np.arange(len(times) + extra) - index)

    return counted(ours, own, 0), counted(theirs, foreign, 1)
