"""The paper's quantitative claims, each beside our measurement, with a rule that decides it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from experiments.report import data_need, paper, stats
from experiments.report.evidence import Evidence, exactly, reduced
from experiments.report.stats import Estimate
from experiments.report.table import Table, number

YES, NO, UNDECIDED, UNTESTED = "reproduced", "not reproduced", "undecided", "not testable here"
_OBSTACLES = {"mosek": "not run: it needs a licence", "madnlp": "not run: it needs libMad"}
_PEERS = {"ipopt": "IPOPT", "clarabel": "Clarabel", "scs": "SCS", "mosek": "Mosek"}
_TITLES = {"microgrid": "Microgrid", "entropy": "Entropy", "mvee": "MVEE"}


class Claim(NamedTuple):
    """It is reproduced if our whole 95% interval lies in [low, high], and refuted if none does."""

    text: str
    theirs: str
    estimate: Estimate | None
    low: float = -np.inf
    high: float = np.inf
    unit: str = "x"
    detail: str = ""
    obstacle: str = "these runs do not cover it"
    digits: int = 3
    #: For a claim on sMEL-ADMM's speed: the same claim, for the loop without our repair.
    unrepaired: "Claim | None" = None

    @property
    def verdict(self) -> str:
        if self.estimate is None:
            return UNTESTED
        low, high = self.estimate.interval
        if self.low <= low and high <= self.high:
            return YES
        return NO if high < self.low or low > self.high else UNDECIDED

    def row(self) -> list[str]:
        low, high = (self._shown(limit) for limit in (self.low, self.high))
        rule = f"at least {low}" if self.high == np.inf else f"{low} to {high}"
        rule = f"at most {high}" if self.low == -np.inf else rule
        ours = self.measurement()
        if self.unrepaired is not None:
            ours = f"With our repair: {ours}. Without: {self.unrepaired.measurement()}"
        return [self.text, self.theirs, ours, rule, self.both_verdicts()]

    def both_verdicts(self) -> str:
        if self.unrepaired is None or self.unrepaired.verdict == self.verdict:
            return self.verdict
        return f"{self.verdict} with our repair; {self.unrepaired.verdict} without it"

    def measurement(self) -> str:
        if self.estimate is None:
            return self.obstacle
        ends = dict.fromkeys(number(end, self.digits) for end in self.estimate.interval)
        interval = f" ({' to '.join(ends)})" * (len(ends) > 1)
        return f"{self._shown(self.estimate.value)}{interval}{self.detail}"

    def _shown(self, value: float) -> str:
        return f"{value:.2f}" if self.unit == "$" else f"{number(value, self.digits)}{self.unit}"


def _span(values: Any) -> str:
    return f"; rows {number(min(values))}x to {number(max(values))}x"


def _table_claim(e: Evidence, problem: str, slow: str, fast: str) -> Claim:
    theirs = [row[slow] / row[fast] for row in paper.timings(problem).values()]
    ours = e.table_ratios(problem, slow, fast)
    return Claim(
        f"{_TITLES[problem]}: {paper.NAMES[fast]} is faster than {paper.NAMES[slow]}",
        f"{number(stats.geometric_mean(theirs))}x{_span(theirs)}",
        reduced(stats.geometric_mean, ours),
        low=min(theirs),
        detail=_span([one.value for one in ours if one] or [np.nan]),
        obstacle=_OBSTACLES.get(slow, "these runs do not cover every row"),
    )


def best_row(e: Evidence) -> Claim:
    """Take each row's lead over the fastest general solver that it has, and then the best row."""
    rows = []
    for problem in sorted(e.runs.keys() & _TITLES.keys()):
        for key in paper.shared_rows(e.runs[problem]):
            over = {
                name: e.ratio(problem, *key, peer, "smel_admm") for peer, name in _PEERS.items()
            }
            if ran := {name: one for name, one in over.items() if one}:
                rows.append((stats.combine(np.min, list(ran.values())), problem, key, list(ran)))
    text = "sMEL-ADMM is up to an order of magnitude faster than the best solvers"
    if not rows:
        return Claim(text, "up to 10x", None, 10)
    lead, problem, (case, gap), names = max(rows, key=lambda row: row[0].value)
    detail = f"; the best row, {problem} {case} at {gap:g}%, over the fastest of {', '.join(names)}"
    return Claim(text, "up to 10x", lead, 10, detail=detail)


def _general_claims(e: Evidence) -> Iterator[Claim]:
    yield best_row(e)
    text, studies = (
        "Learning the envelope needs less data than learning the prox",
        data_need.studies(e.jobs),
    )
    for name, study in studies.items():
        detail = (
            f"; a plain net's gap over the ICNN's, at {study[0][0]} samples, over training seeds"
        )
        yield Claim(f"{text}: {name}", "no figure", data_need.advantage(study), 1, detail=detail)
    if not studies:
        yield Claim(text, "no figure", None, 1, obstacle="needs +ablation=data")
    for problem, title in _TITLES.items():
        text = f"{title}: sMEL-ADMM's own output, with no repair, is feasible and within the gap"
        passes = e.passes(problem, "smel_admm_unrepaired")
        yield Claim(text, "always", passes, 95, unit="%", detail=" of instances")


def _microgrid_claims(e: Evidence) -> Iterator[Claim]:
    run = e.runs.get("microgrid")
    optima = run.manifest["exhibits"].get("optima", {}) if run else {}
    for case, theirs in paper.OPTIMA.items():
        ours = exactly(optima[case]) if case in optima else None
        limits, obstacle = (theirs - 0.05, theirs + 0.05), "needs the paper's data"
        yield Claim(
            f"Microgrid: J* at {case}, in $", f"{theirs}", ours, *limits, "$", "", obstacle, 9
        )
    yield _table_claim(e, "microgrid", "ipopt", "mel_admm")
    yield _table_claim(e, "microgrid", "admm_numerical", "mel_admm")
    for slow in "ipopt", "madnlp", "mel_admm":
        yield _table_claim(e, "microgrid", slow, "smel_admm")
    if wider := e.on_simbench():  # MEL-ADMM's time depends on the day far more than the others'
        text = "The same, on SimBench days in place of the paper's two instances"
        yield _table_claim(wider, "microgrid", "mel_admm", "smel_admm")._replace(text=text)

    times = paper.timings("microgrid")
    for solver, text, low, high in (
        ("ipopt", "about doubles", 1.5, 2.5),
        ("admm_numerical", "about doubles", 1.5, 2.5),
        ("mel_admm", "less than doubles", -np.inf, 2),
    ):
        growth = [times["N=192", gap][solver] / times["N=96", gap][solver] for gap in (1, 0.01)]
        measured = [e.ratio("microgrid", "N=192", gap, solver, solver, "N=96") for gap in (1, 0.01)]
        text = f"Microgrid: from N=96 to 192, {paper.NAMES[solver]}'s time {text}"
        figure = f"{number(stats.geometric_mean(growth))}x"
        yield Claim(text, figure, reduced(stats.geometric_mean, measured), low, high)
    longest = e.cell("microgrid", "N=192", "smel_admm", 0.01)
    mean = longest and stats.bootstrap(lambda times: times.mean(axis=-1), longest.times)
    text = "Microgrid: at N=192 and 0.01%, sMEL-ADMM stays near a millisecond"
    yield Claim(text, "1.3 ms, on its machine", mean or None, high=1.3, unit=" ms")
    for solver in "mel_admm", "smel_admm":
        gaps = stats.plateaus(run, solver) if run else []
        level = stats.bootstrap(stats.median, gaps) if len(gaps) else None
        text = f"Microgrid: {paper.NAMES[solver]}'s gap levels off"
        yield Claim(text, "near 0.001%", level, 1e-4, 1e-2, "%")


def _entropy_claims(e: Evidence) -> Iterator[Claim]:
    yield _table_claim(e, "entropy", "ipopt", "smel_admm")
    largest = {k: v for k, v in paper.timings("entropy").items() if k[0] == "n=10000 m=100"}
    theirs = min(row["ipopt"] / row["smel_admm"] for row in largest.values())
    ours = reduced(np.min, [e.ratio("entropy", *key, "ipopt", "smel_admm") for key in largest])
    text = "Entropy, n=10000 m=100: over ten times faster than IPOPT at every gap"
    yield Claim(text, f"{number(theirs)}x at the least", ours, 10)
    cells = [
        [e.cell("entropy", "n=1000 m=100", s, gap) for s in ("ipopt", "clarabel")]
        for gap in (0.1, 0.01)
    ]
    medians = [slow and fast and stats.speed_up_estimate(slow, fast) for slow, fast in cells]
    text = "Entropy, n=1000 m=100: Clarabel's median is below IPOPT's"
    yield Claim(text, "a box plot", reduced(np.min, medians), 1, detail=" at the least")


def _mvee_claims(e: Evidence) -> Iterator[Claim]:
    yield _table_claim(e, "mvee", "clarabel", "smel_admm")
    yield _table_claim(e, "mvee", "mosek", "smel_admm")

    def spread(times: Any) -> Any:
        return np.ptp(np.quantile(times, [0.25, 0.75], axis=-1, method="nearest"), axis=0)

    cells = [
        [e.cell("mvee", "m=55", s, gap) for s in ("clarabel", "smel_admm")] for gap in (1, 0.1)
    ]
    ratios = [
        wide
        and narrow
        and stats.bootstrap(lambda a, b: spread(a) / spread(b), *stats.paired(wide, narrow))
        for wide, narrow in cells
    ]
    text = "MVEE, m=55: sMEL-ADMM's interquartile range is narrower than Clarabel's"
    yield Claim(text, "a box plot", reduced(np.min, ratios), 1, detail=" at the least")


def _paired(claim: Claim, bare: Claim) -> Claim:
    """A claim rests on sMEL-ADMM's time if it changes when our repair is taken away."""
    is_changed = claim.estimate is not None and claim.measurement() != bare.measurement()
    return claim._replace(unrepaired=bare) if is_changed else claim


def all_claims(evidence: Evidence) -> list[Claim]:
    groups = _general_claims, _microgrid_claims, _entropy_claims, _mvee_claims
    both = ([c for group in groups for c in group(e)] for e in (evidence, evidence.unrepaired()))
    return list(map(_paired, *both))


def brief(evidence: Evidence) -> Table:
    """Return one row for each of the paper's three experiments."""
    rows = []
    for problem, base in paper.BASELINES.items():
        both = (
            _table_claim(e, problem, base, "smel_admm") for e in (evidence, evidence.unrepaired())
        )
        claim, bare = both
        if claim.estimate and bare.estimate:
            figures = (f"{number(one.value)}x" for one in (claim.estimate, bare.estimate))
            theirs, verdict = claim.theirs.partition(";")[0], _paired(claim, bare).both_verdicts()
            rows.append([_TITLES[problem], paper.NAMES[base], theirs, *figures, verdict])
    header = ["experiment", "sMEL-ADMM against", "the paper's speed-up", "ours, with our repair"]
    return Table("brief", "Does the paper hold?", [*header, "ours, without it", "verdict"], rows)


def table(evidence: Evidence) -> Table:
    data = (
        "the paper's own two instances"
        if evidence.has_paper_data
        else "SimBench days, as the paper's data was not run"
    )
    return Table(
        "claims",
        "The paper's claims",
        [
            "the paper's claim",
            "the paper's figure",
            "our measurement (95% interval)",
            "rule",
            "verdict",
        ],
        [claim.row() for claim in all_claims(evidence)],
        "A claim is reproduced if our whole bootstrap interval meets the rule, not reproduced if "
        "none of it does, and else undecided. Speed-ups are ratios of mean times under oracle "
        "stopping, as in the paper. For a table of the paper's, the figure is the geometric mean "
        "over its rows, and must reach the least of the paper's rows. ADMM is the paper's, with a "
        "numerical prox. Our repair makes an early iterate feasible, and the paper has none. "
        "Without it the loop must wait until its own iterate passes our test of feasibility, at "
        "1e-6, and that wait is what parts the two verdicts where they differ. The "
        f"microgrid is judged on {data}.",
    )


def verdicts(claims: Table) -> Table:
    """Return the claims and their verdicts alone, which fit a terminal."""
    rows = [[row[0], row[-1]] for row in claims.rows]
    note = "tables/claims.md has each measurement, and the rule that decides it."
    return Table("verdicts", claims.title, [claims.header[0], claims.header[-1]], rows, note)
