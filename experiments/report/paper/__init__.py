"""The reproduction's report, under the paper's own numbers for its tables and figures."""

from experiments.report import exhibit_figures, nets, run_figures, run_tables, stats, sweep
from experiments.report.drawing import Drawing
from experiments.report.page import Item, Section
from experiments.report.paper import claims, data_need, method, overview, published, tables
from experiments.report.paper.evidence import Evidence
from experiments.store import StoredRun

_PROTOCOL = (
    "sMEL-ADMM is the paper's faster algorithm, in which an input-convex net (ICNN) stands in for "
    "ADMM's prox step. The verdicts follow what the authors' code runs, which is stop=paper here: "
    "their scalings, which the paper does not state, and their two-layer net. The loops start from "
    "zero, and nothing is tightened or repaired. Each solver is told the optimum, and is timed for "
    "the fewest iterations at which its point is feasible and within the gap. The paper's text "
    "speaks of tuned tolerances instead, and the table of steps shows what those give. Our own "
    "improvements, stop=oracle, have no part in any verdict."
)
#: For each problem, the number of the paper's box plot, and its case and gaps.
_BOX_PLOTS = {"entropy": (5, "n=1000 m=100", [0.1, 0.01]), "mvee": (6, "m=55", [1, 0.1])}


def judges(run: StoredRun) -> bool:
    """Return whether the run has a row of the paper's tables, under the paper's protocol."""
    is_stated = "paper" in run.settings["stops"] and run.settings["data"] is None
    return is_stated and run.problem in published.TITLES and bool(Evidence(run.problem, run).rows)


def sections(runs: list[StoredRun], sweeps: dict[str, list[StoredRun]]) -> list[Section]:
    if not runs:
        return []
    named = {run.name: run for run in runs}
    problems = [runs[0].problem] if len(runs) == 1 else list(published.TITLES)
    own_series, simbench = named.get("microgrid-paper-data"), named.get("microgrid")
    # Other days may stand in for the paper's series in a table, but never in a verdict.
    judged = [Evidence(p, own_series if p == "microgrid" else named.get(p)) for p in problems]
    drawn = [Evidence(e.problem, e.run or named.get(e.problem)) for e in judged]
    text = _PROTOCOL
    if "microgrid" in problems and not own_series:
        text += " The microgrid's verdicts need the paper's two series: dataset=paper."

    if any(run.is_in_our_scaling for run in runs):
        text = _PROTOCOL.partition(" The verdicts")[0]

    seeded = {name: jobs for name, jobs in sweeps.items() if tables.is_seed_study(jobs)}
    merged = {name: own for name, jobs in sweeps.items() if (own := sweep.merge(name, jobs))}
    ablations: list[Item] = data_need.items(sweeps)
    for name, (table, drawing) in merged.items():
        is_claim = name in seeded or sweeps[name][0].problem == method.QUADRATIC_TERM
        ablations += [] if is_claim or data_need.studies({name: sweeps[name]}) else [drawing, table]
    if own_series and simbench:
        ablations.insert(0, tables.other_days(Evidence("microgrid", simbench)))
    unseen = [table for table, _ in merged.values()]
    unseen += [table for run in runs for table in run_tables.all_solvers(run)]
    seeds = tables.seeds(judged, list(seeded.values()))
    builds = tables.builds([e.run for e in drawn if e.run])
    return [
        Section(
            "Verdict",
            [claims.brief(judged), *overview.drawings(judged)],
            only_csv=unseen,
            text=text,
        ),
        *(Section(published.TITLES[e.problem], _results(e), _details(e)) for e in drawn if e.run),
        Section("Claims", [claims.table(judged, method.general(judged, sweeps))]),
        Section("Where the speed comes from", [tables.steps(drawn)]),
        Section("Ablations", [seeds] * bool(seeds.rows) + ablations),
        Section("Baselines", [builds] if builds.rows else []),
    ]


def _details(e: Evidence) -> list[Item]:
    assert e.run is not None
    return [tables.reached(e), *nets.drawings(e.run)[:1]]


def _results(e: Evidence) -> list[Item]:
    """Return the problem's table and figures, in the paper's order."""
    run, table = e.run, [one for one in (tables.timing(e), tables.row_by_row(e)) if one.rows]
    assert run is not None
    if e.problem == "microgrid":
        exhibits, found = run.manifest["exhibits"], []
        if exhibits.get("traces"):
            trace = run_figures.gap_against_time(run)
            which = "the paper's own instance" if run.settings.get("dataset") else "a SimBench day"
            caption = (
                f"Figure 3. Our measurement of each solver's best feasible gap against its time, "
                f"on {which} at {run.manifest['cases'][0]}. The dashed loops have the exact prox."
            )
            found.append(trace._replace(name="figure-3", caption=caption))
        if exhibits.get("schedule"):
            plan = exhibit_figures.schedule(run.name, exhibits["schedule"])
            caption = (
                "Figure 4, for another day than the paper's. Our schedule for a sunny SimBench "
                f"day, by {exhibits['schedule']['solver']}. The paper's series have no licence."
            )
            found.append(plan._replace(name="figure-4", caption=caption))
        return [*table, *found]
    numeral, case, gaps = _BOX_PLOTS[e.problem]
    if not (gaps := [gap for gap in gaps if (case, gap) in e.rows]):
        return [*table]
    peers = [
        s for s in run.settings["solvers"] if s in published.NAMES and stats.is_general(run, s)
    ]
    labels = {(s, "paper"): published.NAMES[s] for s in (*peers, "smel_admm")}
    labels["smel_admm", "oracle"] = "sMEL-ADMM, with\nour improvements"
    caption = (
        f"Figure {numeral}. {published.TITLES[e.problem]}, {case}: our times of the successful "
        "solves, with successes/instances at the right. The last box has our start and repair, "
        f"and the others run under stop=paper{', but in our scaling' * run.is_in_our_scaling}."
    )
    boxes = Drawing(f"figure-{numeral}", caption, run_figures.boxes(run, case, gaps, labels))
    return [boxes, *table] if e.problem == "entropy" else [*table, boxes]
