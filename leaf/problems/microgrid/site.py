"""A site's files: load, PV and perhaps prices, usually with timestamps."""

import dataclasses
import os
import warnings
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from leaf.numerics.arrays import Indices, Vector, as_number
from leaf.problems.microgrid import columns, units
from leaf.problems.microgrid.columns import Column
from leaf.tables.numbers import ends_in_its_sum, far_out, read_numbers
from leaf.tables.reader import Table, is_dated, is_missing, read_table
from leaf.tables.stamps import elapsed_step, find_stamps
from leaf.tables.times import Timeline, read_timeline

_DEFAULT_STEP_H = 0.25
Path = str | os.PathLike[str]


class Options(NamedTuple):
    time_column: Column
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


class _File(NamedTuple):
    name: str
    #: Powers in kW, and prices for each kWh.
    series: dict[str, Vector]
    step_h: float
    labels: list[str] | None
    timeline: Timeline | None


def read_site(
    path: Path, pv_path: Path | None, no_pv: bool, wanted: dict[str, Column], options: Options
) -> tuple[dict[str, Vector], float, list[str] | None]:
    """Return each wanted series, the step in hours, and the timestamps if there are any."""
    _check(options)
    if no_pv and (pv_path is not None or wanted["pv"] is not None):
        raise ValueError("no_pv=True cannot go with pv_path or pv_column")
    notes: list[str] = []
    is_apart = no_pv or pv_path is not None
    site = _read(
        path, {k: v for k, v in wanted.items() if k != "pv" or not is_apart}, options, notes
    )
    if pv_path is not None:
        site = _join(site, _read(pv_path, {"pv": wanted["pv"]}, options, notes), notes)
    for note in notes:
        warnings.warn(note, stacklevel=3)
    return {"pv": 0 * site.series["load"], **site.series}, site.step_h, site.labels


def _check(options: Options) -> None:
    unit = options.unit
    if unit is not None and str(unit).lower().removesuffix("h") not in units.KILOWATTS:
        raise ValueError(f"unit is {unit!r}, an unknown unit; use {units.UNITS}")
    for name in ("day_first", "cumulative"):
        if (value := getattr(options, name)) not in (None, True, False):
            raise ValueError(f"{name} must be True or False, but is {value!r}")
    for name in ("step_h", "pv_kwp"):
        if (value := getattr(options, name)) is not None:
            as_number(name, value, 0, above=True)


def _read(path: Path, wanted: dict[str, Column], options: Options, notes: list[str]) -> _File:
    def header_merit(row: list[str]) -> int:
        found = {i for role, name in wanted.items() for i in columns.candidates(row, role, name)}
        return min(len(found), len(wanted)) * (len(row) > 1)

    table = read_table(path, options.encoding, header_merit, options.sheet)
    table = table if table.header else _without_header(table, wanted)
    assert table.header is not None
    named = [
        table.find(name, f"{role}_column") for role, name in wanted.items() if name is not None
    ]
    likely = [i for role in wanted for i in columns.candidates(table.header, role, None)]
    stamps = find_stamps(table, options.time_column, named + likely)
    chosen = columns.choose(table, wanted, stamps.columns)
    powers = [chosen[role] for role in ("load", "pv") if role in chosen]
    prices = [i for i in columns.numeric_columns(table) if columns.is_price(table.header[i])]
    if prices and "load" in wanted and not wanted.keys() & {"energy_rate", "export_rate"}:
        titles = " and ".join(map(table.title, prices))
        notes.append(f"{table.name}: {titles} is not used; energy_rate_column takes a price")

    rows: Indices = np.arange(len(table.lines))
    may_be_total = not stamps.texts[-1] if stamps.texts else len(rows) > 4
    if may_be_total and ends_in_its_sum(read_numbers(table, powers, options.decimal)):
        rows = rows[:-1]
    table, timeline, step = table.take(rows), None, None
    if stamps.texts and not stamps.is_elapsed:
        texts = stamps.texts[: len(rows)]
        holes = {
            row: f"{table.title(column)} has "
            + (f"{cell!r}, which is not a number" if cell else "a missing value")
            for column in chosen.values()
            for row, cell in enumerate(table.columns[column])
            if is_missing(cell)
        }
        timeline = read_timeline(table, texts, holes, options.day_first, options.start, options.end)
        table, rows, step = table.take(timeline.rows), timeline.rows, timeline.step_h
    elif options.start is not None or options.end is not None:
        raise table.error(None, "start= and end= need timestamps, and the file has none")
    elif stamps.texts:
        step = elapsed_step(table, stamps.columns[0], options.decimal)
    if (given := options.step_h) is not None:
        if step is not None and abs(step - given) > 1e-3 * step:
            raise table.error(1, f"step_h is {given:g}, but the timestamps are {step:g} h apart")
        step = step or given
    series, step = _convert(table, chosen, step, options, notes)
    count = min(map(len, series.values()))
    labels = [stamps.labels[row] for row in rows[:count]] if stamps.texts else None
    return _File(table.name, {k: v[:count] for k, v in series.items()}, step, labels, timeline)


def _without_header(table: Table, wanted: dict[str, Column]) -> Table:
    if sum(is_dated(cells[0]) for cells in table.columns) > 3 or (
        sum(is_dated(cells[0]) and not is_dated(cells[-1]) for cells in table.columns) > 1
    ):
        raise table.error(None, "the times run across the columns; give each time a row instead")
    if unnumbered := [role for role, name in wanted.items() if not isinstance(name, Integral)]:
        options = " and ".join(f"{role}_column" for role in unnumbered)
        raise table.error(
            None,
            f"there is no header that names the columns; give their numbers, from 1, with {options}"
            + ", or pass no_pv=True" * ("pv" in unnumbered and "load" in wanted),
        )
    return dataclasses.replace(table, header=[""] * len(table.columns))


def _convert(
    table: Table, chosen: dict[str, int], step: float | None, options: Options, notes: list[str]
) -> tuple[dict[str, Vector], float]:
    """Return each role's values in kW or for each kWh, and the step."""
    values = read_numbers(table, list(chosen.values()), options.decimal)
    notes += far_out(table, list(chosen.values()), values)
    series, header = dict(zip(chosen, values.T, strict=True)), table.header or []
    found: dict[str, str | None] = {}
    for role, column in chosen.items():
        if role.endswith("rate"):
            if (factor := units.price_factor(header[column])) != 1:
                notes.append(
                    f"{table.name}: {table.title(column)} is times {factor:g} for each kWh"
                )
            series[role] = series[role] * factor
        elif role == "pv" and (share := units.per_array(table, column, options.pv_kwp)):
            found[role], series[role] = share[0], series[role] * share[1]
        else:
            found[role] = units.unit_of(table, column, options.unit)

    bare = [table.title(chosen[role]) for role, unit in found.items() if unit is None]
    default = "kwh" if options.cumulative else "kw"
    if other := [r for r, unit in found.items() if bare and unit not in (None, default)]:
        raise table.error(
            None,
            f"{table.title(chosen[other[0]])} has a unit and {bare[0]} has none; pass unit=UNIT",
        )
    is_energy = {role: (unit or default).endswith("h") for role, unit in found.items()}
    if options.cumulative and not any(is_energy.values()):
        raise table.error(None, "cumulative=True needs a column of energy, but these are of power")
    if step is None:
        if any(is_energy.values()):
            raise table.error(None, "energy for each interval needs timestamps, or step_h")
        step = _DEFAULT_STEP_H
        notes.append(
            f"{table.name} has no timestamps to give the step; taking steps of {step:g} h "
            "unless step_h is given"
        )
    if bare:
        assumed = "kWh" if options.cumulative else "kW"
        notes.append(f"{table.name} gives no unit for {' and '.join(bare)}; reading as {assumed}")

    for role, unit in found.items():
        column, readings = chosen[role], series[role]
        may_be_total = options.cumulative is None and (is_energy[role] or unit is None)
        if options.cumulative and is_energy[role]:
            readings = _differences(table, column, readings)
        elif may_be_total and units.is_running_total(
            header[column], readings, role == "load", step
        ):
            raise table.error(
                None,
                f"{table.title(column)} keeps rising, as a meter's readings do; pass "
                "cumulative=True to take their differences, or cumulative=False if they are not",
            )
        factor = units.KILOWATTS[(unit or default).removesuffix("h")]
        series[role] = readings * factor / (step if is_energy[role] else 1)
    return series, step


def _differences(table: Table, column: int, readings: Vector) -> Vector:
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


def _join(site: _File, pv: _File, notes: list[str]) -> _File:
    """Keep the steps that both files have."""
    lengths, both = (len(site.series["load"]), len(pv.series["pv"])), f"{site.name} and {pv.name}"
    if site.step_h != pv.step_h:
        bare, timed = (site, pv) if site.timeline is None else (pv, site)
        guess = (
            f". That of {bare.name} is a guess; if it is the other's, pass step_h={timed.step_h:g}"
        )
        raise ValueError(
            f"{both} have different steps: {site.step_h:g} h and {pv.step_h:g} h"
            + guess * (bare.timeline is None)
        )
    first = second = 0
    if site.timeline is None or pv.timeline is None:
        if lengths[0] != lengths[1]:
            raise ValueError(f"{both} cannot be joined without timestamps, as their lengths differ")
        notes.append(f"{both} do not both have timestamps; pairing their rows in order")
    else:
        if site.timeline.is_zoned != pv.timeline.is_zoned:
            raise ValueError(f"{both} cannot be joined, as only one gives its offset from UTC")
        ours, theirs = site.timeline.seconds[: lengths[0]], pv.timeline.seconds[: lengths[1]]
        shared, at_ours, at_theirs = np.intersect1d(ours, theirs, return_indices=True)
        if not len(shared):
            starts = " and ".join(repr((one.labels or [""])[0]) for one in (site, pv))
            raise ValueError(f"{both} have no timestamp in common: they start at {starts}")
        first, second = int(at_ours.min()), int(at_theirs[at_ours.argmin()])
        if any(a != b for a, b in zip(ours[first:], theirs[second:], strict=False)):
            raise ValueError(f"{both} cannot be joined, as only one follows a change of the clocks")
    count = min(lengths[0] - first, lengths[1] - second)
    if count < max(lengths):
        notes.append(f"{both} overlap in {count} steps, of their {lengths[0]} and {lengths[1]}")
    series = {role: values[first:][:count] for role, values in site.series.items()}
    labels = site.labels and site.labels[first:][:count]
    return site._replace(series=series | {"pv": pv.series["pv"][second:][:count]}, labels=labels)
