"""The paper's three timing tables beside ours, and the steps from its algorithm to ours."""

import numpy as np

from experiments.report import run_tables, stats
from experiments.report.paper import published
from experiments.report.paper.evidence import Evidence
from experiments.report.paper.published import BASELINES, NAMES, TITLES
from experiments.report.stats import Cell, Estimate
from experiments.report.table import Table, number
from experiments.store import StoredRun

_PROTOCOLS = {"paper": "ours, by its protocol", "oracle": "ours, with our improvements"}
_STEPS = (
    ("as the paper states it", "smel_admm", "paper"),
    ("with our start", "smel_admm_unrepaired", "oracle"),
    ("with our repair", "smel_admm", "oracle"),
    ("with the closed-form prox for the net", "split_admm", "oracle"),
    ("leaf.solve", "leaf", "native"),
)


def _times(ratio: Estimate | None) -> str:
    return f"{number(ratio.value)}x" if ratio else "not run"


def _mean(cell: Cell, with_deviation: bool) -> str:
    times = cell.rows.time_ms.dropna()
    if times.empty:
        return "not run"
    text = number(times.mean()) + "*" * (not cell.passed.all())
    return f"{text} ± {number(times.std(ddof=0), 2)}" if with_deviation else text


def timing(e: Evidence) -> Table:
    assert e.run is not None
    means, deviations = (published.timings(e.problem, column) for column in ("mean_ms", "sd_ms"))
    solvers, base = list(means[e.rows[0]]), BASELINES[e.problem]
    ran = [s for s in solvers if any(e.cell(*key, s) for key in e.rows)]
    stops = [stop for stop in _PROTOCOLS if stop in e.run.settings["stops"]]
    rows, misses = [], []
    for key in e.rows:
        spreads = [f" ± {sd:g}" if np.isfinite(sd) else "" for sd in deviations[key].values()]
        row = [key[0], f"{key[1]:g}%", f"{len(e.cell(*key, 'smel_admm').rows):,}"]
        row += [f"{ms:g}{spread}" for ms, spread in zip(means[key].values(), spreads, strict=True)]
        row.append(f"{number(means[key][base] / means[key]['smel_admm'])}x")
        for stop in stops:
            cells = {s: e.cell(*key, s, stop) for s in (*ran, base, "smel_admm")}
            row += [_mean(cells[s], any(spreads)) for s in ran]
            row.append(_times(stats.mean_speed_up(cells[base], cells["smel_admm"])))
            misses += [
                f"{NAMES[s]} passes {one.successes} at {key[0]}, {key[1]:g}%, stop={stop}."
                for s, one in cells.items()
                if not one.passed.all()
            ]
        rows.append(row)
    notes = [
        f"The speed-up is sMEL-ADMM's over {NAMES[base]}. The paper's times are from Julia on an "
        "Apple M4 Pro, so only ratios compare. With our improvements, the loops get our start and "
        "repair, and the baselines get the repair for free."
    ]
    notes += ["A mean with * charges each failure the time that it ran.", *misses] * bool(misses)
    if e.problem == "microgrid" and not e.run.settings.get("dataset"):
        notes.insert(
            0, "Ours are on SimBench days, not the paper's series, and so give no verdict."
        )
    ours = [*map(NAMES.__getitem__, ran), "speed-up"]
    groups = [
        ("", 3),
        ("the paper's", len(solvers) + 1),
        *((_PROTOCOLS[s], len(ours)) for s in stops),
    ]
    numeral = published.NUMBERS[e.problem]
    return Table(
        f"table-{numeral}",
        f"Table {numeral}. {TITLES[e.problem]}: mean time in ms",
        [
            "case",
            "gap",
            "instances",
            *map(NAMES.__getitem__, solvers),
            "speed-up",
            *ours * len(stops),
        ],
        rows,
        " ".join(notes + run_tables.remarks(e.run, solvers)),
        tuple(groups),
    )


def steps(evidence: list[Evidence]) -> Table:
    header, rows = ["sMEL-ADMM"], [[text] for text, *_ in _STEPS]
    for e in (e for e in evidence if e.rows):
        base = BASELINES[e.problem]
        header += [f"{TITLES[e.problem]}, over {NAMES[base]}", f"{TITLES[e.problem]}, iterations"]
        for row, (_, solver, stop) in zip(rows, _STEPS, strict=True):
            cells = [e.cell(*key, solver, stop) for key in e.rows]
            counts = [one.rows.iterations.mean() for one in cells if one]
            row.append(_times(e.mean_ratio(base, solver, stop)))
            row.append(number(stats.geometric_mean(counts)) if counts else "")
    note = (
        "Each row keeps the changes above it. The baseline runs by the paper's protocol "
        "throughout, and the figures are geometric means over the rows of the paper's table. The "
        "repair comes with a net in single precision and, for entropy, with tightened limits. "
        "leaf.solve is our own loop with the net. Unlike the others it is not told the optimum, "
        "and proves its gap."
    )
    for e in evidence:
        if e.rows and e.cell(*e.rows[0], "leaf", "native").share_with("learned") == 0:
            note += f" {TITLES[e.problem]} is the exception: there leaf.solve used no net."
    return Table("steps", "From the paper's algorithm to ours", header, rows, note)


def other_days(e: Evidence) -> Table:
    rows = []
    for key in e.rows:
        row = [key[0], f"{key[1]:g}%"]
        for stop in _PROTOCOLS:
            base, ours = (e.cell(*key, solver, stop) for solver in ("ipopt", "smel_admm"))
            row += [ours.successes, _times(stats.mean_speed_up(base, ours))]
        rows.append(row)
    header = ["case", "gap", "days that pass, as stated", "speed-up over IPOPT, as stated"]
    header += ["days that pass, improved", "speed-up over IPOPT, improved"]
    note = (
        "The paper's site on a year of SimBench profiles, which the paper does not claim. A day "
        "that fails is charged the time of the 5,000 iterations that it ran."
    )
    return Table("other-days", "sMEL-ADMM on other days", header, rows, note)


def builds(runs: list[StoredRun]) -> Table:
    rows = []
    for run in runs:
        for case, solvers in run.manifest.get("builds", {}).items():
            for solver, times in sorted(solvers.items()):
                if len(times) > 1:
                    (first, fastest), (second, slower), *_ = sorted(
                        times.items(), key=lambda b: b[1]
                    )
                    row = [f"{run.name} {case}", stats.label(run, solver), first, number(fastest)]
                    rows.append([*row, second, number(slower)])
    header = ["case", "baseline", "build used", "its time, ms", "other build", "its time, ms"]
    note = "Each case uses the build that is faster on three calibration instances."
    return Table("builds", "The baselines' builds", header, rows, note)
