"""Whether a run's net is too poor a fit for its gaps."""

from collections.abc import Iterator

from experiments.report import stats
from experiments.report.table import number
from experiments.store import StoredRun

#: Each loop with a net, and the same with the exact prox.
_TWINS = {"smel_admm": "split_admm", "smel_admm_python": "split_admm", "mel_admm": "admm"}
_TIGHT = 1e-6


def _misses(run: StoredRun, stop: str) -> Iterator[tuple[str, float, str, stats.Cell]]:
    """Yield the cells in which a net's loop often ends feasible, but short of the gap."""

    def stalls(cell: stats.Cell) -> bool:
        return bool(cell) and (cell.rows.status == "gap").mean() > 1 - stats.RELIABLE

    for case, gap in stats.grid(run):
        for learned, exact in _TWINS.items():
            own, twin = (stats.cell(run, case, name, stop, gap) for name in (learned, exact))
            if not stalls(own) or stalls(twin):
                continue
            # A tolerance may only have stopped it early, unless a long run misses the gap too.
            is_early = (own.rows.tolerance > _TIGHT).any()
            if not is_early or (stats.plateaus(run, learned) > gap).any():
                yield case, gap, learned, own


def is_poor(run: StoredRun, stop: str) -> bool:
    return any(_misses(run, stop))


def warnings(run: StoredRun) -> list[str]:
    found = [miss for stop in run.settings["stops"] for miss in _misses(run, stop)]
    if not found:
        return []
    case, gap, solver, cell = max(found, key=lambda miss: miss[1])
    missed = cell.rows.gap_pct[cell.rows.status == "gap"]
    return [
        f"The net for {run.name} is too poor a fit for a gap of {gap:g}%: on {len(missed)} of "
        f"{len(cell.rows)} instances of {case}, {stats.label(run, solver)} ends at a median gap of "
        f"{number(missed.median(), 2)}%."
    ]
