"""Choose the report that some stored runs call for, and write its files."""

from collections import defaultdict
from pathlib import Path

import matplotlib as mpl

from experiments import store
from experiments.errors import UsageError
from experiments.report import (
    comparison,
    fit,
    latex,
    library,
    page,
    paper,
    run_tables,
    sweep,
    terminal,
)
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
    "programs",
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
    found = [section for section in found if section.items] or [Section("No results", [])]
    # Beside the paper's own series, the other days have a table of their own for their failures.
    names = {run.name for run in stated}
    judged = [run for run in stated if f"{run.name}-paper-data" not in names]
    warnings = [text for run in (judged if len(runs) > 1 else runs) for text in fit.warnings(run)]
    warnings += ["More model.samples or a larger net may mend that."] * bool(warnings)
    return title, [found[0]._replace(text=" ".join([*warnings, found[0].text]).strip()), *found[1:]]


def report(folders: list[Path], out: Path, drawings: bool = True, along: str | None = None) -> None:
    """Write the tables, figures and pages of the runs into `out`, and print the main tables."""
    stored = [store.load_run(folder) for folder in folders]
    _refuse_foreign(out, is_run=out in folders)
    with mpl.rc_context(STYLE):
        title, parts = sections(stored, out, along)
        items = [item for part in parts for item in part.items]
        images = render_all([one for one in items if drawings and isinstance(one, Drawing)])
    if runs := sort_runs(stored, out)[0]:
        parts[0] = parts[0]._replace(only_csv=[*parts[0].only_csv, run_tables.summary(runs)])
    tables = _write(out, title, parts, stored, images)
    for run in (run for run in stored if run.folder == out and f"{run.name}-boxplot" in images):
        write_atomically(out / "boxplot.png", images[f"{run.name}-boxplot"][0])
        own = images.get(f"{run.name}-schedule") or images.get(f"{run.name}-ellipsoid")
        if run.settings["data"] and own:
            write_atomically(out / "solution.png", own[0])
            write_atomically(out / "solution.pdf", own[1])
    terminal.summarise(stored, tables, out)


def compare(first: Path, second: Path, out: Path) -> None:
    pairs = comparison.pair_runs(first, second)
    parts = comparison.sections(pairs, first, second)
    if out.exists() and store.find_runs(out):
        raise UsageError(f"{out} holds runs, whose report would be replaced; choose another --out")
    _refuse_foreign(out, is_run=False)
    tables = _write(out, "Two runs compared", parts, [run for pair in pairs for run in pair], {})
    print(parts[0].text)
    terminal.end(list(tables.values()), out)


def _write(
    out: Path,
    title: str,
    parts: list[Section],
    stored: list[StoredRun],
    images: dict[str, tuple[bytes, bytes]],
) -> dict[str, Table]:
    """Write the pages, the figures and the tables, and return the tables by name."""
    pngs = {name: png for name, (png, _) in images.items()}
    write_atomically(out / "report.html", page.html(title, parts, stored, out, pngs))
    if all(run.folder != out for run in stored):
        write_atomically(out / "README.md", page.readme(title, parts))
    for name, (png, pdf) in images.items():
        write_atomically(out / "figures" / f"{name}.png", png)
        write_atomically(out / "figures" / f"{name}.pdf", pdf)
    tables = {one.name: one for part in parts for one in part.items if isinstance(one, Table)}
    for table in tables.values():
        write_atomically(out / "tables" / f"{table.name}.md", table.markdown())
        write_atomically(out / "tables" / f"{table.name}.tex", latex.floats(table))
    for table in *tables.values(), *(table for part in parts for table in part.only_csv):
        write_atomically(out / "tables" / f"{table.name}.csv", table.csv())
    return tables


def _refuse_foreign(out: Path, is_run: bool) -> None:
    def ours(path: Path) -> bool:
        return path.is_file() and page.MARK.encode() in path.read_bytes()[:200]

    pages = [out / "report.html"] + ([] if is_run else [out / "README.md"])
    foreign = [path for path in pages if path.exists() and not ours(path)]
    if not is_run and not any(map(ours, pages)):
        foreign += [out / name for name in ("tables", "figures") if (out / name).exists()]
    if foreign:
        raise UsageError(f"{foreign[0]} is not from a report, and would be overwritten; move it")
