"""A site file: load and PV columns, usually with timestamps."""

import dataclasses
import os
import re
import unicodedata
import warnings
from collections.abc import Sequence

import numpy as np

from leaf.numerics.arrays import Vector, as_number
from leaf.tables.numbers import ends_in_its_sum, read_numbers
from leaf.tables.reader import Table, fold, is_numeric, read_table
from leaf.tables.times import step_hours

_WORDS = {
    "load": {
        "load",
        "loads",
        "demand",
        "consumption",
        "usage",
        "last",
        "verbrauch",
        "consommation",
    },
    "pv": {"pv", "solar", "photovoltaic", "photovoltaics", "generation", "production", "erzeugung"},
    "time": {
        "time",
        "timestamp",
        "datetime",
        "date",
        "zeit",
        "zeitstempel",
        "uhrzeit",
        "datum",
        "heure",
    },
}
_KILOWATTS = {"w": 1e-3, "kw": 1.0, "mw": 1e3}
_UNITS = "W, kW, MW, Wh, kWh or MWh"
#: Words that mark a unit of some other kind, such as kVA, BTU/h or hp.
_OTHER_UNIT = re.compile(
    r"[gtµμ]wh?|[kmg]?(var?h?|wp|j|btu|cal)|k?v|hp|pu|amps?|percent|pct|therms?"
)
_HOURS = {
    "h": 1,
    "hour": 1,
    "hours": 1,
    "min": 1 / 60,
    "minutes": 1 / 60,
    "s": 1 / 3600,
    "seconds": 1 / 3600,
}
_DEFAULT_STEP_H = 0.25


def read_site(
    path: str | os.PathLike[str],
    *,
    load_column: str | None,
    pv_column: str | None,
    time_column: str | None,
    unit: str | None,
    step_h: float | None,
    day_first: bool | None,
    decimal: str | None,
    encoding: str | None,
) -> tuple[Vector, Vector, float]:
    """Return the load and the PV output in kW, and the step in hours."""
    if unit is not None and str(unit).lower().removesuffix("h") not in _KILOWATTS:
        raise ValueError(f"unit is {unit!r}, an unknown unit; use {_UNITS}")
    if day_first not in (None, True, False):
        raise ValueError(f"day_first must be True or False, but is {day_first!r}")
    names = {"load": load_column, "pv": pv_column}

    def is_header(row: list[str]) -> bool:
        found = [_candidates(row, role, name) for role, name in names.items()]
        return all(found) and len({*found[0], *found[1]}) > 1

    table = read_table(path, encoding, is_header)
    if table.header is None:
        raise table.error(None, "there is no header that names a load and a PV column")
    columns = [_only(table, role, name) for role, name in names.items()]
    if columns[0] == columns[1]:
        raise table.error(None, f"{table.title(columns[0])} cannot be both the load and the PV")
    stamps, clock = _stamps(table, time_column, columns)
    values = read_numbers(table, columns, decimal)
    if (not stamps[-1] if stamps else len(values) > 4) and ends_in_its_sum(values):
        values, stamps = values[:-1], stamps[:-1]

    if stamps and re.fullmatch(r"\d{1,4}([.,]\d+)?", stamps[0]):
        step = _elapsed_step(table, clock, len(values), decimal)
    else:
        step = step_hours(table, stamps, day_first) if stamps else None
    if step_h is not None:
        given = as_number("step_h", step_h, 0, above=True)
        if step is not None and abs(step - given) > 1e-3 * step:
            raise table.error(1, f"step_h is {given:g}, but the timestamps are {step:g} h apart")
        step = step or given
    units = [_unit(table, column, unit) for column in columns]
    if (units[0] is None) != (units[1] is None) and "kw" not in units:
        bare, other = columns if units[0] is None else columns[::-1]
        raise table.error(
            None, f"{table.title(other)} has a unit and {table.title(bare)} has none; pass unit"
        )
    if step is None:
        if any(name and name.endswith("h") for name in units):
            raise table.error(None, "energy for each interval needs timestamps, or step_h")
        step = _DEFAULT_STEP_H
        warnings.warn(
            f"{table.name} has no timestamps to give the step; taking steps of {step:g} h",
            stacklevel=3,
        )
    if bare_titles := [table.title(c) for c, name in zip(columns, units, strict=True) if not name]:
        warnings.warn(
            f"{table.name} gives no unit for {' and '.join(bare_titles)}; reading as kW",
            stacklevel=3,
        )
    load, pv = (
        series * _KILOWATTS[name.removesuffix("h")] / (step if name.endswith("h") else 1)
        for series, name in zip(values.T, (name or "kw" for name in units), strict=True)
    )
    return load, pv, step


def _words(header: str) -> list[str]:
    """Split a header at punctuation, digits and camel case, keeping a unit such as kWh whole."""
    text = unicodedata.normalize("NFKC", header)
    text = re.sub(
        r"(?<=[a-z]{2})(?=[A-Z])|(?<=PV)(?=[A-Zk][a-zW])", " ", re.sub(r"(?<=[a-z])kW", " kW", text)
    )
    words = re.findall(r"[^\W\d_]+", text.casefold())
    glued = (re.fullmatch(r"(load|pv|solar|demand)([km]?wh?|power)", word) for word in words)
    return [
        part
        for word, parts in zip(words, glued, strict=True)
        for part in (parts.groups() if parts else [word])
    ]


def _candidates(header: Sequence[str], role: str, name: str | None) -> list[int]:
    if name is not None:
        return [i for i, text in enumerate(header) if fold(text) == fold(str(name))]
    found = [i for i, text in enumerate(header) if _WORDS[role] & set(_words(text))]
    if role == "load":  # "last" is German for load, and English for much else
        found = [
            i
            for i in found
            if not _WORDS["time"] & set(_words(header[i])) and "updated" not in _words(header[i])
        ]
    return found


def _only(table: Table, role: str, name: str | None) -> int:
    option, header = f"{role}_column", table.header or []
    if name is not None:
        return table.find(name, option)
    found = _candidates(header, role, None)
    if not found:
        raise table.error(None, f"found no {role} column in {header}; name it with {option}")
    if len(found) > 1:
        options = " or ".join(repr(header[i]) for i in found)
        raise table.error(None, f"the {role} column could be {options}; choose one with {option}")
    return found[0]


def _stamps(table: Table, name: str | None, taken: list[int]) -> tuple[Sequence[str], int]:
    """Return any timestamps and their column. A date column and a clock column are joined."""
    if name is not None:
        found = [table.find(name, "time_column")]
    else:
        others = [i for i in range(len(table.columns)) if i not in taken]
        found = [i for i in _candidates(table.header or [], "time", None) if i in others]
        timelike = [
            i for i in others if re.search(r"\d:\d\d|\d+[-/.]\d+[-/.]\d", table.columns[i][0])
        ]
        numeric = [i for i in found if is_numeric(table.columns[i][0])]
        found = [i for i in found if i in timelike] or timelike or numeric or found
    if len(found) == 2:
        date, clock = sorted((table.columns[i] for i in found), key=lambda cells: ":" in cells[0])
        if ":" not in date[0] and re.match(r"\d+:", clock[0]):
            return [f"{day} {time}".strip() for day, time in zip(date, clock, strict=True)], found[
                0
            ]
    if len(found) > 1:
        options = " or ".join(table.title(i) for i in found)
        raise table.error(None, f"the time could be {options}; choose one with time_column")
    return (table.columns[found[0]], found[0]) if found else ([], 0)


def _elapsed_step(table: Table, column: int, rows: int, decimal: str | None) -> float | None:
    """Return the step of a column that counts time, in hours if its header gives a unit."""
    table = dataclasses.replace(table, columns=[cells[:rows] for cells in table.columns])
    jumps = np.diff(read_numbers(table, [column], decimal)[:, 0])
    if not len(jumps):
        return None
    # The numbers may be rounded, as 0.167 is for ten minutes.
    odd = np.flatnonzero((np.abs(jumps - np.median(jumps)) > 0.1 * np.median(jumps)) | (jumps <= 0))
    if len(odd):
        raise table.error(odd[0] + 1, f"a gap in time: {table.title(column)} is not evenly spaced")
    hours = [_HOURS[word] for word in _words((table.header or [])[column]) if word in _HOURS]
    return round(3600 * hours[0] * jumps.mean()) / 3600 if hours else None


def _unit(table: Table, column: int, option: str | None) -> str | None:
    """Return the column's unit in lower case, from its header or else from the option."""
    header = (table.header or [])[column]
    words = _words(header)
    known = {word for word in words if word.removesuffix("h") in _KILOWATTS}
    known |= {f"{p[:1]}w" for p in ("", "kilo", "mega") if {f"{p}watt", f"{p}watts"} & set(words)}
    bracketed = re.search(r"[\[(]([^\])]*)[\])]", header)
    rate = re.search(
        r"[wW][hH]?\s*(/|per\b)(?!\s*(interval|step|\d+\s*min))"
        r"|\b[wW][ ·.-][hH]\b|[kM]W[ ·.-]h\b|watts?[ -]hours?",
        header,
    )
    strange = rate or "%" in header or len(known) > 1 or any(map(_OTHER_UNIT.fullmatch, words))
    milli = "mW" in header and not header.islower()
    if strange or milli or (bracketed and not known):
        if option is None:
            raise table.error(
                None, f"{table.title(column)} has an unknown unit; use {_UNITS}, or pass unit"
            )
        known = set()
    found = next(iter(known), None)
    if found and option and found != option.lower():
        others = (_words(text) for text in table.header or [])
        # The option may be meant for the other column, if that one has no unit of its own.
        if sum(any(w.removesuffix("h") in _KILOWATTS for w in words) for words in others) > 1:
            raise table.error(None, f"unit is {option!r}, but {table.title(column)} says otherwise")
    return found or (option and option.lower())
