"""The units of a site's columns, and the signs that a column is a meter's running total."""

import re

import numpy as np

from leaf.numerics.arrays import Vector
from leaf.tables.headers import words_of
from leaf.tables.reader import Table, fold, is_numeric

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
    own, size = _units_in(header), _array_unit(header)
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
        found, is_second = _ARRAY.fullmatch(word), bool(_units_in(" ".join(words[:place])))
        is_divisor = _PER & set(words[max(place - 3, 0) : place])
        if found and (is_divisor or (is_second and (found[2] or has_inverse))):
            return f"{(found[1] or '')[:1]}w"
    return "kw" if _SHARES & set(words) or {"per", "unit"} <= set(words) else None


def _units_in(text: str) -> list[str]:
    return [word for word in words_of(text) if word.removesuffix("h") in KILOWATTS]


def stated_above(table: Table, column: int) -> str | None:
    """Return the unit that the lines above the header give. An amount, such as 5 kW, gives none."""
    found = set()
    for row in table.preamble:
        place = table.numbers[column] - 1
        if sum(bool(_units_in(cell)) for cell in row) > 1 and place < len(row):
            row = [row[place]]  # it has a unit for each column
        if not any(map(is_numeric, row)):
            text = re.sub(
                r"(?i)(\d|/|\bper)\s*[km]?wh?\b|[km]?wh?\W{0,3}[:=]\s*\d", "", " ".join(row)
            )
            is_named = re.search(r"(?i)unit|uom|einheit|\b(in|en) |[\[(]", text) or len(row) == 1
            found |= set(_units_in(text)) - (set() if is_named else {"w"})
    if len(found) > 1:
        raise table.error(None, "the lines above the header name several units; pass unit=UNIT")
    return next(iter(found), None)


def unit_of(table: Table, column: int, option: str | None) -> str | None:
    """Return the column's unit in lower case, from its header, the option, or the lines above."""
    header, following = (table.header or [])[column], (table.header or [])[column + 1 :][:1]
    if following and fold(following[0]) in ("unit", "units", "uom", "einheit"):
        named = {fold(cell) for cell in table.columns[column + 1]} - {"", "-"}
        header += f" ({' '.join(sorted(named))})"
    words = words_of(header)
    known = set(_units_in(header))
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
                None, f"{table.title(column)} has an unknown unit; use {UNITS}, or pass unit=UNIT"
            )
        known = set()
    found = next(iter(known), None)
    # The option may be meant for the other column, if that one has no unit of its own.
    has_units = sum(bool(_units_in(text)) for text in table.header or []) > 1
    if found and option and found != option.lower() and has_units:
        raise table.error(None, f"unit={option!r}, but {table.title(column)} says otherwise")
    return found or (option.lower() if option else stated_above(table, column))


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
