"""Measurements from stored runs, in the form in which the paper states its own."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from experiments.report import paper, stats
from experiments.report.stats import Estimate
from experiments.store import StoredRun


class Evidence:
    """All times here are under oracle stopping, which is the paper's protocol."""

    def __init__(self, runs: list[StoredRun], sweeps: list[list[StoredRun]]) -> None:
        self.named = {run.name: run for run in runs if run.settings["data"] is None}
        #: The run that each problem's claims are judged on: that of the paper's data, if any.
        self.runs = dict(self.named)
        self.has_paper_data = "microgrid-paper-data" in self.runs
        if self.has_paper_data:
            self.runs["microgrid"] = self.runs.pop("microgrid-paper-data")
        self.jobs = [job for sweep in sweeps for job in sweep]
        self._aliases: dict[str, str] = {}

    def unrepaired(self) -> "Evidence":
        """Return the same, with sMEL-ADMM's times those of the loop without our repair."""
        other = copy.copy(self)
        other._aliases = {"smel_admm": "smel_admm_unrepaired"}
        return other

    def on_simbench(self) -> "Evidence | None":
        """Return the microgrid's wider test, if its claims are judged on the paper's data."""
        if not (self.has_paper_data and "microgrid" in self.named):
            return None
        wider = Evidence([self.named["microgrid"]], [])
        wider._aliases = self._aliases
        return wider

    def cell(self, problem: str, case: str, solver: str, gap: float) -> stats.Cell | None:
        run, solver = self.runs.get(problem), self._aliases.get(solver, solver)
        return (stats.cell(run, case, solver, "oracle", gap) or None) if run else None

    def ratio(
        self, problem: str, case: str, gap: float, slow: str, fast: str, fast_case: str = ""
    ) -> Estimate | None:
        """Return a ratio of mean times. A solver that fails too often gets a speed-up of 0."""
        first = self.cell(problem, case, slow, gap)
        second = self.cell(problem, fast_case or case, fast, gap)
        return stats.mean_speed_up(first, second) if first and second else None

    def table_ratios(self, problem: str, slow: str, fast: str) -> list[Estimate | None]:
        """Return our speed-up in each row of the paper's table."""
        return [self.ratio(problem, *key, slow, fast) for key in paper.timings(problem)]

    def passes(self, problem: str, solver: str) -> Estimate | None:
        """Return the percentage of instances that pass at every target."""
        if problem not in self.runs:
            return None
        rows = self.runs[problem].rows
        rows = rows[
            (rows.solver == solver) & (rows.stop == "oracle") & (rows.status != "unavailable")
        ]
        passed = (rows.status == "ok").groupby([rows.case, rows.instance]).all().to_numpy()
        return stats.bootstrap(lambda f: 100 * f.mean(axis=-1), passed) if len(passed) else None


def reduced(how: Callable[..., Any], estimates: list[Any]) -> Estimate | None:
    """Return `how` of the estimates, or None unless all are there."""
    return stats.combine(how, estimates) if estimates and all(estimates) else None


def exactly(value: float) -> Estimate:
    return Estimate(value, np.array([value]))
