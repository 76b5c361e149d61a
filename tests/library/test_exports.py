"""Exports of meters, inverters and price platforms, in the layouts that they come in."""

import datetime as dt

import numpy as np
import openpyxl
import pytest

from experiments.arguments import as_typed, quote
from leaf.problems import Microgrid

pytestmark = pytest.mark.filterwarnings("error")
KWH = np.random.default_rng(0).uniform(0.05, 0.6, 100).round(3)
ACCOUNT = "Zählpunkt;XX0000001\nZeitraum;16.05.2023;17.05.2023\nArt;Verbrauch\n"
LONG = "".join(f"Feld {k};{k}\n" for k in range(700))
DATE, START, END = "{a:DATE}", "{a:%H:%M}", "{b:%H:%M}"
WHOLE = f"{DATE} {START}"

#: What stands above the rows, and a row of a quarter of an hour from a to b, with v kWh.
LAYOUTS = {
    "from and to": (
        f"{ACCOUNT}Einheit;kWh\n\nDatum;von;bis;Verbrauch",
        f"{DATE};{START};{END};{{v}}",
    ),
    "two unnamed clocks": ("Tag;A;B;Verbrauch kWh", f"{DATE};{START};{END};{{v}}"),
    "two dates and clocks": (
        "Startdatum;Startuhrzeit;Enddatum;Enduhrzeit;Verbrauch (in kWh)",
        f"{DATE};{START};{{b:DATE}};{END};{{v}}",
    ),
    "a duration": ("Date;Time;Duration;Usage (kWh)", f"{DATE};{START};00:15;{{v}}"),
    "an interval": ("Period;Usage (kWh)", f"{WHOLE} - {{b:DATE}} {END}" + ";{v}"),
    "an interval with zones": (
        "MTU;Usage (kWh)",
        f"{WHOLE} (CEST) - {{b:DATE}} {END} (CEST);{{v}}",
    ),
    "a dashed interval": ("Date;Time;Usage (kWh)", f"{DATE};{START}-{END};{{v}}"),
    "formulas": ("Date;Time;Usage (kWh)", f'="{DATE}";="{START}";{{v}}'),
    "a long account": (f"{LONG}Datum;Zeit;kWh;Status", f"{DATE};{START};{{v}};Wert ist gültig"),
    "a code for a name": (f"{ACCOUNT}\nDatum;Zeit;1.8.0 [kWh]", f"{DATE};{START};{{v}}"),
    "ids first": (
        "Anlage;OBIS;Beginn;Ende;Verbrauch;Einheit",
        f"123;1-1:1.9.0;{WHOLE};{{b:DATE}} {END};{{v}};KWH",
    ),
    "a unit beside the interval": ("Intervall;15;Einheit;kWh\n\nZeit;Verbrauch", WHOLE + ";{v}"),
    "a unit spelt out above": ("Alle Werte in Kilowattstunden\nZeit;Verbrauch", WHOLE + ";{v}"),
    "a unit before the values": ("Zeit;Einheit;Verbrauch", WHOLE + ";kWh;{v}"),
    "a unit after the status": ("Zeit;Verbrauch;Status;Einheit", WHOLE + ";{v};ok;kWh"),
    "an unnamed column of units": ("Time;Load;Type", WHOLE + ";{v};kilowatt-hours"),
    "a unit under the name": ("Time;Load\n;kWh", WHOLE + ";{v}"),
    "a unit under a pattern": ("Time;Energy\ndd.MM.yyyy HH:mm;[kilowatt hours]", WHOLE + ";{v}"),
}
#: The separator, the decimal mark, the dates, the encoding and the letter case.
SPELLINGS = [
    (";", ",", "%d.%m.%Y", "cp1252", str),
    (",", ".", "%m/%d/%Y", "utf-8-sig", str.upper),
    ("\t", ".", "%Y-%m-%d", "utf-16", str.lower),
    ("|", ",", "%d %b %y", "utf-8", str),
]


def rows(pattern, values, first="2023-05-16", minutes=15, dates="%d.%m.%Y", mark="."):
    start, step = dt.datetime.fromisoformat(first), dt.timedelta(minutes=minutes)
    return "".join(
        pattern.replace("DATE", dates).format(
            a=start + k * step, b=start + (k + 1) * step, v=str(value).replace(".", mark)
        )
        + "\n"
        for k, value in enumerate(values)
    )


@pytest.fixture
def read(tmp_path):
    def from_text(text, encoding="utf-8", **options):
        for name in "pv", "price":
            if name in options:
                (tmp_path / f"{name}.csv").write_text(options.pop(name))
                options[f"{name}_path"] = tmp_path / f"{name}.csv"
        (tmp_path / "site.csv").write_text(text, encoding)
        has_pv = "PV" in text or "pv_path" in options
        return Microgrid.from_csv(tmp_path / "site.csv", no_pv=not has_pv, **options)

    return from_text


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_meters_layout_gives_its_power_in_any_spelling(read, name):
    top, pattern = LAYOUTS[name]
    for separator, mark, dates, encoding, case in SPELLINGS:
        text = f"{top}\n{rows(pattern, KWH, dates=dates, mark=mark)}".replace(";", separator)
        site = read(case(text), encoding)
        assert (site.step_h, site.load_kw) == (0.25, pytest.approx(4 * KWH))


def plain(values=KWH, header="Time;Load [kW]", **options):
    return f"{header}\n{rows(WHOLE + ';{v}', values, **options)}"


def test_a_unit_under_the_table_counts_and_a_repeated_header_is_no_data(read):
    text = plain(KWH[:96], "Time;Load") + plain(KWH[96:], "Time;Load", first="2023-05-17")
    assert read(text + "\nUnit;Wh\n").load_kw == pytest.approx(0.004 * KWH)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (plain(header="Total;31.5 kWh\nTime;Load"), "'Total 31.5 kWh' may or may not give it"),
        (plain(header="Time;Load;Grid (Wh)"), "may or may not give it; pass unit="),
        (plain(header="Unit;kVArh\n\nTime;Load"), "unknown unit 'kVArh'"),
        (plain(header="Time;Load\n;BTU"), "line 1: column 'Load BTU' has an unknown unit"),
        (plain(header="Time;Load [milliwatt]"), "unknown unit"),
        (plain(header="Unit;kW\nValues in kWh\n\nTime;Load"), "several units"),
        (
            plain().replace("16.05.2023 05:00", "meter;swapped\n16.05.2023 05:00"),
            "line 22: 'meter'",
        ),
        (plain([f"{value} kW" for value in KWH]), "line 2: .* has '0.4 kW', which is not a number"),
    ],
    ids=range(8),
)
def test_no_unit_is_assumed_beside_one_that_the_file_states(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize("form", ["[h]:mm", "h:mm"])
def test_a_workbooks_day_may_end_at_24(tmp_path, form):
    book = openpyxl.Workbook()
    book.active.append(["Date", "Time", "Load [kW]"])
    for k, value in enumerate(KWH):
        book.active.append([dt.date(2023, 5, 16 + k // 96), (k % 96 + 1) / 96, value])
        book.active.cell(k + 2, 2).number_format = form
    book.save(tmp_path / "site.xlsx")
    site = Microgrid.from_csv(tmp_path / "site.xlsx", no_pv=True)
    assert (site.step_h, site.load_kw.tolist()) == (0.25, KWH.tolist())


@pytest.mark.parametrize("minutes", [15, 60])
def test_the_empty_hour_that_the_clocks_skip_is_no_blank(read, minutes):
    count = 60 // minutes
    values = [*KWH[: 2 * count], *[""] * count, *KWH[2 * count : 5 * count]]
    site = read(plain(values, first="2022-03-27", minutes=minutes))
    assert site.load_kw.tolist() == KWH[: 5 * count].tolist()
    with pytest.raises(ValueError, match="missing value"):
        read(plain(values, first="2022-03-26", minutes=minutes))


NIGHTS = rows(WHOLE + ";0.8;{v}", (["", "-", ""] * 2 + [1, 2, 3] * 6) * 2, "2023-05-03", 60)


def test_blanks_are_blamed_and_never_the_dates(read):
    with pytest.raises(ValueError, match=r"line 2: column 'PV \[kW\]' has a missing .*fill='zero'"):
        read("Time;Load [kW];PV [kW]\n" + NIGHTS)
    with pytest.raises(ValueError, match=r"line 3: column 'Load kW' .*fill='zero'"):
        read("Load kW;PV kW\n1;2\n;3\n")


def test_blanks_and_absent_rows_can_be_zero(read):
    with pytest.warns(UserWarning, match=r"filled 12 missing in column 'PV \[kW\]', with zero"):
        site = read("Time;Load [kW];PV [kW]\n" + NIGHTS, fill="zero")
    assert site.pv_kw.tolist() == ([0] * 6 + [1, 2, 3] * 6) * 2
    text = plain([1, 2, 3]) + rows(WHOLE + ";{v}", [4, 5], "2023-05-16 01:15")
    with pytest.warns(UserWarning, match="filled 2 missing"):
        site = read(text, fill="zero")
    assert site.load_kw.tolist() == [1, 2, 3, 0, 0, 4, 5]
    assert site.timestamps[3:5] == ["2023-05-16 00:45", "2023-05-16 01:00"]


def test_a_blank_reading_of_a_meter_is_no_use_of_energy(read):
    with pytest.warns(UserWarning, match="filled 2"):
        site = read(plain(["", 50, 51, "", 54], "Time;Load [kWh]"), fill="zero", cumulative=True)
    assert site.load_kw.tolist() == [0, 4, 0, 12]


def test_only_short_gaps_are_interpolated(read):
    with pytest.warns(UserWarning, match="filled 3 missing .* by interpolation"):
        site = read(plain([1, "", "n/a", 4, "", 2]), fill="interpolate")
    assert site.load_kw == pytest.approx([1, 2, 3, 4, 3, 2])
    for values, message in ([1, *[""] * 5, 2], "line 3: .* for 5 steps"), (["", 1, 2], "at an end"):
        with pytest.raises(ValueError, match=message):
            read(plain(values), fill="interpolate")
    with pytest.raises(ValueError, match="fill must be"):
        read(plain(), fill="mean")


def test_several_columns_are_summed_each_in_its_own_unit(read):
    text = "Time;L1;L2;L3\n;W;kW;Wh\n" + rows(WHOLE + ";500;{v};250", [1, 2])
    assert read(text, load_column=["l1", "L2", 4]).load_kw.tolist() == [2.5, 3.5]
    with pytest.raises(ValueError, match="each once"):
        read(text, load_column=["L1", 2])
    assert quote("csv.load_column=[L1 (W),2]", False) == "csv.load_column=['L1 (W)',2]"
    assert as_typed("pass fill='zero'") == "pass csv.fill='zero'"


def prices(values, first="2023-05-16", minutes=60):
    pattern = f'"{WHOLE} - {{b:DATE}} {END}","{{v}}","EUR"'
    header = '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|XX"\n'
    return header + rows(pattern, values, first, minutes)


@pytest.mark.parametrize(
    ("load", "price", "options", "expected"),
    [
        (
            plain(KWH[:6], first="2023-05-16 00:30"),
            prices([10, 20, 30]),
            {},
            [10, 10, 20, 20, 20, 20],
        ),
        (plain(KWH[:2], minutes=60), prices(range(0, 80, 10), minutes=15), {}, [15, 55]),
        (plain(KWH[:6]), prices([10, 20]), {"start": "2023-05-16 00:45"}, [10, 20, 20]),
        (
            plain(KWH[:5], "bis;Load [kW]", first="2023-05-16 00:15"),
            prices([10, 20]),
            {},
            [10] * 4 + [20],
        ),
        (
            plain(KWH[:2], first="2022-03-27 01:30")
            + rows(WHOLE + ";{v}", KWH[:2], "2022-03-27 03:00"),
            prices([10, 20, "", 30], "2022-03-27"),
            {},
            [20, 20, 30, 30],
        ),
        (plain(KWH[:2]), plain([10, 20], "Unit;EUR per megawatt-hour\n\nTime;Value"), {}, [10, 20]),
    ],
    ids=["coarser", "finer", "ranged", "by ends", "clock change", "unit above"],
)
def test_prices_come_from_a_file_with_its_own_step(read, load, price, options, expected):
    with pytest.warns(UserWarning, match="times 0.001"):
        rates = read(load, price=price, **options).arguments["energy_rate"]
    assert 1000 * rates == pytest.approx(expected)


def test_pv_comes_from_a_file_with_its_own_step(read):
    site = read(plain(KWH[:2]), pv=plain([1, 2, 3, 4, 4, 4], "Time;Yield [Wh]", minutes=5))
    assert site.pv_kw == pytest.approx([0.024, 0.048])
