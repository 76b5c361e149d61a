"""Cells of a run, and bootstrap intervals. A failed solve counts as infinitely slow."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from experiments.report.table import PYTHON, number
from experiments.store import COLUMNS, StoredRun

RESAMPLES = 1000
#: The share of solves that must succeed for a solver to count in a comparison.
RELIABLE = 0.95
#: A ratio on fewer instances than this is marked.
FEW = 10
FEW_NOTE = f"A ratio with (n=k) rests on only k instances, fewer than {FEW}."
PAPER_PROBLEMS = ("microgrid", "entropy", "mvee")
_PEERS = ("casadi", "clarabel", "ipopt", "mosek", "qoco", "qp", "scs")


class Estimate(NamedTuple):
    """A statistic with its value in each bootstrap resample."""

    value: float
    resamples: Any

    @property
    def interval(self) -> tuple[float, float]:
        with np.errstate(invalid="ignore"):
            low, high = np.nanquantile(self.resamples, [0.025, 0.975], method="nearest")
        return float(low), float(high)

    def __str__(self) -> str:
        low, high = self.interval
        return f"{number(self.value)} ({number(low)} to {number(high)})"


def exactly(value: float) -> Estimate:
    return Estimate(value, np.array([value]))


def bootstrap(statistic: Callable[..., Any], *samples: Any) -> Estimate:
    """Resample instances, in pairs across the samples. `statistic` reduces the last axis."""
    arrays = [np.asarray(sample, dtype=float) for sample in samples]
    picks = np.random.default_rng(0).integers(len(arrays[0]), size=(RESAMPLES, len(arrays[0])))
    with np.errstate(all="ignore"):
        return Estimate(float(statistic(*arrays)), statistic(*(array[picks] for array in arrays)))


def combine(reduce: Callable[..., Any], estimates: list[Estimate]) -> Estimate:
    """Reduce several estimates, resample by resample."""
    values, resamples = zip(*estimates, strict=True)
    with np.errstate(all="ignore"):
        return Estimate(
            float(reduce(np.array(values), axis=0)), reduce(np.array(resamples), axis=0)
        )


def median(values: Any) -> Any:
    return np.median(values, axis=-1)


def geometric_mean(values: Any, axis: int = 0) -> Any:
    return np.exp(np.mean(np.log(values), axis=axis))


def _by_instance(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows.status != "unavailable"].set_index("instance").sort_index()


class Cell:
    """The rows of one solver, case, protocol and target."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self.rows = rows if rows.index.name == "instance" else _by_instance(rows)
        passed = self.rows.status.to_numpy() == "ok"
        self.passed = pd.Series(passed, self.rows.index)
        self.times = pd.Series(np.where(passed, self.rows.time_ms, np.inf), self.rows.index)

    def __bool__(self) -> bool:
        return len(self.rows) > 0

    @functools.cached_property
    def median_ms(self) -> float:
        return float(median(self.times))

    @functools.cached_property
    def mark(self) -> str:
        """What follows the cell's time, if that includes Python in the loop."""
        return PYTHON * bool("callback_pct" in self.rows and (self.rows.callback_pct > 0).any())

    @property
    def shown_ms(self) -> str:
        if not self:
            return "n/a"
        return "failed" if self.median_ms == np.inf else number(self.median_ms) + self.mark

    @property
    def reliable(self) -> bool:
        return bool(self) and self.passed.mean() >= RELIABLE

    @property
    def successes(self) -> str:
        return f"{self.passed.sum()}/{len(self.rows)}"

    def share_with(self, stage: str) -> float:
        """Return the share of LEAF's solves whose note names "learned", "exact" or "polish"."""
        return float(self.rows.note.str.contains(stage).mean())

    def with_quartiles(self) -> str:
        if not self:
            return "not run"
        if self.median_ms == np.inf:
            return f"failed; {self.successes}"
        low, high = np.quantile(self.times, [0.25, 0.75], method="nearest")
        return f"{self.shown_ms} ({number(low)} to {number(high)}); {self.successes}"


@functools.lru_cache(maxsize=64)
def _cells(run: StoredRun) -> dict[tuple[Any, ...], Cell]:
    groups = _by_instance(run.rows).groupby(["case", "solver", "stop", "target_gap_pct"])
    return {key: Cell(rows) for key, rows in groups}


NOT_RUN = Cell(pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in COLUMNS.items()}))


def cell(run: StoredRun, case: str, solver: str, stop: str, gap: float) -> Cell:
    return _cells(run).get((case, solver, stop, gap), NOT_RUN)


def paired(slow: Cell, fast: Cell) -> tuple[Any, Any]:
    """Return both cells' times on the instances that both hold."""
    _, of_slow, of_fast = np.intersect1d(slow.times.index, fast.times.index, return_indices=True)
    return slow.times.to_numpy()[of_slow], fast.times.to_numpy()[of_fast]


def speed_up(slow: Cell, fast: Cell) -> float:
    """Return the ratio of median times, or NaN if there is nothing to compare."""
    first, second = paired(slow, fast)
    with np.errstate(invalid="ignore"):
        return float(median(first) / median(second)) if len(first) else np.nan


def mark(slow: Cell, fast: Cell) -> str:
    """Return what follows a ratio of these cells if it rests on few instances, or on Python."""
    count = len(paired(slow, fast)[0])
    return (slow.mark or fast.mark) + f" (n={count})" * (0 < count < FEW)


def shown(slow: Cell, fast: Cell) -> str:
    ratio = speed_up(slow, fast)
    return f"{number(ratio)}x{mark(slow, fast)}" if 0 < ratio < np.inf else "n/a"


def shown_or_why_not(peer: Cell, ours: Cell) -> str:
    if ours and (ours.rows.status == "no_reference").all():
        return "no reference"
    if not peer or peer.median_ms < np.inf:
        return shown(peer, ours)
    return "it timed out" if (peer.rows.status == "timeout").all() else "it failed"


def speed_up_estimate(slow: Cell, fast: Cell) -> Estimate | None:
    if not np.isfinite(speed_up(slow, fast)):
        return None
    return bootstrap(lambda a, b: median(a) / median(b), *paired(slow, fast))


@functools.lru_cache(maxsize=256)
def mean_speed_up(slow: Cell, fast: Cell) -> Estimate | None:
    """Return the ratio of mean times, as the paper's tables are of means.

    A failure of `fast` is charged the time that it ran. One of `slow` leaves that instance out.
    """
    first, second = slow.times.align(fast.rows.time_ms, join="inner")
    if not (both := np.isfinite(first + second)).any():
        return None
    return bootstrap(_ratio_of_means, first[both], second[both])


def unpaired_ratio(first: Cell, second: Cell) -> Estimate:
    """Return the ratio of mean times, for cells that were not timed side by side.

    A slow spell of the machine falls on one of them alone, so whole stretches are resampled.
    """
    count = min(10, len(first.rows), len(second.rows))
    stretches = (np.array_split(one.rows.time_ms.to_numpy(), count) for one in (first, second))
    return bootstrap(_ratio_of_means, *([np.nanmean(s) for s in own] for own in stretches))


def _ratio_of_means(first: Any, second: Any) -> Any:
    return first.mean(axis=-1) / second.mean(axis=-1)


def is_general(run: StoredRun, solver: str) -> bool:
    """Return whether a solver is another project's, and so a baseline."""
    config = run.settings["solvers"][solver]
    if run.manifest["version"] == 1:  # whose configs did not say
        return config["_target_"].rpartition(".")[0].removeprefix("experiments.solvers.") in _PEERS
    return bool(config.get("baseline"))


def fastest_general(run: StoredRun, case: str, stop: str, gap: float) -> tuple[str, Cell]:
    """Return the general solver with the least median time, even if it sometimes fails."""
    return fastest(run, case, stop, gap, [s for s in run.settings["solvers"] if is_general(run, s)])


def baseline(run: StoredRun, case: str, stop: str, gap: float) -> tuple[str, Cell]:
    """Return the solver that `baseline=` names, or else the fastest general one."""
    if named := run.settings.get("baseline"):
        return fastest(run, case, stop, gap, [named])
    return fastest_general(run, case, stop, gap)


def fastest(
    run: StoredRun, case: str, stop: str, gap: float, solvers: Iterable[str]
) -> tuple[str, Cell]:
    cells = ((name, cell(run, case, name, stop, gap)) for name in solvers)
    ran = [(name, one) for name, one in cells if one and one.median_ms < np.inf]
    return min(ran, key=lambda pair: pair[1].median_ms, default=("", NOT_RUN))


def best_specialist(run: StoredRun, case: str, gap: float) -> Cell:
    return fastest(run, case, "native", gap, ("specialist", "subsample"))[1]


def trivial_share(run: StoredRun, case: str, gap: float) -> str:
    """Return on how many instances the first guess passes, with no iteration."""
    marks = run.manifest.get("guesses", {}).get(case)
    letters = marks[run.settings["gaps"].index(gap)].replace("?", "") if marks else ""
    return f"{letters.count('y')}/{len(letters)}" if letters else "n/a"


def label(run: StoredRun, solver: str) -> str:
    return str(run.settings["solvers"].get(solver, {}).get("label", solver))


def headline_gap(run: StoredRun) -> float:
    """Return 0.1% where the run has it, and else, as for a controller, the loosest gap."""
    gaps = run.settings["gaps"]
    return 0.1 if 0.1 in gaps and run.name != "mpc" else gaps[0]


def grid(run: StoredRun) -> list[tuple[str, float]]:
    return [(case, gap) for case in run.manifest["cases"] for gap in run.settings["gaps"]]


def plateaus(run: StoredRun, solver: str) -> Any:
    """Return the best gap of each instance's long run; no point was feasible where infinite."""
    records = [record for record in run.manifest["plateaus"].get(solver, []) if "gap_pct" in record]
    return np.array([np.inf if one["gap_pct"] is None else one["gap_pct"] for one in records])
