"""How a solve is stopped and timed: the oracle's search, native calibration, and the clock."""

import gc
import itertools
import math
import statistics
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from experiments.problems.base import Either, Point
from experiments.problems.referee import Referee, Verdict
from experiments.solvers.base import Outcome, Run, Solver, Stop, Task

#: A run shorter than the time, in ms, is repeated that often, and the median counts.
_REPEATS = ((0.2, 5), (1.0, 3), (5.0, 1))
#: The same for a user's file, where no other instances even out the noise.
_OWN_REPEATS = ((20.0, 15), (500.0, 3))
#: A time above this multiple of its cell's median may be the machine's doing, and is measured this
#: often again. No pause of the machine explains a time above the third, in ms.
_OUT_OF_LINE, _SECOND_LOOKS, _LONGEST_PAUSE_MS = 3.0, 3, 1000.0
#: Caps up to this are found exactly, and larger ones to within one part in this.
_RESOLUTION = 32
#: Where a solver shows no iterates, a scan tries every cap below this, every second one below
#: twice this, and so on.
_SCANNED = 128
#: The iterations that are searched for new best gaps, for a figure of gap against time.
_RECORDED = 1000
#: A gap has stopped falling if it keeps this share of its size over so many doublings of the cap.
_FLAT, _FLAT_DOUBLINGS = 0.9, 3
LEVEL_CAPS = tuple(500 * 2**k for k in range(8))
#: A gap below this is within the error of J*.
NEGLIGIBLE_PCT = 1e-6
#: A race between builds is repeated this often, if it takes less than this.
_RACE_REPEATS, _SHORT_RACE_MS = 4, 50.0
_TIGHTEST, _LADDER_STEP = 1e-10, 10**0.5
#: A calibrated tolerance may miss on one instance in so many.
_ONE_MISS_IN = 20


class Measurement(NamedTuple):
    outcome: Outcome
    verdict: Verdict
    time_ms: float


class Level(NamedTuple):
    """The best feasible gap of a long run, and whether it had stopped falling."""

    gap_pct: float
    is_flat: bool
    #: Each cap that was tried, with the best gap up to there.
    history: list[tuple[int, float]]


class Load:
    """The CPU time and the wall time of all that this process has timed, in ms."""

    cpu_ms = wall_ms = 0.0


def _clock(run: Run) -> tuple[object, float]:
    solve = run.solve
    if run.before is not None:
        run.before()
    gc.disable()
    try:
        outer, cpu = time.monotonic_ns(), time.process_time_ns()
        start = time.perf_counter_ns()
        result = solve()
        time_ms = (time.perf_counter_ns() - start) / 1e6
        Load.cpu_ms += (time.process_time_ns() - cpu) / 1e6
        Load.wall_ms += (time.monotonic_ns() - outer) / 1e6
    finally:
        gc.enable()
    return result, run.own_time_ms(result) if run.own_time_ms else time_ms


def _median_ms(run: Run, repeats: int) -> float:
    return statistics.median(_clock(run)[1] for _ in range(repeats))


class Trial:
    """One solver on one instance. A run is never made twice, except to repeat its timing."""

    def __init__(self, solver: Solver, task: Task, referee: Referee) -> None:
        self._solver, self._task, self._referee = solver, task, referee
        self._runs: dict[Stop, tuple[Run, Outcome, float]] = {}

    def _essence(self, stop: Stop) -> Stop:
        """Return the stop without what does not change the solver's points."""
        as_stated = stop.as_stated and self._solver.is_improved
        is_blind = as_stated or not self._solver.aims_at_gap
        gap_pct = 0.0 if is_blind and (stop.iterations or stop.tolerance) else stop.gap_pct
        return stop._replace(gap_pct=gap_pct, as_stated=as_stated)

    def _run(self, stop: Stop) -> tuple[Run, Outcome, float]:
        if (key := self._essence(stop)) not in self._runs:
            run = self._solver.prepare(self._task, stop)
            result, time_ms = _clock(run)
            self._runs[key] = run, run.read(result), time_ms
        return self._runs[key]

    def succeeds(self, stop: Stop) -> bool:
        return self.verdict(stop).status(stop.gap_pct) == "ok"

    def succeeds_once(self, stop: Stop) -> bool:
        """The same, but keep no run: a solver that is set up can hold a large factor."""
        try:
            return self.succeeds(stop)
        finally:
            self._runs.clear()

    def verdict(self, stop: Stop) -> Verdict:
        return self._judge(self._run(stop)[1].point, stop)

    def _judge(self, point: Point | Either, stop: Stop) -> Verdict:
        return self._referee.judge(point, stop.gap_pct, self._is_repaired(stop))

    def _is_repaired(self, stop: Stop) -> bool:
        return self._solver.takes_repair and not stop.as_stated

    def measure(self, stop: Stop, usual_ms: float = math.inf) -> Measurement:
        """Judge a run and time it. `usual_ms` is its cell's median so far: 0 for an empty cell."""
        run, outcome, time_ms = self._run(stop)
        rule = _OWN_REPEATS if self._task.instance is self._task.benchmark.own else _REPEATS
        if repeats := next((count for limit, count in rule if time_ms < limit), 0):
            time_ms = _median_ms(run, repeats)
        if _OUT_OF_LINE * usual_ms < time_ms < _LONGEST_PAUSE_MS:
            time_ms = _median_ms(run, _SECOND_LOOKS)
        return Measurement(outcome, self._judge(outcome.point, stop), time_ms)

    def first_caps(self, guesses: dict[Stop, int]) -> dict[Stop, int]:
        """Return for each stop the first cap at which the point succeeds, or else the largest.

        One untimed run serves all the stops that share their iterates, if those are at hand.
        """
        limit, groups = self._solver.max_iterations, defaultdict(list)
        caps: dict[Stop, int] = {}
        for stop in guesses:
            groups[self._essence(stop._replace(iterations=limit))].append(stop)
        for stops in groups.values():
            caps |= self._watch(stops) or {
                stop: self._search(stop, guesses[stop]) for stop in stops
            }
        return caps

    def _watch(self, stops: list[Stop]) -> dict[Stop, int] | None:
        caps: dict[Stop, int] = {}
        steps = itertools.count(1)

        def visit(point: Point | Either) -> bool:
            step, verdicts = next(steps), {}
            waiting = sorted((stop for stop in stops if stop not in caps), key=lambda s: s.gap_pct)
            for stop in waiting:  # a verdict at the tightest gap holds for the looser ones too
                if (is_repaired := self._is_repaired(stop)) not in verdicts:
                    verdicts[is_repaired] = self._judge(point, stop)
                if verdicts[is_repaired].status(stop.gap_pct) == "ok":
                    caps[stop] = step
            return len(caps) == len(stops)

        if not self._solver.watch(self._task, stops[0], visit):
            return None
        return {stop: caps.get(stop, self._solver.max_iterations) for stop in stops}

    def _search(self, stop: Stop, guess: int) -> int:
        """Run at one cap after another. A first-order method's success comes and goes."""

        def succeeds(cap: int) -> bool:
            return self.succeeds(stop._replace(iterations=cap))

        found = smallest_cap(succeeds, guess, self._solver.max_iterations)
        earlier = () if self._solver.success_lasts else filter(_is_tried, range(1, found))
        return next(filter(succeeds, earlier), found)

    def record_caps(self, stop: Stop) -> list[int]:
        """Return the caps at which the best feasible gap falls by a fifth, where that is seen."""
        caps, steps, best = [], itertools.count(1), math.inf

        def visit(point: Point | Either) -> bool:
            nonlocal best
            step, verdict = next(steps), self._judge(point, stop)
            if verdict.feasible and verdict.gap_pct < 0.8 * best:
                caps.append(step)
                best = verdict.gap_pct
            return best <= stop.gap_pct or step >= _RECORDED

        self._solver.watch(self._task, stop, visit)
        return caps

    def level(self, as_stated: bool) -> Level:
        """Double the iterations until the best feasible gap stops falling, or is negligible."""
        best, gaps, is_flat = math.inf, [], False
        for cap in LEVEL_CAPS:
            verdict = self.verdict(Stop(10 * NEGLIGIBLE_PCT, cap, as_stated=as_stated))
            best = min(best, verdict.gap_pct) if verdict.feasible else best
            gaps.append(best)
            is_flat = len(gaps) > _FLAT_DOUBLINGS and best > _FLAT * gaps[-1 - _FLAT_DOUBLINGS]
            if is_flat or best <= NEGLIGIBLE_PCT:
                break
        return Level(best, is_flat, list(zip(LEVEL_CAPS, gaps, strict=False)))


def _is_tried(cap: int) -> bool:
    return cap % max(1, 2 ** (cap // _SCANNED).bit_length()) == 0


def race(solvers: dict[str, Solver], tasks: Iterable[Task], stop: Stop) -> dict[str, float]:
    """Return each solver's least time in ms, as a geometric mean over the tasks."""
    least = defaultdict(list)
    for task in tasks:
        runs = {name: solver.prepare(task, stop) for name, solver in solvers.items()}
        rounds = [[_clock(run)[1] for run in runs.values()]]
        for _ in range(_RACE_REPEATS if min(rounds[0], default=0) < _SHORT_RACE_MS else 0):
            rounds.append([_clock(run)[1] for run in runs.values()])
        for name, times in zip(runs, zip(*rounds, strict=True), strict=True):
            least[name].append(min(times))
    return {name: float(f"{statistics.geometric_mean(ms):.3g}") for name, ms in least.items()}


def smallest_cap(succeeds: Callable[[int], bool], guess: int, limit: int) -> int:
    """Gallop from `guess` to a failing and a succeeding cap, then bisect between them."""
    low = high = min(max(guess, 1), limit)
    stride = max(1, low // 8)
    if succeeds(high):
        while (low := max(high - stride, 0)) and succeeds(low):
            high, stride = low, 2 * stride
    else:
        while (high := min(low + stride, limit)) < limit and not succeeds(high):
            low, stride = high, 2 * stride
        if not succeeds(high):
            return limit
    while high - low > max(1, high // _RESOLUTION):
        middle = (low + high) // 2
        low, high = (low, middle) if succeeds(middle) else (middle, high)
    return high


def _ladder(loosest: float) -> list[float]:
    rungs = int(np.log(loosest / _TIGHTEST) / np.log(_LADDER_STEP))
    return [float(f"{loosest / _LADDER_STEP**k:.2g}") for k in range(rungs + 1)]


def tune(trials: list[Trial], gaps_pct: Sequence[float], loosest: float) -> dict[float, float]:
    """Return, for each gap, the loosest tolerance that succeeds on every trial, with no margin.

    That is what the paper's text describes. If there is none, it is the tightest.
    """
    if not trials:
        raise RuntimeError("no calibration instance has a confirmed optimum")
    ladder = _ladder(loosest)

    def serves(gap: float, tolerance: float) -> bool:
        stop = Stop(gap, tolerance=tolerance, as_stated=True)
        return all(trial.succeeds_once(stop) for trial in trials)

    return {gap: next((t for t in ladder if serves(gap, t)), ladder[-1]) for gap in gaps_pct}


def calibrate(
    trials: Iterable[Trial], gaps_pct: Sequence[float], loosest: float, most: int
) -> dict[float, float]:
    """Return, for each gap, a tolerance with a margin for the instances that are still to come.

    Tolerances fall in half decades. It is the next below the loosest that succeeds on 95% of the
    trials, of which there are at most `most`.
    """
    ladder = _ladder(loosest)
    needed: dict[float, list[int]] = {gap: [] for gap in sorted(gaps_pct, reverse=True)}
    spared = most // _ONE_MISS_IN
    for trial in trials:
        rung = 1
        for gap, found in needed.items():
            # Only the hardest instances decide. So most take one run, to see that they are not.
            floor = sorted(found)[-1 - spared] if len(found) > spared else 0

            def succeeds(
                rung: int, gap: float = gap, trial: Trial = trial, floor: int = floor
            ) -> bool:
                return rung >= floor and trial.succeeds(Stop(gap, tolerance=ladder[rung - 1]))

            guess = floor or (found[-1] if found else rung + 2)
            found.append(rung := smallest_cap(succeeds, guess, len(ladder)))
    if not all(needed.values()):
        raise RuntimeError("no calibration instance has a confirmed optimum")
    return {
        gap: ladder[min(sorted(found)[-1 - len(found) // _ONE_MISS_IN], len(ladder) - 1)]
        for gap, found in needed.items()
    }
