import datetime as dt
import zoneinfo

import numpy as np
import openpyxl
import pytest

from leaf.problems import Microgrid, Mvee
from leaf.tables.files import MAX_BYTES

LOAD, PV = [40.5, 1250.25, 38.0, 41.75], [0.0, 2.5, 10.25, 7.0]
STAMPS = [dt.datetime(2024, 5, 3, 23, 30) + dt.timedelta(minutes=15 * k) for k in range(4)]
POINTS = [[0.5, 1.25], [2.0, -1.5], [3.25, 4.0], [-1.0, 2.5], [1.5, 0.75]]


def site(header="time,load_kw,pv_kw", stamp="%Y-%m-%d %H:%M", number=str, sep=",", stamps=STAMPS):
    rows = zip(stamps, np.resize(LOAD, len(stamps)), np.resize(PV, len(stamps)), strict=True)
    lines = [sep.join([t.strftime(stamp), number(a), number(b)]) for t, a, b in rows]
    return "\n".join([header.replace(",", sep), *lines]) + "\n"


def comma(value):
    return str(value).replace(".", ",")


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


LINES = site().splitlines()
SITES = {
    "clean": site(),
    "byte-order mark": site().encode("utf-8-sig"),
    "UTF-16": site(sep="\t").encode("utf-16"),
    "UTF-16 with no mark": site().encode("utf-16-be"),
    "cp1252": site("Zeit,Last Büro (kW),PV Süd (kW)").encode("cp1252"),
    "cp1251": ("Отчёт\n" + site()).encode("cp1251"),
    "Windows line ends": site().replace("\n", "\r\n"),
    "old Mac line ends": site().replace("\n", "\r"),
    "semicolons": site(sep=";"),
    "decimal commas": site(sep=";", number=comma),
    "quoted decimal commas": site(number=lambda v: f'"{comma(v)}"'),
    "thousands": site(number=lambda v: f'"{v:,.2f}"'),
    "German thousands": site(
        sep=";", number=lambda v: f"{v:_.2f}".replace(".", ",").replace("_", ".")
    ),
    "quoted numbers": site(number=lambda v: f'"{v}"'),
    "sep line": "sep=;\n" + site(sep=";", number=comma),
    "titles and totals": "Load and PV, site 7\nExported,2024-05-05\n\n"
    + site()
    + "Total,1370.5,19.75\n",
    "unlabelled totals": site() + ",1370.5,19.75\n",
    "blank rows": "\n" + site().replace("\n", "\n\n,,\n"),
    "spaces and trailing commas": site(sep=" , ").replace("\n", ",\n"),
    "any case": site("TIMESTAMP,Load [KW],pvPower_kW"),
    "units row": site("time,load,pv\n,W,W", number=lambda v: str(1000 * v)),
    "ISO with T": site(stamp="%Y-%m-%dT%H:%M:%SZ"),
    "day first": site(stamp="%d.%m.%Y %H:%M"),
    "month first": site(stamp="%m/%d/%y %I:%M %p"),
    "month names": site(stamp="%d %b %Y %H:%M"),
    "date and time apart": site("date,time,load_kw,pv_kw", stamp="%d/%m/%Y,%H:%M"),
    "time of day alone": site(stamp="%H:%M"),
    "elapsed minutes": "time (min),load_kw,pv_kw\n"
    + "".join(f"{15 * k},{LOAD[k]},{PV[k]}\n" for k in range(4)),
    "newest first": "\n".join([LINES[0], *LINES[:0:-1]]),
    "a repeated row": "\n".join([*LINES[:3], *LINES[2:]]),
    "overlapping exports": "\n".join([*LINES[:4], *LINES[2:]]),
    "calendar columns": site("Year,Month,Day,Hour,Minute,load_kw,pv_kw", "%Y,%m,%d,%H,%M"),
    "no year": site("Month,Day,Hour,Minute,load_kw,pv_kw", "%m,%d,%H,%M"),
    "intervals": site("Period,load_kw,pv_kw", "%Y-%m-%d %H:%M to %Y-%m-%d 23:59"),
    "consumed and produced": site("time,Consumed (kW),Produced (kW)"),
    "fenced": f"```csv\n{site()}```\n",
    "W": site("time,load (W),pv (W)", number=lambda v: str(1000 * v)),
    "MW": site("time,load_MW,pv_MW", number=lambda v: str(v / 1000)),
    "kWh": site("time,load kWh,pv kWh", number=lambda v: str(v / 4)),
    "Wh": site("time,Load [Wh],Solar [Wh]", number=lambda v: str(250 * v)),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SITES)
def test_a_site_file_reads_like_the_clean_one(saved, name):
    problem = Microgrid.from_csv(saved(SITES[name]))
    assert (problem.load_kw, problem.pv_kw) == (pytest.approx(LOAD), pytest.approx(PV))
    assert problem.step_h == 0.25


@pytest.mark.parametrize("stamp", ["%d.%m.%Y %H:%M", "%Y-%m-%dT%H:%M%z"])
@pytest.mark.parametrize(
    ("zone", "day", "steps"),
    [
        ("Europe/Berlin", "2024-03-31", 92),
        ("Europe/Berlin", "2024-10-27", 100),
        ("America/New_York", "2024-03-10", 92),
        ("America/New_York", "2024-11-03", 100),
    ],
)
def test_the_days_of_the_clock_changes_are_whole(saved, stamp, zone, day, steps):
    local = zoneinfo.ZoneInfo(zone)
    start = dt.datetime.fromisoformat(day).replace(tzinfo=local).astimezone(dt.UTC)
    stamps = [(start + dt.timedelta(minutes=15 * k)).astimezone(local) for k in range(steps)]
    problem = Microgrid.from_csv(saved(site(stamp=stamp, stamps=stamps)))
    assert (len(problem.load_kw), problem.step_h, stamps[-1].hour) == (steps, 0.25, 23)


def hours(first, offsets):
    return [dt.datetime.fromisoformat(first) + dt.timedelta(hours=h) for h in offsets]


AMBIGUOUS = "date,load_kw,pv_kw\n01/02/2024,1,2\n01/03/2024,1,2\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (site().replace("38.0", ""), "line 4: column 'load_kw' has a missing value"),
        (site().replace(",7.0", ""), "line 5: column 'pv_kw' has a missing value"),
        (site().replace("40.5", "n/a"), "line 2: .*'n/a', which is not a number"),
        (site().replace("38.0", "NaN"), "line 4: .*not a number"),
        ("title\n\n" + site().replace("38.0", "3 8"), "line 6: .*not a number"),
        (site(number=comma), "line 2: it has 5 values"),
        (site(stamps=hours("2024-05-07", [0, 1, 3, 4])), "line 4: a gap in time"),
        (site(stamps=hours("2024-04-14", [0, 1, 3, 4])), "line 4: a gap in time"),
        (site(stamps=hours("2024-03-31 10:00", [0, 1, 3, 4])), "line 4: a gap in time"),
        (site(stamps=hours("2024-05-07", [0, 1, 1, 2])), "line 4: a repeated"),
        (site(stamps=STAMPS[:1] * 4), "line 3: the times must rise"),
        (site("time,load (K W),pv_kw"), "line 1: .*unknown unit"),
        (site("time,load (0.1 kWh),pv_kw"), "line 1: .*unknown unit"),
        (site("time,load_kw,pv (kW/kW)"), "give its size with pv_kwp"),
        (site("time,load_kw,b"), "no pv column.*no_pv=True"),
        ("id,state,last_changed\na,1,2024-05-13T08:00Z\n", "no load column and no pv column"),
        ("time,Usage,Usage,pv\n08:00,1,2,3\n", r"its number \(2 or 3\)"),
        (site().replace("23:45", "noon"), "line 3: .*not a date"),
        (AMBIGUOUS, "line 3: the dates are ambiguous"),
        (site("time,load (BTU),pv_kw"), "line 1: .*unknown unit"),
        (site("time,load_kva,pv_kw"), "line 1: .*unknown unit"),
        (site("time,load_GW,pv_kw"), "line 1: .*unknown unit"),
        (site("time,load_hp,pv_kw"), "line 1: .*unknown unit"),
        (site("time,load_W,pv"), "line 1: .*has none"),
        ("load_kw,demand_kw,pv_kw\n1,2,3\n", "line 1: .*'load_kw' or 'demand_kw'"),
        (site("time,a,b"), "line 1: found no load column"),
        ("load_kwh,pv_kwh\n1,2\n", "needs timestamps"),
        ("load_kw;pv_kw\n1.250;3\n980;4\n", "line 2: .*decimal mark or a thousands"),
        ("", "is empty"),
        ("time,load,pv\n", "no rows"),
        (b"PK\x03\x04", "Excel"),
    ],
)
def test_a_doubtful_site_file_gets_its_line_and_cause(saved, content, message):
    with pytest.raises(ValueError, match=message):
        Microgrid.from_csv(saved(content))


def test_options_settle_what_the_file_leaves_open(saved):
    assert Microgrid.from_csv(saved(AMBIGUOUS), day_first=False).step_h == 24
    problem = Microgrid.from_csv(
        saved("A;b\n1.250;3\n980;4\n"),
        load_column="a",
        pv_column="B",
        unit="Wh",
        step_h=0.5,
        decimal=",",
    )
    assert problem.load_kw == pytest.approx([2.5, 1.96])


def test_assumptions_are_announced(saved):
    with pytest.warns(UserWarning, match="no timestamps|reading as kW") as caught:
        problem = Microgrid.from_csv(saved("Load,PV\n3,1\n4,2\n"))
    assert len(caught) == 2
    assert problem.load_kw.tolist() == [3, 4]


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(ValueError, match="size limit"):
        Mvee.from_csv(tmp_path / "huge.csv")


def cloud(header="", label=None, sep=",", number=str):
    rows = [[*([label(i)] if label else []), *map(number, point)] for i, point in enumerate(POINTS)]
    return header + "".join(sep.join(row) + "\n" for row in rows)


CLOUDS = {
    "no header": cloud(),
    "header": cloud("x,y\n"),
    "id": cloud("ID,x,y\n", lambda i: str(7 * i + 100)),
    "id with no header": cloud("", lambda i: str(i + 1)),
    "names with no header": cloud("", lambda i: f"P{i}"),
    "names": cloud("station,east,north\n", lambda i: f"P{i}"),
    "y before x": "Y,X\n" + "".join(f"{y},{x}\n" for x, y in POINTS),
    "pandas index": cloud(",x,y\n", str),
    "pandas default header": cloud(",0,1\n", str),
    "R row names": cloud('"x" "y"\n', lambda i: f'"{i + 1}"', " "),
    "spaces": cloud(sep="   "),
    "decimal commas": cloud(sep=";", number=comma),
    "tabs, UTF-16": cloud("x\ty\n", sep="\t", number=comma).encode("utf-16"),
    "byte-order mark": cloud().encode("utf-8-sig"),
    "titles and totals": "Survey 12\nDate,2024-05-05\n\n" + cloud("x,y\n") + "Total,7\n",
    "totals with no id": cloud("name,x,y\n", lambda i: f"P{i}") + ",6.25,7\n",
    "a count line": "5\n" + cloud(sep=" "),
    "colours": "//X,Y,R,G,B\n" + cloud().replace("\n", ",9,0,255\n"),
    "a track": cloud("Heart rate,Latitude,Longitude\n", lambda i: str(90 + i * i)),
    "a label with a blank": cloud("group,length,width\n", lambda i: "AB"[i % 2] * (i != 2)),
    "title with no header": "Survey points\n" + cloud(),
    "NumPy's savetxt": cloud("# x y\n", sep=" ", number="{:.18e}".format),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", CLOUDS)
def test_a_point_file_reads_like_the_clean_one(saved, name):
    assert Mvee.from_csv(saved(CLOUDS[name])).points.tolist() == POINTS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (cloud() + "6.25,7\n", "line 6: this row is the sum"),
        ("ply\nformat ascii 1.0\n" + cloud(), "is a PLY file whose header is cut off"),
        ("# .PCD\nVERSION 0.7\nFIELDS x y\nSIZE 4 4\n" + cloud(), "is a PCD file whose header"),
        (cloud("0,1\n"), "line 1: 0, 1 could be a header"),
        (cloud().replace("3.25", "oops"), "line 3: column 1 has 'oops'"),
        (cloud().replace("0.5,", "oops,"), "line 1: column 1 has 'oops'"),
        (cloud("x,y\n").replace("4.0", ""), "line 4: column 'y' has a missing value"),
        (cloud().replace("0.5,1.25", "0.5,"), "line 1: column 2 has a missing value"),
        (cloud("x,y\n").replace("0.5,1.25", "0.5"), "line 2: column 'y' has a missing value"),
        (cloud("x,y\n").replace("0.5,1.25", "NA,NA"), "line 2: column 'x' has 'NA'"),
        ("".join(f"{k * k},{k}.5,0.{k}\n" for k in range(9)), "ids or a coordinate"),
    ],
)
def test_a_doubtful_point_file_gets_its_line_and_cause(saved, content, message):
    with pytest.raises(ValueError, match=message):
        Mvee.from_csv(saved(content))


def test_point_columns_can_be_chosen(saved):
    path = saved(cloud("mass,x,y\n", lambda i: f"{i}.5"))
    assert Mvee.from_csv(path, columns=["X", 3]).points.tolist() == POINTS


def test_doubtful_coordinates_are_named(saved):
    with pytest.warns(UserWarning, match="columns 'mass', 'x', 'y' as coordinates; choose"):
        assert Mvee.from_csv(saved(cloud("mass,x,y\n", lambda i: f"{i * i}.5"))).points.shape == (
            5,
            3,
        )


@pytest.mark.parametrize("first", [6100, 0])
def test_meter_readings_are_refused_until_their_differences_are_asked_for(saved, first):
    used = np.resize(LOAD, 9)
    readings = zip(hours("2024-05-07", range(10)), first + np.append(0, used.cumsum()), strict=True)
    path = saved("time,Consumption kWh\n" + "".join(f"{t},{kwh}\n" for t, kwh in readings))
    with pytest.raises(ValueError, match="cumulative=True"):
        Microgrid.from_csv(path, no_pv=True)
    problem = Microgrid.from_csv(path, no_pv=True, cumulative=True)
    assert (problem.load_kw, problem.pv_kw.tolist()) == (pytest.approx(used), [0] * 9)
    assert Microgrid.from_csv(path, no_pv=True, cumulative=False).load_kw[0] == first


def test_two_files_are_joined_on_their_timestamps(saved, tmp_path):
    def series(offsets, stamp):
        rows = zip(hours("2024-05-27", offsets), offsets, strict=True)
        return "DateTime,RealPower (kW)\n" + "".join(f"{t:{stamp}},{k}\n" for t, k in rows)

    (tmp_path / "pv.csv").write_text(series([5, 4, 3, 2], "%m/%d/%Y %H:%M"))
    with pytest.warns(UserWarning, match="overlap in 2 steps"):
        problem = Microgrid.from_csv(saved(series(range(4), "%F %R")), pv_path=tmp_path / "pv.csv")
    assert problem.load_kw.tolist() == problem.pv_kw.tolist() == [2, 3]
    assert problem.timestamps == ["2024-05-27 02:00", "2024-05-27 03:00"]
    with pytest.raises(ValueError, match="no timestamp in common"):
        Microgrid.from_csv(saved(series([7, 8], "%F %R")), pv_path=tmp_path / "pv.csv")


def test_start_and_end_pick_a_range_without_the_gap(saved):
    path = saved(site(stamps=hours("2024-05-07 21:00", [0, 1, 2, 5, 6, 7])))
    with pytest.raises(ValueError, match="start and end"):
        Microgrid.from_csv(path)
    assert Microgrid.from_csv(path, end="2024-05-07").load_kw.tolist() == LOAD[:3]
    chosen = Microgrid.from_csv(path, start=dt.date(2024, 5, 8), end="2024-05-08 03:00")
    assert chosen.load_kw.tolist() == [LOAD[3], LOAD[0]]


def test_hours_alone_wrap_at_midnight(saved):
    problem = Microgrid.from_csv(saved("month,hour,load_kw,pv_kw\n5,23,1,0\n5,24,2,0\n5,1,3,0\n"))
    assert (problem.step_h, problem.load_kw.tolist()) == (1, [1, 2, 3])


def test_a_price_is_announced_until_it_is_asked_for(saved):
    path = saved(
        "time,load_kw,pv (kW/kWp),load price (EUR/MWh)\n08:00,1,0.5,-20\n09:00,2,0.25,90\n"
    )
    with pytest.warns(UserWarning, match="is not used; energy_rate_column"):
        assert Microgrid.from_csv(path, pv_kwp=4).pv_kw.tolist() == [2, 1]
    with pytest.warns(UserWarning, match="times 0.001"):
        problem = Microgrid.from_csv(path, pv_kwp=4, energy_rate_column=4)
    assert problem.arguments["energy_rate"] == pytest.approx([-0.02, 0.09])


def test_a_numbered_column_takes_its_unit_from_the_next(saved):
    path = saved("Start,Usage,Units,Usage,Units\n08:00,9,kwh,0.5,kwh\n08:15,-,-,0.6,kwh\n")
    assert Microgrid.from_csv(path, load_column=4, no_pv=True).load_kw.tolist() == [2, 2.4]


def test_a_workbook_reads_like_its_text(tmp_path):
    book = openpyxl.Workbook()
    for row in [("Report",), (), ("time", "load_kw", "pv_kw"), *zip(STAMPS, LOAD, PV, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "site.xlsx")
    problem = Microgrid.from_csv(tmp_path / "site.xlsx")
    assert (problem.load_kw.tolist(), problem.pv_kw.tolist(), problem.step_h) == (LOAD, PV, 0.25)
    book.create_sheet("notes").append(["text"])
    book.save(tmp_path / "site.xlsx")
    with pytest.raises(ValueError, match="choose one with sheet"):
        Microgrid.from_csv(tmp_path / "site.xlsx")
    assert Microgrid.from_csv(tmp_path / "site.xlsx", sheet="Sheet").load_kw.tolist() == LOAD


def test_a_column_is_named_without_its_unit_unless_that_is_ambiguous(tmp_path):
    path = tmp_path / "site.csv"
    path.write_text("time,A [W],PV (kW),Price $\n2024-05-03 12:00,500,2,3\n2024-05-03 13:00,0,0,1")
    read = Microgrid.from_csv(path, load_column="a", energy_rate_column="Price")
    assert (read.load_kw[0], read.arguments["energy_rate"][0]) == (0.5, 3)
    path.write_text(path.read_text().replace("Price $", "A [kW]"))
    with pytest.raises(ValueError, match="more than one column"):
        Microgrid.from_csv(path, load_column="a")
