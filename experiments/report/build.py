"""Assemble the report from stored runs, and write its files."""

import base64
import json
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import jinja2
import matplotlib as mpl
import rich.box
import rich.console
import rich.table
import rich.text

from experiments import store
from experiments.errors import UsageError
from experiments.report import (
    claims,
    classes,
    control,
    data_need,
    exhibit_figures,
    findings,
    headline,
    learning,
    paper,
    step_times,
    sweep,
    timing,
    timing_figures,
)
from experiments.report.drawing import STYLE, Drawing, render_all
from experiments.report.evidence import Evidence
from experiments.report.table import Table
from experiments.store import StoredRun
from leaf._files import write_atomically

#: Marks the pages that a report wrote, and so may replace.
_MARK = "<!-- Written by python -m experiments.report -->"
_LINK = (
    "- [{0.title}](tables/{0.name}.md) ([CSV](tables/{0.name}.csv), [LaTeX](tables/{0.name}.tex))"
)
_ORDER = ("microgrid-paper-data", "microgrid", "entropy", "mvee", "mpc", "classes", "scenarios")


class Section(NamedTuple):
    title: str
    tables: list[Table]
    drawings: list[Drawing]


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
    runs: list[StoredRun], sweeps: dict[str, list[StoredRun]], out: Path, draw: bool
) -> list[Section]:
    tables, evidence = headline.tables(runs), Evidence(runs, list(sweeps.values()))
    if any(map(paper.shared_rows, runs)):
        tables = [claims.brief(evidence), claims.table(evidence), findings.table(evidence), *tables]
    overview = timing_figures.overview(runs) if draw and len(runs) > 1 else []
    found = [Section("Summary", [table for table in tables if table.rows], overview)]
    for run in runs:
        tables = [*paper.tables(run), *(timing.all_solvers(run, s) for s in run.settings["stops"])]
        drawings = []
        if draw:
            drawings = [timing_figures.box_plot(run), timing_figures.performance_profile(run)]
            if run.manifest["exhibits"].get("traces"):
                drawings.append(timing_figures.gap_against_time(run))
            drawings += classes.drawings(run) + step_times.drawings(run)
            drawings += control.against_scenarios(run) + exhibit_figures.drawings(run)
        own = classes.tables(run) + control.tables(run) + step_times.tables(run)
        found.append(Section(run.name, own + tables + timing.closed_loop(run), drawings))
    studies = data_need.studies(evidence.jobs)
    tables = learning.tables(runs) + data_need.tables(studies)
    found.append(Section("What learning buys", tables, data_need.drawings(studies) if draw else []))
    if timing.is_scaling(out / timing.SCALING):
        found.append(Section("Scaling", [timing.scaling(out / timing.SCALING)], []))
    merged = [sweep.merge(name, jobs) for name, jobs in sweeps.items()]
    found.append(Section("Sweeps", [t for t, _ in merged], [d for _, d in merged if draw]))
    return [section for section in found if section.tables or section.drawings]


def table_files(parts: list[Section], runs: list[StoredRun]) -> dict[str, str]:
    """Return the content of each file in `tables/`."""
    files = {"summary.csv": store.csv_text(timing.summary(runs))} if runs else {}
    for table in (table for section in parts for table in section.tables):
        forms = {"md": table.markdown(), "csv": table.csv(), "tex": table.latex()}
        files |= {f"{table.name}.{suffix}": text for suffix, text in forms.items()}
    return files


def report(folders: list[Path], out: Path, drawings: bool = True) -> None:
    """Write the tables, figures and report.html of the runs into `out`, and print the times."""
    stored = [store.load_run(folder) for folder in folders]
    _refuse_foreign(out, is_run=out in folders)
    runs, sweeps = sort_runs(stored, out)
    with mpl.rc_context(STYLE):
        parts = sections(runs, sweeps, out, drawings)
        images = render_all([drawing for part in parts for drawing in part.drawings])
    write_atomically(out / "report.html", _html(parts, stored, out, images))
    for name, text in table_files(parts, runs).items():
        write_atomically(out / "tables" / name, text)
    for name, (png, pdf) in images.items():
        write_atomically(out / "figures" / f"{name}.png", png)
        write_atomically(out / "figures" / f"{name}.pdf", pdf)
    if out not in folders:
        write_atomically(out / "README.md", _readme(parts))
    for run in (run for run in runs if run.folder == out and images):
        write_atomically(out / "boxplot.png", images[f"{run.name}-boxplot"][0])
        if run.settings["data"] and (
            own := images.get(f"{run.name}-schedule") or images.get(f"{run.name}-ellipsoid")
        ):
            write_atomically(out / "solution.png", own[0])
            write_atomically(out / "solution.pdf", own[1])

    if len(stored) == 1:
        shown = [
            timing.all_solvers(runs[0], stop) for stop in runs[0].settings["stops"]
        ] + timing.closed_loop(runs[0])
    else:
        shown = [t for s in parts for t in s.tables if s.title == "Sweeps" or t.name == "headline"]
        shown += [claims.verdicts(t) for s in parts for t in s.tables if t.name == "claims"]
    for table in shown:
        _print(table)
    print(f"Report: {out / 'report.html'}")


def _refuse_foreign(out: Path, is_run: bool) -> None:
    def ours(path: Path) -> bool:
        return path.is_file() and _MARK.encode() in path.read_bytes()[:200]

    pages = [out / "report.html"] + ([] if is_run else [out / "README.md"])
    foreign = [page for page in pages if page.exists() and not ours(page)]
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


def _html(
    parts: list[Section], stored: list[StoredRun], out: Path, images: dict[str, tuple[bytes, bytes]]
) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True, trim_blocks=True
    )
    records = [
        {
            "folder": run.folder.relative_to(out).as_posix(),
            "name": run.name,
            "seed": run.settings["seed"],
            "details": json.dumps(
                {k: run.manifest.get(k) for k in ("settings", "tolerances", "warm_up_s")}, indent=1
            ),
            **run.manifest["provenance"],
        }
        for run in stored
    ]
    encoded = {name: base64.b64encode(png).decode() for name, (png, _) in images.items()}
    template = environment.get_template("report.html.jinja")
    return template.render(mark=_MARK, sections=parts, images=encoded, runs=records)


def _readme(parts: list[Section]) -> str:
    lines = [_MARK, "# Results", "`report.html` has all of this on one page, with the provenance."]
    for section in parts:
        lines.append(f"## {section.title}")
        pictures = [f"![{d.name}](figures/{d.name}.png)" for d in section.drawings]
        if section.title == "Summary":
            lines += pictures + [t.markdown(3).strip() for t in section.tables]
        else:
            lines += ["\n".join(map(_LINK.format, section.tables)), *pictures]
    return "\n\n".join(lines) + "\n"
