"""A site's files: load, PV and perhaps prices, usually with timestamps."""

import dataclasses
import os
import warnings
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from leaf.numerics.arrays import Vector, as_number
from leaf.problems.microgrid import columns, readings
from leaf.problems.microgrid.columns import Column
from leaf.tables import blanks, units
from leaf.tables.dates import HOUR, written
from leaf.tables.joining import Series, join
from leaf.tables.numbers import ends_in_its_sum, far_out, read_numbers
from leaf.tables.reader import read_table
from leaf.tables.stamps import Stamps, elapsed_step, find_stamps, says_utc
from leaf.tables.table import Table, fold, is_dated, is_missing
from leaf.tables.times import Timeline, Wanted, read_timeline

_DEFAULT_STEP_H = 0.25
Path = str | os.PathLike[str]


class Options(NamedTuple):
    time_column: str | int | None
    pv_kwp: float | None
    cumulative: bool | None
    start: Any
    end: Any
    unit: str | None
    step_h: float | None
    day_first: bool | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    fill: str | None


def read_site(
    files: list[tuple[Path, dict[str, Column]]], options: Options
) -> tuple[dict[str, Vector], float, list[str] | None]:
    """Return each wanted series, the step in hours, and the timestamps if there are any.

    Each file comes with the series that it holds. The first has the load, and sets the step.
    """
    _check(options)
    notes: list[str] = []
    has_prices = any(role.endswith("rate") for _, wanted in files for role in wanted)
    site = _read(*files[0], options, notes, 0.0, mentions_prices=not has_prices)
    for path, wanted in files[1:]:
        site = join(site, _read(path, wanted, options, notes, site.step_h, False), notes)
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return {"pv": 0 * site.values["load"], **site.values}, site.step_h, site.labels


def _check(options: Options) -> None:
    unit = options.unit
    if unit is not None and str(unit).lower().removesuffix("h") not in units.KILOWATTS:
        raise ValueError(f"unit is {unit!r}, an unknown unit; use {units.UNITS}")
    if options.fill not in (None, *blanks.FILLS):
        raise ValueError(f"fill must be 'zero' or 'interpolate', but is {options.fill!r}")
    for name in ("day_first", "cumulative"):
        if (value := getattr(options, name)) not in (None, True, False):
            raise ValueError(f"{name} must be True or False, but is {value!r}")
    for name in ("step_h", "pv_kwp"):
        if (value := getattr(options, name)) is not None:
            as_number(name, value, 0, above=True)


def _read(
    path: Path,
    wanted: dict[str, Column],
    options: Options,
    notes: list[str],
    main_step_h: float,
    mentions_prices: bool,
) -> Series:
    """`main_step_h` is 0 for the load's own file."""
    table, stamps, chosen = _find(path, wanted, options, is_main=not main_step_h)
    header, used = table.header or [], sorted(set().union(*chosen.values()))
    prices = [i for i in columns.numeric_columns(table) if columns.is_price(header[i])]
    if prices and mentions_prices:
        titles = " and ".join(map(table.title, prices))
        notes.append(f"{table.name}: {titles} is not used; energy_rate_column takes a price")

    may_be_total = not stamps.texts[-1] if stamps.texts else len(table.lines) > 4
    if may_be_total:
        powers = [i for role in ("load", "pv") for i in chosen.get(role, ())] or used
        if ends_in_its_sum(np.nan_to_num(read_numbers(table, powers, options.decimal, True))):
            table = table.take(range(len(table.lines) - 1))
    timeline, step = _read_times(table, stamps, used, options, main_step_h)
    rows = np.arange(len(table.lines)) if timeline is None else timeline.rows
    labels = [stamps.labels[row] for row in rows.tolist()] if stamps.texts else None
    table = table.take(rows)
    values = read_numbers(table, used, options.decimal, keeps_blanks=True)
    if timeline is not None and labels is not None:
        values[timeline.is_absent] = np.nan
        for absent in np.flatnonzero(timeline.is_absent):
            labels[absent] = written(timeline.times.local[absent], timeline.times.is_dated)
    notes += far_out(table, used, values)

    series, step = _convert(
        table, chosen, dict(zip(used, values.T, strict=True)), step, options, notes
    )
    count = min(map(len, series.values()))
    return Series(
        table.name,
        {role: one[:count] for role, one in series.items()},
        step,
        labels and labels[:count],
        None if timeline is None else timeline.times.seconds[:count],
        timeline is not None and timeline.times.is_zoned,
        any(says_utc(header[i]) for i in stamps.columns),
        "start" if count < len(rows) else stamps.side,  # a difference of readings follows its first
    )


def _find(
    path: Path, wanted: dict[str, Column], options: Options, is_main: bool
) -> tuple[Table, Stamps, dict[str, list[int]]]:
    """Return the table, its times, and the columns of each series."""

    def merit(row: list[str]) -> int:
        found = {i for role, name in wanted.items() for i in columns.candidates(row, role, name)}
        return min(len(found), len(wanted)) * (len(row) > 1)

    table = read_table(path, options.encoding, merit, options.sheet)
    table = table if table.header else _without_header(table, wanted)
    header, time = table.header or [], options.time_column
    if not is_main and isinstance(time, str) and not any(fold(time) in fold(one) for one in header):
        time = None
    taken = [i for found in columns.named(table, wanted).values() for i in found]
    taken += [i for role in wanted for i in columns.candidates(header, role, None)]
    stamps = find_stamps(table, time, taken)
    return table, stamps, columns.choose(table, wanted, stamps.columns)


def _without_header(table: Table, wanted: dict[str, Column]) -> Table:
    if sum(is_dated(cells[0]) for cells in table.columns) > 3 or (
        sum(is_dated(cells[0]) and not is_dated(cells[-1]) for cells in table.columns) > 1
    ):
        raise table.error(None, "the times run across the columns; give each time a row instead")
    unnumbered = [
        role
        for role, name in wanted.items()
        if name is None or not all(isinstance(one, Integral) for one in columns.listed(name))
    ]
    if unnumbered:
        options = " and ".join(f"{role}_column" for role in unnumbered)
        raise table.error(
            None,
            f"there is no header that names the columns; give their numbers, from 1, with {options}"
            + ", or pass no_pv=True" * ("pv" in unnumbered and "load" in wanted),
        )
    return dataclasses.replace(table, header=[""] * len(table.columns))


def _read_times(
    table: Table, stamps: Stamps, used: list[int], options: Options, main_step_h: float
) -> tuple[Timeline | None, float | None]:
    """Return the timeline and the step, as far as the file and the options give them."""
    lacking, timeline, step = blanks.find_blanks(table, used), None, None
    if stamps.texts and not stamps.is_elapsed:
        empty = {row for row in lacking if all(is_missing(table.columns[i][row]) for i in used)}
        if any(says_utc((table.header or [])[i]) for i in stamps.columns):  # which skips no hour
            empty = set()
        asked = options.day_first, options.start, options.end, options.fill
        wanted = Wanted(*asked, lacking, empty, round(HOUR * main_step_h))
        timeline = read_timeline(table, stamps.texts[: len(table.lines)], wanted)
        step = timeline.step_h
    elif options.start is not None or options.end is not None:
        raise table.error(None, "start= and end= need timestamps, and the file has none")
    elif lacking and not options.fill:
        raise table.error(
            min(lacking), f"{lacking[min(lacking)]}; mend it, or {blanks.HOW_TO_FILL}"
        )
    elif stamps.texts:
        step = elapsed_step(table, stamps.columns[0], options.decimal)
    given = options.step_h
    if given and step and not main_step_h and abs(step - given) > 1e-3 * step:
        raise table.error(1, f"step_h is {given:g}, but the timestamps are {step:g} h apart")
    return timeline, step or given


def _convert(
    table: Table,
    chosen: dict[str, list[int]],
    values: dict[int, Vector],
    step: float | None,
    options: Options,
    notes: list[str],
) -> tuple[dict[str, Vector], float]:
    """Return each series in kW or for each kWh, and the step."""
    found = _find_units(table, chosen, options, notes)
    is_energy = {column: unit.endswith("h") for column, (unit, _) in found.items()}
    if step is None:
        if any(is_energy.values()):
            raise table.error(None, "energy for each interval needs timestamps, or step_h")
        step = _DEFAULT_STEP_H
        notes.append(
            f"{table.name} has no timestamps to give the step; taking steps of {step:g} h "
            "unless step_h is given"
        )

    converted = {}
    for column, (unit, factor) in found.items():
        own, is_total = values[column], bool(options.cumulative) and is_energy[column]
        is_load, name = column in chosen.get("load", ()), (table.header or [])[column]
        may_be_total = options.cumulative is None and (is_energy[column] or unit == "assumed")
        if may_be_total and readings.is_running_total(name, own[~np.isnan(own)], is_load, step):
            raise table.error(
                None,
                f"{table.title(column)} keeps rising, as a meter's readings do; pass "
                "cumulative=True to take their differences, or cumulative=False if they are not",
            )
        if options.fill and (count := int(np.isnan(own).sum())):
            own = blanks.filled(table, column, own, options.fill, step, is_total)
            how = "with zero" if options.fill == "zero" else "by interpolation"
            notes.append(f"{table.name}: filled {count} missing in {table.title(column)}, {how}")
        own = readings.differences(table, column, own) if is_total else own
        converted[column] = own * factor / (step if is_energy[column] else 1)
    count = min(map(len, converted.values()))
    parts = {role: [converted[i][:count] for i in own] for role, own in chosen.items()}
    return {role: np.sum(own, axis=0) for role, own in parts.items()}, step


def _find_units(
    table: Table, chosen: dict[str, list[int]], options: Options, notes: list[str]
) -> dict[int, tuple[str, float]]:
    """Return each column's unit, and what turns it into kW, into kWh or into money for each kWh."""
    found, bare = {}, []
    for role, column in ((role, column) for role, own in chosen.items() for column in own):
        title = table.title(column)
        if role.endswith("rate"):
            factor = units.price_factor(table, column)
            if factor is None and "load" not in chosen:
                notes.append(f"{table.name} gives no unit for {title}; reading it for each kWh")
            elif factor not in (None, 1):
                notes.append(f"{table.name}: {title} is times {factor:g} for each kWh")
            found[column] = "money", factor or 1.0
            continue
        share = readings.per_array(table, column, options.pv_kwp) if role == "pv" else None
        unit, size = share or (units.unit_of(table, column, options.unit), 1.0)
        if unit is None:
            bare.append(column)
        else:
            found[column] = unit, size * units.KILOWATTS[unit.removesuffix("h")]

    assumed = "kWh" if options.cumulative else "kW"
    stated = {unit for unit, _ in found.values()} - {"money"}
    for column, (unit, _) in found.items() if bare else ():
        if unit not in ("money", assumed.lower()):
            cause = f"{table.title(column)} has a unit and {table.title(bare[0])} has none"
            raise table.error(None, f"{cause}; pass unit=UNIT")
    if bare:
        units.check_no_other_unit(table, bare[0], assumed.lower())
        titles = " and ".join(map(table.title, bare))
        notes.append(f"{table.name} gives no unit for {titles}; reading as {assumed}")
    elif options.cumulative and stated and not any(unit.endswith("h") for unit in stated):
        raise table.error(None, "cumulative=True needs a column of energy, but these are of power")
    return found | dict.fromkeys(bare, ("kwh" if options.cumulative else "assumed", 1.0))
