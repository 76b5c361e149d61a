"""The paper's quantitative claims, each with a rule that the stored runs decide."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from experiments.problems.referee import MAX_VIOLATION
from experiments.report import paper, stats
from experiments.report.stats import Estimate
from experiments.report.table import Table
from experiments.store import StoredRun

YES, NO, UNTESTED = "reproduced", "not reproduced", "not testable here"
_PAPER_PROBLEMS = ("microgrid", "entropy", "mvee")


class Claim(NamedTuple):
    """It is reproduced if the measurement's whole 95% interval lies in [low, high]."""

    text: str
    measure: str
    estimate: Estimate | None
    low: float = -np.inf
    high: float = np.inf
    obstacle: str = "these runs do not cover it"

    def row(self) -> list[str]:
        limits = [
            f"{sign} {v:g}" for sign, v in ((">=", self.low), ("<=", self.high)) if np.isfinite(v)
        ]
        rule = f"{self.measure} {' and '.join(limits)}".strip()
        if self.estimate is None:
            return [self.text, rule, self.obstacle, UNTESTED]
        low, high = self.estimate.interval
        holds, fails = self.low <= low and high <= self.high, high < self.low or low > self.high
        doubt = "" if holds or fails else "; undecided"
        return [self.text, rule, f"{self.estimate}{doubt}", YES if holds else NO]


class _Evidence:
    def __init__(self, runs: list[StoredRun], sweeps: list[list[StoredRun]]) -> None:
        self.runs = {run.name: run for run in runs if run.settings["data"] is None}
        self.jobs = [job for sweep in sweeps for job in sweep]

    def cell(self, problem: str, case: str, solver: str, gap: float) -> stats.Cell | None:
        run = self.runs.get(problem)
        return (stats.cell(run, case, solver, "oracle", gap) or None) if run else None

    def ratio(
        self,
        problem: str,
        case: str,
        gap: float,
        slow: str,
        fast: str,
        fast_case: str | None = None,
    ) -> Estimate | None:
        """A solver that fails too often gets a speed-up of 0."""
        first, second = (
            self.cell(problem, case, slow, gap),
            self.cell(problem, fast_case or case, fast, gap),
        )
        if (
            first is None
            or second is None
            or (found := stats.speed_up_estimate(first, second)) is None
        ):
            return None
        return found if second.reliable else found.over(np.inf)

    def against_table(self, problem: str, slow: str, fast: str) -> Estimate | None:
        """Return the least, over all rows of the paper's table, of our speed-up over theirs."""
        found = [
            (estimate := self.ratio(problem, *key, slow, fast))
            and estimate.over(row[slow] / row[fast])
            for key, row in paper.timings(problem).items()
        ]
        return _reduce(np.min, found)

    def plateaus(self, solver: str, field: str, problems: tuple[str, ...]) -> Any:
        runs = [self.runs[name] for name in problems if name in self.runs]
        return np.concatenate([[], *(stats.plateaus(run, solver, field) for run in runs)])

    def smel_rows(self, test: Callable[[Any], Any]) -> Estimate | None:
        """Return the percentage of sMEL-ADMM's oracle rows that pass a test."""
        rows = [self.runs[name].rows for name in _PAPER_PROBLEMS if name in self.runs]
        chosen = [r[(r.solver == "smel_admm") & (r.stop == "oracle")] for r in rows]
        # The rows of one instance are not independent, so each instance counts once.
        passed = [test(r).groupby([r.case, r.instance]).all() for r in chosen]
        return _percentage(np.concatenate([[], *passed]))


def _reduce(how: Callable[..., Any], estimates: list[Any]) -> Estimate | None:
    return stats.combine(how, estimates) if estimates and all(estimates) else None


def _percentage(flags: Any) -> Estimate | None:
    return stats.bootstrap(lambda f: 100 * f.mean(axis=-1), flags) if len(flags) else None


def _speed_claims(e: _Evidence) -> Iterator[Claim]:
    best = [
        stats.speed_up_estimate(stats.fastest_baseline(run, case, "oracle", gap), smel)
        for run in e.runs.values()
        for case, gap in paper.shared_rows(run)
        if (smel := stats.cell(run, case, "smel_admm", "oracle", gap)).reliable
    ]
    yield Claim(
        "sMEL-ADMM is up to 10 times faster than the best solvers",
        "largest speed-up over the faster of IPOPT and Clarabel",
        _reduce(np.max, [b for b in best if b]),
        10,
    )
    for text, problem, slow, fast in (
        (
            "Microgrid: sMEL-ADMM is 15 to 35 times faster than IPOPT",
            "microgrid",
            "ipopt",
            "smel_admm",
        ),
        (
            "Microgrid: MEL-ADMM is 1.5 to 2.1 times faster than IPOPT",
            "microgrid",
            "ipopt",
            "mel_admm",
        ),
        (
            "Microgrid: sMEL-ADMM is 10 to 17 times faster than MEL-ADMM",
            "microgrid",
            "mel_admm",
            "smel_admm",
        ),
        (
            "Microgrid: MEL-ADMM is 12 to 14 times faster than ADMM, given a numerical prox",
            "microgrid",
            "admm_numerical",
            "mel_admm",
        ),
        ("Entropy: sMEL-ADMM is 3 to 18 times faster than IPOPT", "entropy", "ipopt", "smel_admm"),
        (
            "MVEE: sMEL-ADMM is 2.4 to 4.4 times faster than Clarabel",
            "mvee",
            "clarabel",
            "smel_admm",
        ),
    ):
        yield Claim(
            text,
            "our speed-up over the paper's, in the worst row,",
            e.against_table(problem, slow, fast),
            1,
        )
    yield Claim(
        "Microgrid: the same 12 to 14 times, if ADMM has the closed-form prox",
        "speed-up at N=96 and 1%",
        e.ratio("microgrid", "N=96", 1, "admm", "mel_admm"),
        12,
    )
    largest = [e.ratio("entropy", "n=10000 m=100", g, "ipopt", "smel_admm") for g in (1, 0.1, 0.01)]
    yield Claim(
        "Entropy n=10000 m=100: over 10 times faster than IPOPT",
        "least speed-up over the three gaps",
        _reduce(np.min, largest),
        10,
    )
    rivals = [e.ratio("entropy", "n=1000 m=100", g, "ipopt", "clarabel") for g in (0.1, 0.01)]
    yield Claim(
        "Entropy n=1000 m=100: Clarabel is faster than IPOPT",
        "least speed-up at 0.1% and 0.01%",
        _reduce(np.min, rivals),
        1,
    )
    spreads = [
        stats.bootstrap(lambda a, b: _spread(a) / _spread(b), *stats.paired(first, second))
        if (first := e.cell("mvee", "m=55", "clarabel", g))
        and (second := e.cell("mvee", "m=55", "smel_admm", g))
        else None
        for g in (1, 0.1)
    ]
    yield Claim(
        "MVEE m=55: sMEL-ADMM's times vary less than Clarabel's",
        "least ratio of interquartile ranges",
        _reduce(np.min, spreads),
        1,
    )
    yield Claim(
        "MVEE: sMEL-ADMM is 4.4 to 7.6 times faster than Mosek",
        "our speed-up over the paper's, in the worst row,",
        e.against_table("mvee", "mosek", "smel_admm"),
        1,
        obstacle="Mosek was not run; it needs a licence",
    )
    yield Claim(
        "Microgrid: sMEL-ADMM is 21 to 50 times faster than MadNLP",
        "none",
        None,
        obstacle="MadNLP needs Julia",
    )


def _spread(times: Any) -> Any:
    low, high = np.quantile(times, [0.25, 0.75], axis=-1, method="nearest")
    return high - low


def _scaling_claims(e: _Evidence) -> Iterator[Claim]:
    for text, solver, low, high in (
        ("IPOPT's time about doubles", "ipopt", 1.5, 2.5),
        ("ADMM's time about doubles", "admm_numerical", 1.5, 2.5),
        ("MEL-ADMM's time less than doubles", "mel_admm", -np.inf, 2),
    ):
        growth = [e.ratio("microgrid", "N=192", g, solver, solver, "N=96") for g in (1, 0.01)]
        yield Claim(
            f"From N=96 to 192, {text}",
            "growth, as a geometric mean over both gaps,",
            _reduce(stats.geometric_mean, growth),
            low,
            high,
        )
    long = e.cell("microgrid", "N=192", "smel_admm", 0.01)
    yield Claim(
        "At N=192, sMEL-ADMM stays near 1 ms (on the paper's machine)",
        "median ms at 0.01%",
        stats.bootstrap(stats.median, long.times) if long else None,
        high=1.3,
    )


def _accuracy_claims(e: _Evidence) -> Iterator[Claim]:
    for solver, name in (("mel_admm", "MEL-ADMM"), ("smel_admm", "sMEL-ADMM")):
        gaps = e.plateaus(solver, "gap_pct", ("microgrid",))
        yield Claim(
            f"Microgrid: {name} levels off near a gap of 0.001%",
            "median best gap of a long run, in %,",
            stats.bootstrap(stats.median, gaps) if len(gaps) else None,
            1e-4,
            1e-2,
        )
    yield Claim(
        "sMEL-ADMM reaches each target gap",
        "% of instances that pass at every target",
        e.smel_rows(lambda r: r.status == "ok"),
        95,
    )
    raw = e.plateaus("smel_admm", "raw_violation", _PAPER_PROBLEMS)
    yield Claim(
        "sMEL-ADMM's own output is feasible",
        "% of unrepaired iterates within 1e-6, when the oracle stops,",
        _percentage(raw <= MAX_VIOLATION),
        95,
    )
    yield Claim(
        "The same, after a repair step",
        "% of instances within 1e-6",
        e.smel_rows(lambda r: r.violation <= MAX_VIOLATION),
        95,
    )
    bounds = [
        b / m["rho"]
        for run in e.runs.values()
        for m in run.manifest["models"].values()
        for b in m["lipschitz"].values()
    ]
    yield Claim(
        "The nets have L <= rho, as the theorem assumes (here training enforces it)",
        "largest proved L / rho, which has no sampling error,",
        Estimate(max(bounds), np.array([max(bounds)])) if bounds else None,
        high=1,
    )
    pairs = [[stats.plateaus(job, s) for s in ("plain_net_admm", "smel_admm")] for job in e.jobs]
    gains = [
        stats.bootstrap(
            lambda a, b: stats.median(a.clip(1e-6, 100)) / stats.median(b.clip(1e-6, 100)), *pair
        )
        for pair in pairs
        if len(pair[0]) == len(pair[1]) > 0
    ]
    yield Claim(
        "Learning the envelope needs less data than learning the prox",
        "plain net's best gap / the ICNN's, geometric mean over net and data sizes,",
        _reduce(stats.geometric_mean, gains),
        1,
    )
    yield Claim(
        "Microgrid: J* is 36479.1 (N=96) and 73117.5 (N=192)",
        "none",
        None,
        obstacle="the paper's series are not available",
    )


def table(runs: list[StoredRun], sweeps: list[list[StoredRun]]) -> Table:
    evidence = _Evidence(runs, sweeps)
    groups = (_speed_claims, _scaling_claims, _accuracy_claims)
    return Table(
        "claims",
        "The paper's claims",
        ["the paper's claim", "rule", "our measurement (95% interval)", "verdict"],
        [claim.row() for group in groups for claim in group(evidence)],
        "A claim is reproduced if its whole bootstrap interval meets the rule. Where only a part "
        "does, it is marked undecided: these runs neither confirm nor refute it. Speed-ups are "
        "ratios of median times, under oracle stopping; the faster solver needs 95% success.",
    )
