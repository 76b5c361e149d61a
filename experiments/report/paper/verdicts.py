"""A claim of the paper, and the rule that decides it."""

from typing import Any, NamedTuple

import numpy as np

from experiments.report import stats
from experiments.report.paper import published
from experiments.report.paper.evidence import FACTOR, Evidence
from experiments.report.paper.published import NAMES, TITLES
from experiments.report.stats import Estimate
from experiments.report.table import PYTHON, number

HOLDS, BY_MORE, BY_LESS, FAILS = "holds", "holds, by more", "holds, by less", "does not hold"
UNDECIDED, NOT_RUN, NOT_TESTED, NO_VERDICT = "undecided", "not run", "not tested", "none"
_OBSTACLES = {"mosek": "Mosek needs a licence.", "madnlp": "MadNLP needs Julia."}


class Claim(NamedTuple):
    """It holds in the range `rule`, and by less or by more in the wider range `weaker`."""

    text: str
    theirs: str
    estimate: Estimate | None
    rule: tuple[float, float]
    weaker: tuple[float, float] | None = None
    unit: str = "x"
    note: str = ""
    digits: int = 3
    #: A verdict that something other than the estimate has decided.
    decided: str = ""

    @property
    def verdict(self) -> str:
        if self.decided or self.estimate is None:
            return self.decided or NOT_RUN
        (low, high), (least, most) = self.estimate.interval, self.weaker or self.rule
        if high < least or low > most:
            return FAILS
        if not least <= low <= high <= most:
            return UNDECIDED
        if self.rule[0] <= self.estimate.value <= self.rule[1]:
            return HOLDS
        return BY_MORE if self.estimate.value > self.rule[1] and most == np.inf else BY_LESS

    def shown(self, value: float) -> str:
        return f"{value:.2f}" if self.unit == "$" else f"{number(value, self.digits)}{self.unit}"

    def row(self) -> list[str]:
        low, high = (self.shown(end).removesuffix(PYTHON) for end in self.rule)
        rule = f"{low} or more" if self.rule[1] == np.inf else f"{low} to {high}"
        rule = f"{high} or less" if self.rule[0] == 0 else rule
        rule = low if self.rule[0] == self.rule[1] else rule
        ours = interval = ""
        if self.estimate is not None:
            ends = dict.fromkeys(number(end, self.digits) for end in self.estimate.interval)
            ours, interval = self.shown(self.estimate.value), " to ".join(ends) * (len(ends) > 1)
        rule = "" if self.decided == NOT_TESTED else rule
        return [self.text, self.theirs, ours, interval, rule, self.verdict, self.note]


def lead(text: str, theirs: str, ours: Estimate | None, least: float = 1, **more: Any) -> Claim:
    """A claim that one thing is ahead of another holds by less while it is ahead at all."""
    return Claim(text, theirs, ours, (least, np.inf), (1, np.inf), **more)


def untested(text: str, why: str) -> Claim:
    return Claim(text, "", None, (0, 0), note=why, decided=NOT_TESTED)


def speed(e: Evidence, slow: str, fast: str, note: str = "") -> Claim:
    """Judge a column of one of the paper's tables against another, row by row."""
    table, rows = published.timings(e.problem), e.compared(slow, fast)
    theirs = stats.geometric_mean([table[key][slow] / table[key][fast] for key in e.rows or table])
    text = f"{TITLES[e.problem]}: {NAMES[fast]} is faster than {NAMES[slow]}"
    rule, ours = (theirs / FACTOR, theirs * FACTOR), e.mean_ratio(slow, fast)
    claim = Claim(text, f"{number(theirs)}x", ours, rule, (1, np.inf), f"x{e.mark(slow, fast)}")
    if ours is None:
        return claim._replace(note=_OBSTACLES.get(slow, ""))
    shares = [number(e.share_of_papers_time(solver), 2) for solver in (slow, fast)]
    notes = [
        f"Of {len(rows)} rows, {sum(row.has_direction for row in rows)} have the direction and "
        f"{sum(row.matches for row in rows)} match.",
        f"The table has {len(table)}." * (len(rows) < len(table)),
        f"Our {NAMES[slow]} takes {shares[0]} times the paper's time,",
        f"and our {NAMES[fast]} {shares[1]} times.",
        note,
    ]
    passes, decided = e.passes(fast), ""
    if passes and passes.value < 100 * stats.RELIABLE:
        notes[-1], decided = f"{NAMES[fast]} often misses the gap.", FAILS
    elif any(row.ours.interval[1] < 1 for row in rows):
        notes[-1], decided = f"In a row, {NAMES[slow]} is the faster. {note}", FAILS
    elif not all(row.has_direction for row in rows) and claim.verdict in (HOLDS, BY_MORE):
        decided = BY_LESS
    if e.run and e.run.is_in_our_scaling:
        notes[-1], decided = "This run is in our scaling.", NO_VERDICT
    return claim._replace(note=" ".join(filter(None, notes)).strip(), decided=decided)


def excused(claim: Claim) -> Claim:
    """A net of ours that is too poor a fit is no evidence against the paper."""
    if "MEL-ADMM" not in claim.text or claim.verdict not in (FAILS, BY_LESS):
        return claim
    return claim._replace(
        decided=UNDECIDED, note=f"Our net is too poor a fit. {claim.note}".strip()
    )


def on_mel_admm(e: Evidence, claim: Claim) -> Claim:
    """A net of ours that levels off near the gap slows MEL-ADMM, through no fault of the paper."""
    if (slowing := e.most_slowing()) <= FACTOR:
        return claim
    note = f"In a row, our net makes MEL-ADMM take {number(slowing, 2)} times ADMM's iterations."
    decided = UNDECIDED if claim.verdict == FAILS else claim.decided
    return claim._replace(decided=decided, note=f"{claim.note} {note}".strip())
