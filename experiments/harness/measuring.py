"""The measurements of one run. These methods are called inside the worker process."""

import contextlib
import dataclasses
import itertools
import statistics
import time
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import leaf
from experiments import store
from experiments.harness import cache, theory, threads
from experiments.harness.protocols import (
    LEVEL_CAPS,
    NEGLIGIBLE_PCT,
    Load,
    Measurement,
    Trial,
    calibrate,
    race,
    tune,
)
from experiments.harness.settings import (
    CALIBRATED,
    Settings,
    builds,
    harness_option,
    locate,
    solver_options,
)
from experiments.problems.base import Benchmark, MissingFormError, Split
from experiments.problems.referee import NoReferenceError, Referee, reference
from experiments.solvers.admm import PaperLoop
from experiments.solvers.base import Context, Solver, Stop, Task
from experiments.solvers.kept import Kept

#: A solver's trace of gap against time ends once a run takes this long.
_TRACE_MS = 300
#: The calibration instances on which a solver's builds are compared.
_BUILD_INSTANCES = 3
#: Our settings of a peer are tried down to this gap, before they are trusted.
_PROBED_PCT = 0.01


class Entrant(NamedTuple):
    """One solver on one case, under the paper's protocols or else under ours."""

    case: str
    name: str
    as_stated: bool = False

    @property
    def key(self) -> str:
        """Its name among the builds and the tolerances of run.json."""
        return self.name + store.AS_STATED * self.as_stated


class Bench:
    def __init__(
        self,
        settings: Settings,
        benchmark: Benchmark,
        cases: dict[str, Any],
        models: dict[str, dict[bool, leaf.Model | None]],
        cache_folder: Path,
    ) -> None:
        """`models` has each case's, by whether it is that of the PaperProblem."""
        self._settings, self._benchmark, self._cases = settings, benchmark, cases
        self._models, self._cache = models, cache_folder
        self._solvers: dict[Entrant, Solver] = {}
        self._caps: dict[Entrant, dict[Stop, int]] = defaultdict(dict)
        self._times: dict[tuple[Entrant, str, float], list[float]] = defaultdict(list)
        self._current: tuple[Any, Task, Referee] | None = None

    def _build(self, who: Entrant, options: dict[str, Any]) -> Solver:
        s, models = self._settings, self._models[who.case]
        context = dataclasses.replace(
            context_of(s, self._benchmark, self._cases[who.case], who.as_stated),
            model=models.get(False),
            paper_model=models.get(True),
        )
        return locate(s.solvers[who.name])(context, **options)

    def _config(self, who: Entrant) -> tuple[dict[str, Any], str, str]:
        return self._settings.solvers[who.name], self._settings.name, who.case

    def _solver(self, who: Entrant) -> Solver:
        if who not in self._solvers:
            self._solvers[who] = self._build(who, solver_options(*self._config(who)))
        return self._solvers[who]

    def _calibration_task(self, case: str, index: int) -> Task:
        instance = self._benchmark.instance(self._cases[case], index, 0, "calibration")
        return Task(self._benchmark, instance)

    def _load(self, case: str, index: int, split: Split) -> tuple[Task, Referee]:
        benchmark = self._benchmark
        identity = self._cases[case], index, self._settings.seed if split == "test" else 0, split
        if self._current is None or self._current[0] != identity:
            own = benchmark.own and split == "test" and (benchmark.own_parts or [benchmark.own])
            instance = own[index] if own else benchmark.instance(*identity)
            found = cache.stored_reference(
                self._cache,
                self._settings,
                benchmark,
                identity,
                lambda: reference(benchmark, instance),
            )
            self._current = (
                identity,
                Task(benchmark, instance),
                Referee(benchmark, instance, *found),
            )
        return self._current[1:]

    def _trial(self, who: Entrant, index: int) -> Trial:
        return Trial(self._solver(who), *self._load(who.case, index, "test"))

    def reference(self, case: str, index: int) -> tuple[list[float], list[bool]]:
        """Return the gaps that J* is too inexact for, and if the first guess meets each gap."""
        (task, referee), guess = self._load(case, index, "test"), self._benchmark.first_guess
        gaps = self._settings.gaps
        verdicts = (
            {gap: referee.judge(guess(task.instance, gap), gap) for gap in gaps} if guess else {}
        )
        too_tight = [gap for gap in gaps if not referee.can_judge(gap)]
        return too_tight, [verdict.status(gap) == "ok" for gap, verdict in verdicts.items()]

    def time_builds(self, who: Entrant) -> dict[str, float]:
        """Return the time in ms of each of the solver's builds that can run this case."""
        tasks = [self._calibration_task(who.case, index) for index in range(_BUILD_INSTANCES)]
        every = builds(*self._config(who), who.as_stated)
        solvers = {build: self._build(who, options) for build, options in every.items()}
        able = {build: one for build, one in solvers.items() if not self._make_ready(one, tasks[0])}
        # A penalty that is best for the loosest gap says little of the usual one.
        loosest = self._settings.gaps[0]
        gap = min(loosest, 0.1) if self._benchmark.changes else loosest
        return race(able, tasks, Stop(gap, tolerance=gap / 100, as_stated=who.as_stated))

    def warm_up(self, who: Entrant, build: str | None = None) -> tuple[str, dict[str, Any]]:
        """Make the solver ready to be timed. Returns why it cannot run, and what it trained."""
        config = self._config(who)
        options = solver_options(*config) if build is None else builds(*config)[build]
        solver = self._solvers[who] = self._build(who, options)
        if reason := self._make_ready(solver, self._calibration_task(who.case, 0)):
            return reason, {}
        is_interior = isinstance(solver, Kept) and solver.success_lasts and solver.loosest_tolerance
        if is_interior and options.get("settings"):
            plain = self._build(who, options | {"settings": {}})
            if self._defaults_do_better(who.case, solver, plain):
                self._solvers[who] = plain
                return "", {"settings": "its defaults"}
        return "", solver.training

    def _defaults_do_better(self, case: str, ours: Solver, plain: Solver) -> bool:
        """Return whether the peer's own settings pass more calibration instances than ours."""
        lead, gap = 0, max(self._settings.gaps[-1], _PROBED_PCT)
        stop = Stop(gap, tolerance=gap / 1e6)
        for task, referee in self._calibration(case):
            if not Trial(ours, task, referee).succeeds(stop):
                lead += Trial(plain, task, referee).succeeds(stop)
        return lead > 0

    def _calibration(self, case: str) -> Iterator[tuple[Task, Referee]]:
        """Yield the calibration instances that have a reference, until the guard's time is up."""
        budget = self._settings.budget
        deadline = time.perf_counter() + budget.calibration_s
        for index in range(budget.calibration_instances):
            with contextlib.suppress(NoReferenceError):  # the other instances still serve
                yield self._load(case, index, "calibration")
                if time.perf_counter() > deadline:
                    return

    def _make_ready(self, solver: Solver, task: Task) -> str:
        threads.use_one()
        try:
            if not (reason := solver.unavailable()):
                solver.warm_up(task)
        except MissingFormError as error:
            reason = str(error)
        threads.use_one()  # again, as the solver may have loaded a BLAS of its own
        warnings.simplefilter("ignore")  # the referee has the last word on every point
        return reason

    def tolerances(self, who: Entrant) -> dict[float, float]:
        solver, s = self._solver(who), self._settings
        if solver.loosest_tolerance is None:
            return {}
        if share := harness_option(*self._config(who), "tolerance_per_gap"):
            return {gap: share * gap / 100 for gap in s.gaps}
        trials = (Trial(solver, *loaded) for loaded in self._calibration(who.case))
        if who.as_stated:  # which runs each of them at many tolerances
            most = max(s.most_instances(who.case, who.name), _BUILD_INSTANCES)
            return tune(list(itertools.islice(trials, most)), s.gaps, solver.loosest_tolerance)
        return calibrate(trials, s.gaps, solver.loosest_tolerance, s.budget.calibration_instances)

    def measure(
        self,
        who: Entrant,
        index: int,
        wanted: list[tuple[str, float]],
        tolerances: dict[float, float],
    ) -> tuple[list[dict[str, Any]], tuple[float, float]]:
        """Return the columns for each (stop, gap) that is wanted, and the CPU and wall time."""
        trial, rows, last = self._trial(who, index), [], self._caps[who]
        stops = {pair: Stop(pair[1], as_stated=who.as_stated) for pair in wanted}
        capped = [stop for (protocol, _), stop in stops.items() if protocol not in CALIBRATED]
        Load.cpu_ms = Load.wall_ms = 0.0
        last |= trial.first_caps({stop: last.get(stop, 1) for stop in capped})
        for (protocol, gap), stop in stops.items():
            if protocol in CALIBRATED:
                stop = stop._replace(tolerance=tolerances.get(gap))
            else:
                stop = stop._replace(iterations=last[stop])
            times = self._times[who, protocol, gap]
            measurement = trial.measure(stop, statistics.median(times or [0.0]))
            times.append(measurement.time_ms)
            rows.append(_columns(measurement, stop))
        return rows, (Load.cpu_ms, Load.wall_ms)

    def plateau(self, who: Entrant, index: int) -> dict[str, Any] | None:
        """Return where the gap of one of the paper's loops stops falling."""
        solver = self._solver(who)
        if not isinstance(solver, PaperLoop) or not solver.has_own_level:
            return None
        return self._trial(who, index).level(who.as_stated)._asdict()

    def trace(self, who: Entrant) -> list[tuple[float, float]]:
        """Return (time in ms, best feasible gap so far) at growing caps, on the first instance."""
        trial, solver = self._trial(who, 0), self._solver(who)
        stop = Stop(NEGLIGIBLE_PCT, as_stated=who.as_stated)
        limit = LEVEL_CAPS[-1] if isinstance(solver, PaperLoop) else solver.max_iterations
        spaced = np.geomspace(1, limit, 40).astype(int).tolist()
        points, best = [], np.inf
        for cap in sorted({*spaced, *trial.record_caps(stop)}):
            outcome, verdict, time_ms = trial.measure(stop._replace(iterations=cap))
            best = min(best, verdict.gap_pct) if verdict.feasible else best
            if best < np.inf:
                points.append((time_ms, best))
            if best <= NEGLIGIBLE_PCT or time_ms > _TRACE_MS or outcome.iterations < cap:
                break
        return points

    def exhibits(self) -> dict[str, Any]:
        s, benchmark = self._settings, self._benchmark
        if benchmark.own:
            return {}

        def model(size: Any) -> leaf.Model | None:
            models = self._models[benchmark.case(size)]
            return models.get(True) or models.get(False)

        found = benchmark.exhibits(s.sizes, s.seed, s.budget.closed_loop_runs, model)
        case, size = next(iter(self._cases.items()))
        if "paper" in s.stops and benchmark.scaled_cost and (net := self._models[case].get(True)):
            count = max(1, s.budget.plateau_instances)
            instances = (benchmark.instance(size, index, s.seed, "test") for index in range(count))
            found["theory"] = theory.test(
                list(map(benchmark.paper_problem, instances)), net, s.gamma
            )
        return found


def context_of(settings: Settings, benchmark: Benchmark, size: Any, as_stated: bool) -> Context:
    """Return what a solver may know, but for the models."""
    s, examples = settings, settings.budget.training_examples
    return Context(benchmark, size, None, s.rho, s.gamma, s.model, examples, as_stated=as_stated)


def _columns(measurement: Measurement, stop: Stop) -> dict[str, Any]:
    outcome, verdict, time_ms = measurement
    return {
        "status": verdict.status(stop.gap_pct),
        "time_ms": time_ms,
        "iterations": outcome.iterations,
        "gap_pct": verdict.gap_pct,
        "violation": verdict.violation,
        "tolerance": stop.tolerance,
        "callback_pct": outcome.callback_pct,
        "note": outcome.note,
    }
