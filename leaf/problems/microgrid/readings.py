"""Columns that are no plain power or energy: PV for each kW of an array, and running totals."""

import re

import numpy as np

from leaf.numerics.arrays import Vector
from leaf.tables.headers import words_of
from leaf.tables.table import Table
from leaf.tables.units import KILOWATTS, units_in

_PER = {"per", "pro", "par", "je"}
#: A unit of an array's size, perhaps marked as a peak; and words for a share of that size.
_ARRAY = re.compile(r"(k|kilo|m|mega)?w(?:att)?s?(p|c|peak|dc|ac|rated)?")
_SHARES = {
    "pu",
    "cf",
    "factor",
    "normalized",
    "normalised",
    "specific",
    "spezifischer",
    "spezifisch",
}
_TOTALS = {"cum", "cumulative", "cumulated", "register", "reading", "lifetime", "zählerstand"}


def per_array(table: Table, column: int, pv_kwp: float | None) -> tuple[str, float] | None:
    """Return the unit and the factor of a column such as kW/kWp, or None for any other."""
    header = (table.header or [])[column]
    own, size = units_in(header), _array_unit(header)
    if size is None and (own or pv_kwp is None):
        if pv_kwp is not None:
            raise table.error(None, f"pv_kwp is given, but {table.title(column)} is not per kW")
        return None
    if pv_kwp is None:
        raise table.error(
            None, f"{table.title(column)} is for each kW of an array; give its size with pv_kwp"
        )
    return own[0] if own else size or "kw", pv_kwp / KILOWATTS[size or "kw"]


def _array_unit(header: str) -> str | None:
    """Return the unit of the array's size that the header divides by, if it does."""
    text = re.sub(r"\d[\s_]*[km]?w[pc](?![a-z])(?!.*[-\u2212]1)", "", header, flags=re.IGNORECASE)
    # After a name with no unit, as in PV/kW, a stroke only gives the unit.
    text = re.sub(r"(?i)^((?:(?!w).)*)/\s*([km]?wh?)\W*$", r"\1 \2", text)
    words = words_of(re.sub(r"(?i)/|(?<=[wh])per(?=[km]?w)", " per ", text))
    has_inverse = re.search(r"[wW]p?\^?[-\u2212\u207b][1\xb9]", header)
    for place, word in enumerate(words):
        found, is_second = _ARRAY.fullmatch(word), bool(units_in(" ".join(words[:place])))
        is_divisor = _PER & set(words[max(place - 3, 0) : place])
        if found and (is_divisor or (is_second and (found[2] or has_inverse))):
            return f"{(found[1] or '')[:1]}w"
    return "kw" if _SHARES & set(words) or {"per", "unit"} <= set(words) else None


def is_running_total(header: str, values: Vector, is_load: bool, step_h: float) -> bool:
    """Return whether energy values look like a meter's readings, which may restart now and then."""
    rises = np.diff(values)
    restarts = (rises < 0) & (values[1:] < 0.1 * values[:-1])
    if not (rises > 0).any() or ((rises < 0) & ~restarts).any():
        return False
    if restarts.any():  # a pulse ends in a fall too, but not after hours of rising
        return bool((rises > 0).sum() * step_h >= 6 * restarts.sum() and (rises > 0).sum() >= 8)
    is_far_along = len(values) > 2 and values[0] > 20 * rises.max()
    is_long = (rises > 0).sum() >= 7 and (is_load or len(rises) * step_h >= 18)
    return bool(is_far_along or is_long or _TOTALS & set(words_of(header)))


def differences(table: Table, column: int, readings: Vector) -> Vector:
    used = np.diff(readings)
    if not len(used):
        raise table.error(0, "cumulative=True needs at least two readings")
    if (used < 0).any():
        raise table.error(
            int((used < 0).argmax()) + 1,
            f"{table.title(column)} falls, so it was reset or is no meter's reading; pick a range "
            "with start= and end=, or leave out cumulative=True",
        )
    return used
