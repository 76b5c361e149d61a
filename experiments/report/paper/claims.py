"""Every claim of the paper's experiments, beside our measurement."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from experiments.report import stats
from experiments.report.paper import published
from experiments.report.paper.evidence import FACTOR, Evidence, reduced
from experiments.report.paper.published import NAMES, TITLES
from experiments.report.paper.verdicts import (
    BY_LESS,
    FAILS,
    NO_VERDICT,
    Claim,
    excused,
    lead,
    on_mel_admm,
    speed,
)
from experiments.report.run_tables import OUR_SCALING
from experiments.report.table import Table, number

_PROJECTION = "The authors project with Gurobi, and we with a splitting of our own."
_PROX = "Their ADMM's prox is an IPOPT solve, and ours a Clarabel solve."
_TIE = 1.01
_FIGURE_5 = "n=1000 m=100", (0.1, 0.01)


def _feasible(e: Evidence) -> Claim:
    text = f"{TITLES[e.problem]}: sMEL-ADMM's output is feasible and within the gap"
    rules, note = (((100, 100), (100 * stats.RELIABLE, 100)), "Of the instances, in the worst row.")
    return Claim(text, "always", e.passes("smel_admm"), *rules, "%", note)


def _gap_at(trace: list[list[float]], time_ms: float) -> float:
    times, gaps = np.transpose(trace)
    return gaps[np.maximum.accumulate(times) <= time_ms].min(initial=np.inf)


def _level(e: Evidence, solver: str) -> Claim:
    """Figure 3 spans IPOPT's run. A gap is level if it does not halve in the second half."""
    text = f"Microgrid: {NAMES[solver]}'s gap levels off while IPOPT's goes on falling"
    claim = Claim(text, "near 0.001%", None, (1e-4, 1e-2), unit="%", digits=2)
    traces = e.run.manifest["exhibits"].get("traces", {}) if e.run else {}
    if e.run is None or not {"ipopt", solver} <= traces.keys():
        return claim
    end_ms = max(time_ms for time_ms, _ in traces["ipopt"])
    halfway, last = (_gap_at(traces[solver], share * end_ms) for share in (0.5, 1))
    note = (
        f"On the paper's own instance, IPOPT ends after {number(end_ms, 2)} ms. Halfway there, "
        f"this gap is {number(halfway, 2)}%."
    )
    if exact := traces.get({"mel_admm": "admm", "smel_admm": "split_admm"}[solver]):
        note += f" At that end, the exact prox is at {number(_gap_at(exact, end_ms), 2)}%."
    if len(long_runs := stats.plateaus(e.run, solver)):
        note += f" A far longer run ends at a median of {number(np.median(long_runs), 2)}%."
    decided = "" if last > halfway / 2 else FAILS
    return claim._replace(estimate=stats.exactly(last), note=note, decided=decided)


def _microgrid(e: Evidence) -> Iterator[Claim]:
    exhibits = e.run.manifest["exhibits"] if e.run else {}
    optima = exhibits.get("optima", {})
    for case, theirs in published.OPTIMA.items():
        ours = stats.exactly(optima[case]) if case in optima else None
        text = f"Microgrid: the optimal cost at {case}, in $"
        yield Claim(text, str(theirs), ours, (theirs - 0.05, theirs + 0.05), unit="$")
    feasible = _feasible(e)
    yield feasible._replace(note=f"{feasible.note} That covers the limits that Figure 4 shows.")
    yield speed(e, "ipopt", "smel_admm")
    yield speed(e, "madnlp", "smel_admm")
    for slow, fast in ("mel_admm", "smel_admm"), ("ipopt", "mel_admm"), ("madnlp", "mel_admm"):
        yield on_mel_admm(e, speed(e, slow, fast, _PROJECTION))
    yield speed(e, "admm_numerical", "mel_admm", _PROX)

    times, deviations = (published.timings("microgrid", column) for column in ("mean_ms", "sd_ms"))
    for solver, text, rule, note in (
        ("ipopt", "about doubles", (1.5, 2.5), ""),
        ("madnlp", "about doubles", (1.5, 2.5), ""),
        ("admm_numerical", "about doubles", (1.5, 2.5), _PROX),
        ("mel_admm", "less than doubles", (0, 2), _PROJECTION),
    ):
        growth = [times["N=192", gap][solver] / times["N=96", gap][solver] for gap in (1, 0.01)]
        cells = [[e.cell(case, gap, solver) for case in ("N=192", "N=96")] for gap in (1, 0.01)]
        ours = reduced(
            stats.geometric_mean, [all(two) and stats.unpaired_ratio(*two) for two in cells]
        )
        if ours:
            steps = [
                long.rows.iterations.mean() / day.rows.iterations.mean() for long, day in cells
            ]
            note = f"Its iterations grow {number(stats.geometric_mean(steps), 2)} times. {note}"
        text = f"Microgrid: from N=96 to 192, {NAMES[solver]}'s time {text}"
        theirs_text, unit = f"{number(stats.geometric_mean(growth))}x", f"x{e.mark(solver)}"
        claim = Claim(text, theirs_text, ours, rule, unit=unit, note=note.strip())
        yield on_mel_admm(e, claim) if solver == "mel_admm" else claim

    longest = e.cell("N=192", 0.01, "smel_admm")
    mean = stats.bootstrap(lambda ms: ms.mean(axis=-1), longest.rows.time_ms) if longest else None
    text = "Microgrid: at N=192 and 0.01%, sMEL-ADMM stays near a millisecond"
    yield Claim(text, "1.3 ms", mean, (0, 1.3), (0, 2.6), " ms", "The machines differ.")

    def spread(ms: Any) -> Any:
        return 100 * ms.std(axis=-1) / ms.mean(axis=-1)

    most = max(100 * deviations[key]["smel_admm"] / times[key]["smel_admm"] for key in times)
    own = [e.cell(*key, "smel_admm") for key in e.rows]
    ours = reduced(np.max, [one and stats.bootstrap(spread, one.rows.time_ms) for one in own])
    text = "Microgrid: sMEL-ADMM's time is stable"
    note = "The deviation over the mean in the worst row, with our machine's noise."
    if ours:
        steps = [spread(one.rows.iterations.to_numpy()) for one in own]
        note += f" That of the iterations is {number(max(steps), 2)}%."
    yield Claim(text, f"{number(most)}%", ours, (0, most), (0, 2 * most), "%", note)
    yield _level(e, "mel_admm")
    yield _level(e, "smel_admm")
    trace = exhibits.get("traces", {}).get("ipopt")
    ours = stats.exactly(_gap_at(trace, np.inf)) if trace else None
    text = "Microgrid: IPOPT goes on to a gap below 0.0001%"
    yield Claim(text, "Figure 3", ours, (0, 1e-4), unit="%", digits=2)


def _entropy(e: Evidence) -> Iterator[Claim]:
    yield _feasible(e)
    note = "Most of the loop's time is in the net's activations, which our code vectorises."
    if e.has_faster_baseline and (
        faster := e.mean_ratio("ipopt", "smel_admm", ("oracle", "paper"))
    ):
        note += f" Against IPOPT with its Hessian in blocks, it is {number(faster.value)}x."
    yield speed(e, "ipopt", "smel_admm", note)
    largest = {k: v for k, v in published.timings("entropy").items() if k[0] == "n=10000 m=100"}
    theirs = min(row["ipopt"] / row["smel_admm"] for row in largest.values())
    ours = reduced(np.min, [e.ratio(*key, "ipopt", "smel_admm") for key in largest])
    text = "Entropy, n=10000 m=100: sMEL-ADMM is over ten times faster than IPOPT at every gap"
    unit = f"x{e.mark('ipopt')}"
    yield Claim(text, f"{number(theirs)}x", ours, (10, FACTOR * theirs), (1, np.inf), unit)

    case, gaps = _FIGURE_5

    def medians(slow: str, fast: str, how: Any) -> Any:
        cells = [[e.cell(case, gap, s) for s in (slow, fast)] for gap in gaps]
        return reduced(how, [all(two) and stats.speed_up_estimate(*two) for two in cells])

    pairs = [(slow, "smel_admm") for slow in ("ipopt", "madnlp", "clarabel")]
    for slow, fast in *pairs, ("ipopt", "clarabel"), ("madnlp", "clarabel"):
        text = f"Entropy, {case}: {NAMES[fast]}'s median is below {NAMES[slow]}'s"
        yield lead(text, "Figure 5", medians(slow, fast, np.min), unit=f"x{e.mark(slow)}")
    text = f"Entropy, {case}: IPOPT's and MadNLP's medians are comparable"
    ours = medians("ipopt", "madnlp", stats.geometric_mean)
    yield Claim(
        text, "Figure 5", ours, (1 / FACTOR, FACTOR), unit=unit, note="IPOPT's over MadNLP's."
    )
    cells = [[e.cell(case, gap, solver) for gap in gaps[::-1]] for solver in NAMES]
    ours = reduced(np.min, [stats.mean_speed_up(*two) for two in cells if all(two)])
    note = "The mean time at 0.01% over that at 0.1%, for the solver that it slows least."
    text = f"Entropy, {case}: a tighter gap costs every solver more"
    claim = lead(text, "Figure 5", ours, note=note)
    # A solver that is told the optimum never needs fewer iterations, so a tie counts against.
    tied = [
        name
        for name, two in zip(NAMES.values(), cells, strict=True)
        if all(two) and two[0].rows.iterations.mean() < _TIE * two[1].rows.iterations.mean()
    ]
    if tied:
        note += f" It adds under 1% to the iterations of {' and '.join(tied)}."
        claim = claim._replace(
            note=note, decided=BY_LESS if len(tied) < sum(map(all, cells)) else FAILS
        )
    yield claim


def _mvee(e: Evidence) -> Iterator[Claim]:
    yield _feasible(e)
    note = (
        "Their code does not test feasibility, which takes most of our iterations. It also takes "
        "the gap on log det and draws points in an ellipsoid; in all three we follow the paper."
    )
    yield speed(e, "clarabel", "smel_admm", note)
    yield speed(e, "mosek", "smel_admm")
    keys = [(gap, solver) for gap in (1, 0.1) for solver in NAMES]
    cells = [[e.cell(case, *key) for case in ("m=75", "m=55")] for key in keys]
    ours = reduced(np.min, [stats.unpaired_ratio(*two) for two in cells if all(two)])
    note = "The mean time at m=75 over that at 55, for the solver and gap that it slows least."
    yield lead("MVEE: more points cost every solver more", "Table IV", ours, note=note)

    def narrower(wide: Any, narrow: Any) -> Any:
        quartiles = np.quantile([wide, narrow], [0.25, 0.75], axis=-1, method="nearest")
        return np.divide(*np.ptp(quartiles, axis=0))

    for peer in "clarabel", "mosek":
        cells = [[e.cell("m=55", gap, s) for s in (peer, "smel_admm")] for gap in (1, 0.1)]
        ratios = [all(two) and stats.bootstrap(narrower, *stats.paired(*two)) for two in cells]
        text = f"MVEE, m=55: sMEL-ADMM's interquartile range is narrower than {NAMES[peer]}'s"
        yield lead(text, "Figure 6", reduced(np.min, ratios))


def best_row(evidence: list[Evidence]) -> Claim:
    """Take each row's lead over the fastest of the solvers that its own table compares with."""
    text, rows = "sMEL-ADMM is up to an order of magnitude faster than the best solvers", []
    for e in evidence:
        for key in e.rows:
            times = published.timings(e.problem)[key]
            peers = [name for name in times if "admm" not in name]
            leads = [(e.ratio(*key, peer, "smel_admm"), peer) for peer in peers]
            if ran := [(ours, peer) for ours, peer in leads if ours]:
                theirs = min(times[peer] for peer in peers) / times["smel_admm"]
                rows.append((*min(ran, key=lambda pair: pair[0].value), theirs, e, key))
    if not rows:
        return lead(text, "10x", None, 10)
    ours, peer, _, e, (case, gap) = max(rows, key=lambda row: row[0].value)
    theirs = max(row[2] for row in rows)
    note = (
        f"Our best row is {e.problem} {case} at {gap:g}%, over {NAMES[peer]}. Of {len(rows)} rows, "
        f"{sum(row[0].value >= 10 for row in rows)} reach 10x, and in the paper "
        f"{sum(row[2] >= 10 for row in rows)}."
    )
    figure, rule = f"10x; its best row is {number(theirs)}x", (10, max(10, FACTOR * theirs))
    return Claim(text, figure, ours, rule, (1, np.inf), f"x{e.mark(peer)}", note)


def _in_our_scaling(evidence: list[Evidence]) -> bool:
    return any(e.run and e.run.is_in_our_scaling for e in evidence)


def table(evidence: list[Evidence], general: list[Claim]) -> Table:
    """`general` has the claims on the method as a whole."""
    of_problem = {"microgrid": _microgrid, "entropy": _entropy, "mvee": _mvee}
    found = [*general, *(claim for e in evidence for claim in of_problem[e.problem](e))]
    for e in (e for e in evidence if e.has_poor_fit):
        found = [excused(c) if c.text.startswith(TITLES[e.problem]) else c for c in found]
    if _in_our_scaling(evidence):
        on_loops = [
            c.estimate and ("ADMM" in c.text or k < len(general)) for k, c in enumerate(found)
        ]
        found = [
            c._replace(decided=NO_VERDICT) if on else c
            for c, on in zip(found, on_loops, strict=True)
        ]
    header = ["the paper's claim", "the paper's figure", "ours", "95% interval", "it holds at"]
    note = (
        "Every figure of ours is from stop=paper. A speed-up is a ratio of mean times, as a "
        "geometric mean over the rows of the paper's table. A row has the direction if its "
        "interval is above 1, and matches if it is also within a factor of 2 of the paper's. A "
        "table holds if every row has the direction and its mean is within that factor, and "
        "otherwise by more or by less. It does not hold if a row's order is reversed, or if over "
        "5% of a row's instances fail. Another claim holds by less if a time or its spread is "
        "within twice the paper's. A claim is undecided if its bootstrap interval leaves open "
        "whether it holds at all. Two sizes run one after the other, so their ratio resamples "
        "stretches of time."
    )
    rows = [claim.row() for claim in found]
    return Table("claims", "The paper's claims", [*header, "verdict", "note"], rows, note)


def brief(evidence: list[Evidence]) -> Table:
    """Return one row for each of the paper's experiments."""
    rows = []
    for e in evidence:
        base = published.BASELINES[e.problem]
        claim, compared = speed(e, base, "smel_admm"), e.compared(base, "smel_admm")
        claim = excused(claim) if e.has_poor_fit else claim
        ours = claim.shown(claim.estimate.value) if claim.estimate else ""
        faster = e.has_faster_baseline and e.mean_ratio(base, "smel_admm", ("oracle", "paper"))
        matching = f"{sum(row.matches for row in compared)} of {len(compared)}" * bool(compared)
        row = [f"{TITLES[e.problem]}, Table {published.NUMBERS[e.problem]}", NAMES[base]]
        row += [claim.theirs, ours, f"{number(faster.value)}x" if faster else ""]
        rows.append([*row, matching, claim.verdict])
    header = ["experiment", "sMEL-ADMM against", "the paper's speed-up", "ours, by its protocol"]
    header += ["against a faster IPOPT", "rows that match", "verdict"]
    note = OUR_SCALING * _in_our_scaling(evidence)
    return Table("brief", "The speed of sMEL-ADMM", header, rows, note)


def verdicts(claims: Table) -> Table:
    """Return the claims and their verdicts alone, which fit a terminal."""
    rows = [[row[0], row[-2]] for row in claims.rows]
    note = "tables/claims.md has each measurement, and the rule that decides it."
    return Table(claims.name, claims.title, [claims.header[0], "verdict"], rows, note)
