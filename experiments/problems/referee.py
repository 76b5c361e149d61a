"""The one judge of every solver's point."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from experiments.problems.base import Benchmark, Either, Instance, Point

MAX_VIOLATION = 1e-6
#: Two methods must agree on the optimum to this gap, in percent, and to the next share of a target.
AGREEMENT_PCT, AGREEMENT_SHARE = 1e-4, 0.1


class NoReferenceError(RuntimeError):
    """Two methods disagree on an instance's optimum."""


class Verdict(NamedTuple):
    gap_pct: float
    violation: float

    @property
    def feasible(self) -> bool:
        return self.violation <= MAX_VIOLATION

    def status(self, target_pct: float) -> str:
        if not self.feasible:
            return "violation"
        return "ok" if self.gap_pct <= target_pct else "gap"


def _best(verdicts: Iterable[Verdict]) -> Verdict:
    return min(verdicts, key=lambda v: (0, v.gap_pct) if v.feasible else (1, v.violation))


@dataclass(frozen=True)
class Referee:
    benchmark: Benchmark
    instance: Instance
    optimum: float
    #: The gap between the two methods that found the optimum.
    doubt_pct: float = 0.0

    def can_judge(self, target_pct: float) -> bool:
        return self.doubt_pct <= AGREEMENT_SHARE * target_pct

    def judge(self, point: Point | Either, target_pct: float = 0.0, repair: bool = True) -> Verdict:
        """Score the point and, unless it meets the target, its repair. The better counts."""
        if isinstance(point, Either):
            return _best(self.judge(one, target_pct, repair) for one in point)
        with np.errstate(all="ignore"):
            raw = self._score(point)
            if raw.status(target_pct) == "ok" or not repair:
                return raw
            return _best([raw, self._score(self.benchmark.repair(self.instance, point))])

    def _score(self, point: Point) -> Verdict:
        objective, violation = self.benchmark.score(self.instance, point)
        gap_pct = self.benchmark.gap_pct(objective, self.optimum)
        if np.isnan(gap_pct) or np.isnan(violation):
            return Verdict(np.inf, np.inf)
        return Verdict(float(gap_pct), max(float(violation), 0.0))


def reference(benchmark: Benchmark, instance: Instance) -> tuple[float, float]:
    """Return J* and a second method's gap to it, or raise NoReferenceError if that is large."""
    first, second = benchmark.optimum(instance), benchmark.second_opinion(instance)
    if not (doubt_pct := benchmark.gap_pct(second, first)) <= AGREEMENT_PCT:
        raise NoReferenceError(f"two methods disagree on the optimum: {first!r} and {second!r}")
    return float(first), float(doubt_pct)


def confirmed_optimum(benchmark: Benchmark, instance: Instance) -> float:
    return reference(benchmark, instance)[0]
