"""One run's measurements, in the form in which the paper states its own."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from experiments.report import fit, stats
from experiments.report.paper import published
from experiments.report.stats import Cell, Estimate
from experiments.store import AS_STATED, StoredRun

#: Our speed-up matches the paper's if it is within this factor of it.
FACTOR = 2
Stops = tuple[str, str]
_PAPER = "paper", "paper"


class Comparison(NamedTuple):
    """One row's speed-up."""

    key: tuple[str, float]
    theirs: float
    ours: Estimate

    @property
    def has_direction(self) -> bool:
        return self.ours.interval[0] > 1

    @property
    def size(self) -> float:
        return self.ours.value / self.theirs

    @property
    def matches(self) -> bool:
        return self.has_direction and 1 / FACTOR <= self.size <= FACTOR


class Evidence:
    """Times are under `stop=paper` unless another is named. With no run, every cell is empty."""

    def __init__(self, problem: str, run: StoredRun | None) -> None:
        self.problem, self.run = problem, run
        grid = stats.grid(run) if run else []
        #: The (case, gap) of each row of the paper's table that was run.
        self.rows = [key for key in published.timings(problem) if key in grid]

    def cell(self, case: str, gap: float, solver: str, stop: str = "paper") -> Cell:
        return stats.cell(self.run, case, solver, stop, gap) if self.run else stats.NOT_RUN

    def ratio(
        self, case: str, gap: float, slow: str, fast: str, stops: Stops = _PAPER
    ) -> Estimate | None:
        """Return a ratio of mean times. `stops` has the two solvers' protocols."""
        first, second = self.cell(case, gap, slow, stops[0]), self.cell(case, gap, fast, stops[1])
        return stats.mean_speed_up(first, second) if first and second else None

    def mean_ratio(self, slow: str, fast: str, stops: Stops = _PAPER) -> Estimate | None:
        """Return the geometric mean over the rows."""
        ratios = [self.ratio(*key, slow, fast, stops) for key in self.rows]
        return reduced(stats.geometric_mean, ratios)

    def compared(self, slow: str, fast: str) -> list[Comparison]:
        """Return the speed-up of each row that has both solvers, beside the paper's."""
        table = published.timings(self.problem)
        found = ((key, self.ratio(*key, slow, fast)) for key in self.rows)
        return [Comparison(k, table[k][slow] / table[k][fast], ours) for k, ours in found if ours]

    def share_of_papers_time(self, solver: str) -> float:
        table = published.timings(self.problem)
        means = [
            self.cell(*key, solver).rows.time_ms.mean() / table[key][solver] for key in self.rows
        ]
        return stats.geometric_mean(means)

    def iterations(self, solver: str, stop: str = "paper") -> float:
        """Return the geometric mean over the rows of the mean number of iterations."""
        cells = [self.cell(*key, solver, stop) for key in self.rows]
        counts = [one.rows.iterations.mean() for one in cells if one]
        return stats.geometric_mean(counts) if counts else np.nan

    def most_slowing(self) -> float:
        """Return MEL-ADMM's iterations over ADMM's, in the row where the net adds most."""
        cells = ([self.cell(*key, s) for s in ("mel_admm", "admm_numerical")] for key in self.rows)
        means = ([one.rows.iterations.mean() for one in two] for two in cells if all(two))
        return max((learned / exact for learned, exact in means), default=1.0)

    def mark(self, *solvers: str) -> str:
        return max((self.cell(*key, s).mark for key in self.rows for s in solvers), default="")

    @property
    def has_faster_baseline(self) -> bool:
        """Whether our own protocols have a build of the baseline that the paper's may not use."""
        base, raced = (
            published.BASELINES[self.problem],
            self.run and self.run.manifest.get("builds"),
        )
        return any(
            own.get(base, {}).keys() - own[base + AS_STATED].keys()
            for own in (raced or {}).values()
            if base + AS_STATED in own
        )

    @property
    def has_poor_fit(self) -> bool:
        return self.run is not None and fit.is_poor(self.run, "paper")

    def passes(self, solver: str, stop: str = "paper") -> Estimate | None:
        """Return the percentage of solves that pass, in the worst row."""
        cells = [self.cell(*key, solver, stop) for key in self.rows]
        shares = [100 * one.passed.mean() for one in cells if one]
        return stats.exactly(min(shares)) if shares else None


def reduced(how: Callable[..., Any], estimates: list[Any]) -> Estimate | None:
    """Return `how` of the estimates, or None unless all are there."""
    return stats.combine(how, estimates) if estimates and all(estimates) else None
