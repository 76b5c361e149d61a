"""The paper's three timing tables beside ours, and the steps from its algorithm to ours."""

import numpy as np

from experiments.report import run_tables, stats
from experiments.report.paper import published
from experiments.report.paper.evidence import Evidence, reduced
from experiments.report.paper.published import BASELINES, NAMES, TITLES
from experiments.report.stats import Cell, Estimate
from experiments.report.table import Table, number
from experiments.store import AS_STATED, StoredRun

#: Each step's words, the solvers of which the first that ran stands for it, and its protocol.
_STEPS = (
    ("the problem as the paper writes it, exact prox", ["split_admm_as_written"], "paper"),
    ("in the authors' scaling", ["split_admm_scaled_only", "split_admm"], "paper"),
    ("with the authors' slacks", ["split_admm"], "paper"),
    ("with the authors' net: the verdict", ["smel_admm"], "paper"),
    ("aside: both sides stop by tuned tolerances", ["smel_admm"], "paper_text"),
    ("in our scaling, with our net", ["smel_admm_rescaled"], "oracle"),
    ("with our start", ["smel_admm_unrepaired"], "oracle"),
    ("with our repair", ["smel_admm"], "oracle"),
    ("with the exact prox for the net", ["split_admm"], "oracle"),
    ("leaf.solve", ["leaf"], "native"),
)
#: The earlier releases' runs began here.
_EARLIER_STEPS = (("in our scaling, with our net", ["smel_admm"], "paper"), *_STEPS[6:])


def _times(ratio: Estimate | None, mark: str = "") -> str:
    return f"{number(ratio.value)}x{mark}" if ratio else "not run"


def _mean(cell: Cell, with_deviation: bool) -> str:
    times = cell.rows.time_ms.dropna()
    if times.empty:
        return "not run"
    text = number(times.mean()) + "*" * (not cell.passed.all()) + cell.mark
    return f"{text} ± {number(times.std(ddof=0), 2)}" if with_deviation else text


def timing(e: Evidence) -> Table:
    """Return the paper's table, with a line of ours under each of its own."""
    assert e.run is not None
    means, deviations = (published.timings(e.problem, column) for column in ("mean_ms", "sd_ms"))
    solvers, base, rows, misses = list(means[e.rows[0]]), BASELINES[e.problem], [], []
    for key in e.rows:
        spreads = [f" ± {sd:g}" if np.isfinite(sd) else "" for sd in deviations[key].values()]
        theirs = [f"{ms:g}{sd}" for ms, sd in zip(means[key].values(), spreads, strict=True)]
        lead = f"{number(means[key][base] / means[key]['smel_admm'])}x"
        rows.append([key[0], f"{key[1]:g}%", "the paper's", *theirs, lead, ""])
        cells = {solver: e.cell(*key, solver) for solver in solvers}
        ours = [_mean(cell, any(spreads)) for cell in cells.values()]
        lead = _times(e.ratio(*key, base, "smel_admm"), cells[base].mark or cells["smel_admm"].mark)
        rows.append(
            [key[0], f"{key[1]:g}%", "ours", *ours, lead, f"{len(cells['smel_admm'].rows):,}"]
        )
        misses += [
            f"{NAMES[solver]} passes {one.successes} at {key[0]}, {key[1]:g}%."
            for solver, one in cells.items()
            if not one.passed.all()
        ]
    notes = [
        f"The speed-up is sMEL-ADMM's over {NAMES[base]}. The paper's times are from Julia on an "
        "Apple M4 Pro, so only ratios compare."
    ]
    notes += ["A mean with * charges each failure the time that it ran.", *misses] * bool(misses)
    if e.problem == "microgrid" and not e.run.settings.get("dataset"):
        notes.insert(
            0, "Ours are on SimBench days, not the paper's series, and so give no verdict."
        )
    numeral = published.NUMBERS[e.problem]
    return Table(
        f"table-{numeral}",
        f"Table {numeral}. {TITLES[e.problem]}: mean time in ms",
        ["case", "gap", "whose", *map(NAMES.__getitem__, solvers), "speed-up", "instances"],
        rows,
        " ".join(notes + run_tables.remarks(e.run, solvers)),
        (("", 3), ("", len(solvers)), ("", 2)),
        " ".join(run_tables.causes(e.run, solvers)),
    )


def row_by_row(e: Evidence) -> Table:
    """Return each row's direction and size, and the figures that no machine changes."""
    base, rows = BASELINES[e.problem], []
    for one in e.compared(base, "smel_admm"):
        theirs, ours = (e.cell(*one.key, solver) for solver in (base, "smel_admm"))
        row = [one.key[0], f"{one.key[1]:g}%", f"{number(one.theirs)}x"]
        row += [f"{one.ours}{theirs.mark or ours.mark}", number(one.size, 2)]
        row.append("yes" if one.matches else "no" if one.has_direction else "no lead")
        if e.has_faster_baseline:
            faster = e.ratio(*one.key, base, "smel_admm", ("oracle", "paper"))
            row.append(_times(faster, e.cell(*one.key, base, "oracle").mark))
        row += [number(cell.rows.iterations.mean()) for cell in (theirs, ours)]
        rows.append(
            [*row, number(ours.rows.gap_pct.max(), 3), number(ours.rows.violation.max(), 1)]
        )
    header = ["case", "gap", "the paper's speed-up", "ours (95% interval)", "size", "matches"]
    header += ["against a faster IPOPT"] * e.has_faster_baseline
    header += [f"{NAMES[base]}'s iterations", "sMEL-ADMM's iterations"]
    header += ["its worst gap, %", "its worst violation"]
    note = (
        "The size is our speed-up over the paper's. A row matches if its interval is above 1 and "
        "its size within a factor of 2. Iterations are means."
    )
    if e.has_faster_baseline:
        note += " The faster IPOPT may declare its Hessian in blocks, which the authors' does not."
    numeral = published.NUMBERS[e.problem]
    return Table(f"table-{numeral}-rows", f"The rows of Table {numeral}", header, rows, note)


def reached(e: Evidence) -> Table:
    rows = []
    for key in e.rows:
        for solver in published.timings(e.problem)[key]:
            if one := e.cell(*key, solver):
                worst = number(one.rows.gap_pct.max()), number(one.rows.violation.max(), 1)
                row = [key[0], f"{key[1]:g}%", NAMES[solver], one.successes]
                rows.append([*row, number(one.rows.iterations.mean()), *worst])
    header = ["case", "gap", "solver", "passes", "mean iterations", "worst gap, %"]
    numeral, note = published.NUMBERS[e.problem], "These figures do not depend on the machine."
    title = f"What each solver of Table {numeral} reached"
    return Table(f"table-{numeral}-reached", title, [*header, "worst violation"], rows, note)


def _step(e: Evidence, solvers: list[str], stop: str) -> list[str]:
    """Return the speed-up, the iterations, and the share of the solves that pass."""
    ran = [solver for solver in solvers if e.cell(*e.rows[0], solver, stop)]
    if not ran:
        return ["not run", "", ""]
    base, stops = BASELINES[e.problem], (stop if stop == "paper_text" else "paper", stop)
    cells = [e.cell(*key, ran[0], stop) for key in e.rows]
    passes = np.mean([one.passed.mean() for one in cells if one])
    is_cut_off = stop in ("paper", "oracle") and passes < stats.RELIABLE
    ratio = _times(e.mean_ratio(base, ran[0], stops), e.mark(base))
    return [
        "under " * bool(is_cut_off) + ratio,
        number(e.iterations(ran[0], stop)),
        f"{passes:.0%}",
    ]


def steps(evidence: list[Evidence]) -> Table:
    evidence = [e for e in evidence if e.rows]
    is_earlier = any(e.run and e.run.is_in_our_scaling for e in evidence)
    header = ["step"]
    for title, base in ((TITLES[e.problem], NAMES[BASELINES[e.problem]]) for e in evidence):
        header += [f"{title}, over {base}", f"{title}, iterations", f"{title}, passes"]
    rows = [
        [text, *(cell for e in evidence for cell in _step(e, solvers, stop))]
        for text, solvers, stop in (_EARLIER_STEPS if is_earlier else _STEPS)
    ]
    note = (
        "All rows are Algorithm 2 but the last, and each keeps the changes above it, except the "
        "aside. The figures are means over the rows of the paper's table. A solve that fails is "
        "charged the 5,000 iterations that it ran, so its row's speed-up is an upper limit. The "
        "authors' slacks concern entropy alone: their code has b - A x >= 0 where the paper has A "
        "x = s. The baseline is told the optimum, as in their code, but for the aside. There each "
        "side has the loosest tolerance that passes on every calibration instance, as in the "
        "paper's text. The repair comes with a net in single precision and, for entropy, with "
        "tightened limits. leaf.solve is our own loop with the net. It is not told the optimum, "
        "and proves its gap."
    )
    for e in evidence:
        if e.cell(*e.rows[0], "leaf", "native").share_with("learned") == 0:
            note += f" {TITLES[e.problem]} is the exception: there leaf.solve used no net."
        cells = [e.cell(*key, BASELINES[e.problem], "paper_text") for key in e.rows]
        if all(cells) and (passes := np.mean([one.passed.mean() for one in cells])) < 0.995:
            note += f" In the aside, the baseline passes {passes:.0%} on {TITLES[e.problem]}."
    return Table("steps", "From the paper's problem to our solver", header, rows, note)


def is_seed_study(jobs: list[StoredRun]) -> bool:
    """Return whether a sweep repeats sMEL-ADMM by the paper's protocol, with other nets alone."""
    models = [job.settings["model"] | {"seed": 0} for job in jobs]
    shapes = {(*job.settings["solvers"], *job.settings["stops"], job.problem) for job in jobs}
    is_alone = shapes == {("smel_admm", "paper", jobs[0].problem)} and jobs[0].problem in TITLES
    is_varied = len({job.settings["model"]["seed"] for job in jobs}) == len(jobs)
    return is_alone and is_varied and all(model == models[0] for model in models)


def seeds(evidence: list[Evidence], studies: list[list[StoredRun]]) -> Table:
    rows = []
    for e in (e for e in evidence if e.run):
        jobs = [job for own in studies for job in own if e.run and job.name == e.run.name]
        jobs.sort(key=lambda job: job.settings["model"]["seed"])
        for job in jobs:
            own, base = Evidence(e.problem, job), BASELINES[e.problem]
            pairs = [(e.cell(*key, base), own.cell(*key, "smel_admm")) for key in e.rows]
            ratios = [all(pair) and stats.mean_speed_up(*pair) for pair in pairs]
            report, passes = (
                job.model_report(job.manifest["cases"][0], True),
                own.passes("smel_admm"),
            )
            row = [TITLES[e.problem], str(job.settings["model"]["seed"])]
            verdict, first = e.mean_ratio(base, "smel_admm"), Evidence(e.problem, jobs[0])
            share = first.iterations("smel_admm") / own.iterations("smel_admm")
            row += [f"{number(verdict.value * share)}x{e.mark(base)}" if verdict else "not run"]
            row += [_times(reduced(stats.geometric_mean, ratios), e.mark(base))]
            row += [number(own.iterations("smel_admm")), f"{passes.value:.0f}%" if passes else ""]
            rows.append([*row, number(max(report["rms_gradient_error"].values()), 2)])
    header = ["experiment", "training seed", "speed-up, by iterations", "speed-up, as timed"]
    header += ["iterations", "passes, in the worst row"]
    note = (
        "The verdicts' net has seed 0. These runs take up to 100 instances of each row. The nets "
        "have one shape, so the first speed-up is the verdict's, times seed 0's iterations over "
        "this seed's. The second sets this run's times against the baseline's in the main run, "
        "which was at another time. So for seed 0, the two differ by the machine's drift and by "
        "the effect of running with no other solver in turn."
    )
    header += ["held-out error of the gradient"]
    return Table("seeds", "The headline with other training seeds", header, rows, note)


def other_days(e: Evidence) -> Table:
    rows = []
    for key in e.rows:
        row = [key[0], f"{key[1]:g}%"]
        for solver, stop in (
            ("split_admm", "paper"),
            ("smel_admm", "paper"),
            ("smel_admm", "oracle"),
        ):
            base, ours = e.cell(*key, "ipopt", stop), e.cell(*key, solver, stop)
            is_failing = ours and ours.median_ms == np.inf
            row += ["most fail" if is_failing else stats.shown(base, ours)]
            row += [f"{1 - ours.passed.mean():.0%}" if ours else "n/a"]
        rows.append(row)
    header = ["case", "gap"]
    for name in "exact prox", "net", "net, with our improvements":
        header += [f"{name}: median speed-up", f"{name}: days that fail"]
    note = (
        "The paper's site on a year of SimBench profiles, which the paper does not claim, with a "
        "net that is trained on others of those days. The speed-up is in median time over IPOPT's, "
        "where a day that fails within 5,000 iterations counts as infinitely slow."
    )
    return Table("other-days", "Algorithm 2 on other days", header, rows, note)


def builds(runs: list[StoredRun]) -> Table:
    rows = []
    for run in runs:
        for case, solvers in run.manifest.get("builds", {}).items():
            for solver, times in sorted(solvers.items()):
                if len(times) > 1:
                    (first, fastest), (second, slower), *_ = sorted(
                        times.items(), key=lambda b: b[1]
                    )
                    name = stats.label(run, solver.removesuffix(AS_STATED))
                    name += AS_STATED * solver.endswith(AS_STATED)
                    row = [f"{run.name} {case}", name, first, number(fastest)]
                    rows.append([*row, second, number(slower)])
    header = ["case", "baseline", "build used", "its time, ms", "next build", "its time, ms"]
    note = (
        "Each case uses the build that is fastest on three calibration instances. The verdicts use "
        "those marked as stated."
    )
    return Table("builds", "The baselines' builds", header, rows, note)
