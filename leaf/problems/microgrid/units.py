"""The units of a site's columns, and the signs that a column is a meter's running total."""

import re

import numpy as np

from leaf.numerics.arrays import Vector
from leaf.tables.headers import words_of
from leaf.tables.reader import Table, fold

KILOWATTS = {"w": 1e-3, "kw": 1.0, "mw": 1e3}
UNITS = "W, kW, MW, Wh, kWh or MWh"
#: Words that mark a unit of some other kind, such as kVA, BTU/h or hp.
_OTHER_UNIT = re.compile(
    r"[gtµμ]wh?|[kmg]?(var?h?|wp|j|btu|cal)|k?v|hp|pu|amps?|percent|pct|therms?"
)
#: A prefix or a factor that stands apart from its unit, as in K W, 0.1 kWh or kW x 1000.
_LOOSE_FACTOR = re.compile(
    r"(?<![^\W_])(?:[km]|kilo|mega|milli)[ ._-]+w(?:atts?|h)?(?![^\W_])"
    r"|[\[(]\s*(?:[x*\u00d7]\s*)?\d[\d.,]*\s*[km]?wh?\b|[km]?wh?\s*[x*\u00d7]\s*\d",
    re.IGNORECASE,
)
_PER_ARRAY = re.compile(
    r"([km]?wh?)\s*(?:/|per)\s*([km]?w)\s*(?:p|peak|dc)?(?![^\W_])", re.IGNORECASE
)
_TOTALS = {"cum", "cumulative", "cumulated", "register", "reading", "lifetime", "zählerstand"}


def per_array(table: Table, column: int, pv_kwp: float | None) -> tuple[str, float] | None:
    """Return the unit and the factor of a column such as kW/kWp, or None for any other."""
    found = _PER_ARRAY.search((table.header or [])[column])
    if found is None:
        if pv_kwp is not None and unit_in_header(table, column):
            raise table.error(None, f"pv_kwp is given, but {table.title(column)} is not per kW")
        return None if pv_kwp is None else ("kw", pv_kwp)
    if pv_kwp is None:
        raise table.error(
            None, f"{table.title(column)} is for each kW of an array; give its size with pv_kwp"
        )
    return found[1].lower(), pv_kwp / KILOWATTS[found[2].lower()]


def unit_in_header(table: Table, column: int) -> bool:
    return any(
        word.removesuffix("h") in KILOWATTS for word in words_of((table.header or [])[column])
    )


def unit_of(table: Table, column: int, option: str | None) -> str | None:
    """Return the column's unit in lower case, from its header or else from the option."""
    header, following = (table.header or [])[column], (table.header or [])[column + 1 :][:1]
    if following and fold(following[0]) in ("unit", "units", "uom", "einheit"):
        named = {fold(cell) for cell in table.columns[column + 1]} - {"", "-"}
        header += f" ({' '.join(sorted(named))})"
    words = words_of(header)
    known = {word for word in words if word.removesuffix("h") in KILOWATTS}
    known |= {f"{p[:1]}w" for p in ("", "kilo", "mega") if {f"{p}watt", f"{p}watts"} & set(words)}
    bracketed = re.search(r"[\[(]([^\])]*)[\])]", header)
    rate = re.search(
        r"[wW][hH]?\s*(/|per\b)(?!\s*(interval|step|\d+\s*min))"
        r"|\b[wW][ ·.-][hH]\b|[kM]W[ ·.-]h\b|watts?[ -]hours?",
        header,
    )
    strange = rate or "%" in header or len(known) > 1 or any(map(_OTHER_UNIT.fullmatch, words))
    milli = "mW" in header and not header.islower()
    if strange or milli or _LOOSE_FACTOR.search(header) or (bracketed and not known):
        if option is None:
            raise table.error(
                None, f"{table.title(column)} has an unknown unit; use {UNITS}, or pass unit"
            )
        known = set()
    found = next(iter(known), None)
    if found and option and found != option.lower():
        others = (words_of(text) for text in table.header or [])
        # The option may be meant for the other column, if that one has no unit of its own.
        if sum(any(w.removesuffix("h") in KILOWATTS for w in words) for words in others) > 1:
            raise table.error(None, f"unit is {option!r}, but {table.title(column)} says otherwise")
    return found or (option and option.lower())


def price_factor(header: str) -> float:
    """Return what turns a price into whole units of money for each kWh."""
    words = set(words_of(header))
    is_minor = words & {"ct", "c", "cent", "cents", "p", "pence", "øre", "öre", "ore", "rp"}
    is_minor = is_minor and words & {"kwh", "mwh"}
    return (1e-3 if "mwh" in words else 1.0) * (0.01 if is_minor or "¢" in header else 1.0)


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
