"""How a solve is stopped and timed: the oracle's search, native calibration, and the clock."""

import gc
import itertools
import math
import statistics
import time
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from experiments.problems.base import Point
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
#: A scan tries every cap below this, every second one below twice this, and so on.
_SCANNED = 128
_TIGHTEST, _LADDER_STEP = 1e-10, 10**0.5


class Measurement(NamedTuple):
    outcome: Outcome
    verdict: Verdict
    time_ms: float


def _clock(run: Run) -> tuple[object, float]:
    solve = run.solve
    if run.before is not None:
        run.before()
    gc.disable()
    try:
        start = time.perf_counter_ns()
        result = solve()
        return result, (time.perf_counter_ns() - start) / 1e6
    finally:
        gc.enable()


def _median_ms(run: Run, repeats: int) -> float:
    return statistics.median(_clock(run)[1] for _ in range(repeats))


class Trial:
    """One solver on one instance. A run is never made twice, except to repeat its timing."""

    def __init__(self, solver: Solver, task: Task, referee: Referee) -> None:
        self._solver, self._task, self._referee = solver, task, referee
        self._runs: dict[Stop, tuple[Run, Outcome, float]] = {}

    def _run(self, stop: Stop) -> tuple[Run, Outcome, float]:
        blind = not self._solver.aims_at_gap and (stop.iterations or stop.tolerance)
        key = stop._replace(gap_pct=0.0) if blind else stop
        if key not in self._runs:
            run = self._solver.prepare(self._task, stop)
            result, time_ms = _clock(run)
            self._runs[key] = run, run.read(result), time_ms
        return self._runs[key]

    def succeeds(self, stop: Stop) -> bool:
        return self._passes(self._run(stop)[1].point, stop.gap_pct)

    def _judge(self, point: Point, gap_pct: float) -> Verdict:
        return self._referee.judge(point, gap_pct, self._solver.takes_repair)

    def _passes(self, point: Point, gap_pct: float) -> bool:
        return self._judge(point, gap_pct).status(gap_pct) == "ok"

    def measure(self, stop: Stop, usual_ms: float = math.inf) -> Measurement:
        """Judge a run and time it. `usual_ms` is its cell's median so far: 0 for an empty cell."""
        run, outcome, time_ms = self._run(stop)
        rule = _OWN_REPEATS if self._task.instance is self._task.benchmark.own else _REPEATS
        if repeats := next((count for limit, count in rule if time_ms < limit), 0):
            time_ms = _median_ms(run, repeats)
        if _OUT_OF_LINE * usual_ms < time_ms < _LONGEST_PAUSE_MS:
            time_ms = _median_ms(run, _SECOND_LOOKS)
        return Measurement(outcome, self._judge(outcome.point, stop.gap_pct), time_ms)

    def oracle_cap(self, gap_pct: float, guess: int) -> int:
        """Return the first iteration cap at which the point succeeds, or else the largest.

        A first-order method's success comes and goes, so every cap is tried in turn.
        """
        solver, limit = self._solver, self._solver.max_iterations

        def succeeds(cap: int) -> bool:
            return self.succeeds(Stop(gap_pct, cap))

        if solver.iterates is not None:
            points = zip(range(1, limit), solver.iterates(self._task, gap_pct), strict=False)
            tried = ((cap, point) for cap, point in points if _is_tried(cap))
            return next((cap for cap, point in tried if self._passes(point, gap_pct)), limit)
        found = smallest_cap(succeeds, guess, limit)
        earlier = () if solver.success_lasts else filter(_is_tried, range(1, found))
        return next(filter(succeeds, earlier), found)

    def plateau(self, iterations: int) -> float:
        """Return the best gap of any feasible iterate, with the solver aiming at 0.00001%."""
        assert self._solver.iterates is not None
        points = itertools.islice(self._solver.iterates(self._task, 1e-5), iterations)
        verdicts = (self._judge(point, 0.0) for point in points)
        return min((verdict.gap_pct for verdict in verdicts if verdict.feasible), default=np.inf)


def _is_tried(cap: int) -> bool:
    return cap % max(1, 2 ** (cap // _SCANNED).bit_length()) == 0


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


def calibrate(
    trials: Iterable[Trial], gaps_pct: Sequence[float], loosest: float, seconds: float
) -> dict[float, float]:
    """Return, for each gap, the loosest tolerance that succeeds on 95% of the instances.

    Tolerances fall in half decades. Instances are added until `seconds` have passed.
    """
    rungs = int(np.log(loosest / _TIGHTEST) / np.log(_LADDER_STEP))
    ladder = [float(f"{loosest / _LADDER_STEP**k:.2g}") for k in range(rungs + 1)]
    needed: dict[float, list[int]] = {gap: [] for gap in sorted(gaps_pct, reverse=True)}
    deadline = time.perf_counter() + seconds
    for trial in trials:
        rung = 1
        for gap, found in needed.items():

            def succeeds(rung: int, gap: float = gap, trial: Trial = trial) -> bool:
                return trial.succeeds(Stop(gap, tolerance=ladder[rung - 1]))

            found.append(
                rung := smallest_cap(succeeds, found[-1] if found else rung + 2, len(ladder))
            )
        if time.perf_counter() > deadline:
            break
    if not all(needed.values()):
        raise RuntimeError("no calibration instance has a confirmed optimum")
    return {
        gap: ladder[int(np.quantile(found, 0.95, method="higher")) - 1]
        for gap, found in needed.items()
    }
