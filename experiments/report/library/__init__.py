"""The library's report: `leaf.solve` against its peers, and every solver of each run."""

from collections.abc import Collection
from pathlib import Path

from experiments.report import exhibit_figures, run_figures, run_tables
from experiments.report.library import (
    classes,
    control,
    headline,
    hub,
    learning,
    overview,
    programs,
    scaling,
    step_times,
    training,
)
from experiments.report.page import Item, Section
from experiments.store import StoredRun

_TITLES = {
    "microgrid": "Microgrid",
    "microgrid-paper-data": "Microgrid, on the paper's series",
    "entropy": "Entropy",
    "mvee": "Enclosing ellipsoid",
    "hub": "Stores at an energy hub",
    "programs": "Whole CVXPY programs",
    "mpc": "Control",
    "classes": "The public classes",
    "scenarios": "Costs over many scenarios",
    "families": "Random control families",
    "rival": "DC3's problems",
}
_TERMS = (
    "Each solver must bring the cost to within a gap of the optimum, given in percent. A general "
    "solver, or peer, is one of another project. A kept one is set up once, and timed on an update "
    "and a solve."
)
_STOPS = (
    "Under stop=native each solver stops by its own rule, with no sight of the optimum. Under "
    "stop=oracle it gets the fewest iterations that pass the referee, after a free repair."
)


def sections(runs: list[StoredRun], out: Path, taken: Collection[str] = ()) -> list[Section]:
    """`taken` names the figures that the page has already."""
    found = [
        Section("When LEAF wins, and when it does not", overview.tables(runs), text=_TERMS),
        Section("Every case", headline.tables(runs), text=_STOPS),
    ]
    for run in runs:
        own: list[Item] = [*classes.drawings(run), *classes.tables(run), *control.tables(run)]
        own += [*step_times.tables(run), *step_times.drawings(run), *control.closed_loop(run)]
        own += [*control.against_scenarios(run), *hub.items(run), *programs.tables(run)]
        more: list[Item] = [*run_tables.all_solvers(run)]
        if run.manifest["exhibits"].get("traces"):
            more.append(run_figures.gap_against_time(run))
        more = [item for item in more + exhibit_figures.drawings(run) if item.name not in taken]
        shown = [*own, run_figures.box_plot(run)]
        title = _TITLES.get(run.name, run.name)
        found.append(Section(title, shown, more) if len(runs) > 1 else Section(title, shown + more))
    found.append(Section("The paper's learning: a net for the prox", learning.tables(runs)))
    found.append(Section("Our own learning, and a learned rival", training.tables(runs)))
    if scaling.is_scaling(out / scaling.SCALING):
        found.append(Section("Scaling", [scaling.table(out / scaling.SCALING)]))
    return found
