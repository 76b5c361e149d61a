"""Choose the report that some stored runs call for, and write its files."""

from collections import defaultdict
from pathlib import Path

import matplotlib as mpl
import rich.box
import rich.console
import rich.table
import rich.text

from experiments import store
from experiments.errors import UsageError
from experiments.report import library, page, paper, run_tables, sweep
from experiments.report.drawing import STYLE, Drawing, render_all
from experiments.report.page import Section
from experiments.report.table import Table
from experiments.store import StoredRun
from leaf._files import write_atomically

_ORDER: tuple[str, ...] = (
    "microgrid-paper-data",
    "microgrid",
    "entropy",
    "mvee",
    "hub",
    "mpc",
    "classes",
    "scenarios",
    "families",
    "rival",
)


def sort_runs(
    stored: list[StoredRun], out: Path
) -> tuple[list[StoredRun], dict[str, list[StoredRun]]]:
    """Return one run of each experiment, and by name the sweeps: sibling runs of one experiment."""
    singles: dict[str, list[StoredRun]] = defaultdict(list)
    siblings, sweeps = defaultdict(list), {}
    for run in stored:
        siblings[run.folder.relative_to(out).parts[:-1], run.name, run.folder == out].append(run)
    for (parents, name, _), runs in siblings.items():
        if len(runs) > 1:
            sweeps["-".join(["sweep", *parents[-1:], name])] = runs
        else:
            singles[name] += runs
    sweeps |= {f"runs-{name}": runs for name, runs in singles.items() if len(runs) > 1}
    alone = [runs[0] for runs in singles.values() if len(runs) == 1]
    return sorted(alone, key=lambda run: (*_ORDER, run.name).index(run.name)), sweeps


def sections(
    stored: list[StoredRun], out: Path, along: str | None = None
) -> tuple[str, list[Section]]:
    """Return the title and the sections. Runs under stop=paper make the paper's report."""
    runs, sweeps = sort_runs(stored, out)
    stated = [run for run in runs if paper.judges(run)]
    if stated and len(stored) > 1:
        title, found = "Does the paper hold?", paper.sections(stated, sweeps)
        found += library.sections([run for run in runs if run not in stated], out)
    else:
        title = "LEAF against its peers" if len(runs) > 1 else "LEAF benchmark report"
        found = paper.sections(stated, {})
        taken = {item.name for section in found for item in section.items}
        found += library.sections(runs, out, taken)
        merged = [item for name, jobs in sweeps.items() for item in sweep.merge(name, jobs, along)]
        found.append(Section("Sweeps", paper.data_need.items(sweeps) + merged))
    return title, [section for section in found if section.items]


def report(folders: list[Path], out: Path, drawings: bool = True, along: str | None = None) -> None:
    """Write the tables, figures and report.html of the runs into `out`, and print the times."""
    stored = [store.load_run(folder) for folder in folders]
    _refuse_foreign(out, is_run=out in folders)
    with mpl.rc_context(STYLE):
        title, parts = sections(stored, out, along)
        items = [item for part in parts for item in part.items]
        images = render_all([one for one in items if drawings and isinstance(one, Drawing)])
    tables = {one.name: one for one in items if isinstance(one, Table)}
    pngs = {name: png for name, (png, _) in images.items()}
    write_atomically(out / "report.html", page.html(title, parts, stored, out, pngs))
    _write_tables(out / "tables", tables, parts, sort_runs(stored, out)[0])
    for name, (png, pdf) in images.items():
        write_atomically(out / "figures" / f"{name}.png", png)
        write_atomically(out / "figures" / f"{name}.pdf", pdf)
    if out not in folders:
        write_atomically(out / "README.md", page.readme(title, parts))
    for run in (run for run in stored if run.folder == out and f"{run.name}-boxplot" in images):
        write_atomically(out / "boxplot.png", pngs[f"{run.name}-boxplot"])
        own = images.get(f"{run.name}-schedule") or images.get(f"{run.name}-ellipsoid")
        if run.settings["data"] and own:
            write_atomically(out / "solution.png", own[0])
            write_atomically(out / "solution.pdf", own[1])

    printed = ["headline", *(name for name in tables if name.startswith(("sweep-", "runs-")))]
    if len(stored) == 1:
        printed = [*(one.name for one in run_tables.all_solvers(stored[0])), "closed-loop", "hub"]
    for name in filter(tables.__contains__, [*printed, "claims"]):
        _print(paper.claims.verdicts(tables[name]) if name == "claims" else tables[name])
    print(f"Report: {out / 'report.html'}")


def _write_tables(
    folder: Path, tables: dict[str, Table], parts: list[Section], runs: list[StoredRun]
) -> None:
    for table in tables.values():
        write_atomically(folder / f"{table.name}.md", table.markdown())
        write_atomically(folder / f"{table.name}.tex", table.latex())
    unseen = [table for part in parts for table in part.only_csv]
    for table in [*tables.values(), *unseen, *([run_tables.summary(runs)] if runs else [])]:
        write_atomically(folder / f"{table.name}.csv", table.csv())


def _refuse_foreign(out: Path, is_run: bool) -> None:
    def ours(path: Path) -> bool:
        return path.is_file() and page.MARK.encode() in path.read_bytes()[:200]

    pages = [out / "report.html"] + ([] if is_run else [out / "README.md"])
    foreign = [path for path in pages if path.exists() and not ours(path)]
    if not is_run and not any(map(ours, pages)):
        foreign += [out / name for name in ("tables", "figures") if (out / name).exists()]
    if foreign:
        raise UsageError(f"{foreign[0]} is not from a report, and would be overwritten; move it")


def _print(table: Table) -> None:
    console = rich.console.Console(markup=False, highlight=False)
    if not console.is_terminal:
        console.width = 200
    drawn = rich.table.Table(
        title=rich.text.Text(table.title), box=rich.box.SIMPLE_HEAD, pad_edge=False
    )
    for name in table.header:
        drawn.add_column(name, overflow="fold")
    for row, following in zip(table.rows, [*table.rows[1:], [""]], strict=False):
        drawn.add_row(*row, end_section=table.header[1] == "solver" and row[0] != following[0])
    console.print(drawn)
    console.print(table.note, soft_wrap=True)
