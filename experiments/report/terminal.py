"""What a report prints: a few tables within 100 columns, and where its files are."""

import itertools
from pathlib import Path

import rich.box
import rich.console
import rich.table
import rich.text

from experiments.report import run_tables, stats, sweep
from experiments.report.library import hub
from experiments.report.paper import claims
from experiments.report.table import Table, number
from experiments.store import StoredRun

_WIDTH = 100
_PAPERS = "table-II", "table-III", "table-IV"


def summarise(stored: list[StoredRun], tables: dict[str, Table], out: Path) -> None:
    """End with the paper's own tables, if there are any."""
    if len(stored) == 1:
        for stop in stored[0].settings["stops"]:
            show(_times(stored[0], stop))
        names = ["closed-loop", "hub"]
    else:
        sweeps = [name for name in tables if name.startswith(("sweep-", "runs-"))]
        tables = tables | {name: sweep.briefly(tables[name]) for name in sweeps}
        names = ["headline", *sweeps * ("claims" not in tables)]
    if "hub" in tables:
        tables = tables | {"hub": hub.briefly(tables["hub"])}
    if "claims" in tables:
        tables = tables | {"claims": claims.verdicts(tables["claims"])}
    end([tables[name] for name in (*names, "claims", *_PAPERS) if name in tables], out)


def end(tables: list[Table], out: Path) -> None:
    for table in tables:
        show(table)
    for table in tables:
        print(f"Table: {out / 'tables' / table.name}.md, .csv and .tex")
    print(f"Report: {out / 'report.html'}")


def _times(run: StoredRun, stop: str) -> Table:
    rows, solvers = [], list(run.settings["solvers"])
    for (case, gap), solver in itertools.product(stats.grid(run), solvers):
        if one := stats.cell(run, case, solver, stop, gap):
            name, baseline = stats.baseline(run, case, stop, gap)
            ratio = f"{stats.shown(baseline, one)} over {stats.label(run, name).partition(',')[0]}"
            row = [f"{case}, {gap:g}%", stats.label(run, solver), one.shown_ms, one.successes]
            row += [
                number(one.rows.iterations.median()),
                ratio * (name != solver and "n/a" not in ratio),
            ]
            rows.append(row)
    header = ["case and gap", "solver", "median, ms", "passes", "iterations", "speed-up"]
    is_last = stop == run.settings["stops"][-1]
    note, log = (
        " ".join(of(run, solvers)) * is_last for of in (run_tables.remarks, run_tables.causes)
    )
    return Table("", f"{run.name}, stop={stop}", header, rows, note, log=log)


def show(table: Table) -> None:
    console = rich.console.Console(markup=False, highlight=False)
    console.width = min(console.width, _WIDTH) if console.is_terminal else _WIDTH
    drawn = rich.table.Table(
        title=rich.text.Text(table.title),
        box=rich.box.SIMPLE_HEAD,
        pad_edge=False,
        collapse_padding=True,
    )
    for name in table.header:
        drawn.add_column(name, overflow="fold")
    for row, following in itertools.pairwise([*table.rows, [""]]):
        drawn.add_row(*row, end_section=table.header[1] == "solver" and row[0] != following[0])
    console.print(drawn)
    console.print(table.whole_note)
