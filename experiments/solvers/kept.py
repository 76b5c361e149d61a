"""A peer that is set up once, as in a controller, and is timed on an update and a solve."""

import abc
import functools
from typing import Any

import numpy as np
from scipy import sparse

from experiments.conic import Conic
from experiments.solvers.base import Context, Outcome, Run, Solver, Stop, Task

Arrays = dict[str, Any]


class Kept(Solver):
    """Set-up is free. It is on an earlier instance, so that each timed solve follows other values.

    That is the previous step where the instance has one, and else an unrelated training instance.
    `margin`, times the gap in percent, tightens the inequalities, as LEAF's margins do.
    """

    loosest_tolerance: float | None = 1.0
    #: The cones that the peer takes beside zero and non-negative ones; None for all.
    cones: tuple[str, ...] | None = None
    #: Whether a solve leaves something that steers the next, such as an adapted step size.
    adapts = False

    def __init__(
        self, context: Context, settings: dict[str, Any], warm: bool = False, margin: float = 0.0
    ) -> None:
        super().__init__(context)
        self.settings, self.warm, self._margin = settings, warm, margin
        self.aims_at_gap = margin > 0
        self._arrays = functools.lru_cache(maxsize=4)(self._convert)
        self._previous: tuple[Task, Task] | None = None

    @abc.abstractmethod
    def arrays(self, conic: Conic) -> Arrays:
        """Return the problem as the peer takes it."""

    @abc.abstractmethod
    def set_up(self, arrays: Arrays, tolerance: float, limit: int) -> Any: ...

    @abc.abstractmethod
    def step(self, solver: Any, changed: Arrays) -> Any:
        """Pass on the arrays that have changed, and solve. This alone is timed."""

    @abc.abstractmethod
    def read(self, arrays: Arrays, found: Any) -> tuple[Any, int]:
        """Return the conic form's x, and the iterations."""

    def unavailable(self) -> str:
        if self.cones is None:
            return ""
        dims = self.example.conic.dims
        used = [name for name in ("soc", "psd", "exp", "p3d", "pnd") if getattr(dims, name)]
        return "it does not take this problem's cones" if set(used) - set(self.cones) else ""

    def _earlier(self, task: Task) -> Task:
        if "earlier" not in task.instance:
            return task if task.benchmark.changes is None else self.example
        if self._previous is None or self._previous[0] is not task:
            self._previous = task, Task(task.benchmark, task.instance["earlier"])
        return self._previous[1]

    def _convert(self, task: Task, margin: float) -> Arrays:
        conic, dims = task.conic, task.conic.dims
        heads = dims.zero + dims.nonneg + np.cumsum([0, *dims.soc])[:-1]
        right = conic.b.copy()
        right[np.append(dims.zero + np.arange(dims.nonneg), heads)] -= margin
        return self.arrays(conic._replace(b=right))

    def prepare(self, task: Task, stop: Stop) -> Run:
        margin = self._margin * stop.gap_pct
        kept: list[Any] = []
        earlier, arrays = (self._arrays(one, margin) for one in (self._earlier(task), task))
        changed = {name: value for name, value in arrays.items() if _differs(value, earlier[name])}
        undone = {name: earlier[name] for name in changed}

        def before() -> None:
            """Bring the peer to one and the same state, so that a repeat is the judged run."""
            is_new = self.adapts or not kept
            if is_new:
                limit = stop.iterations or self.max_iterations
                kept[:] = [self.set_up(earlier, stop.tolerance or 1e-12, limit)]
            if changed and (self.adapts or not is_new):  # never on the instance itself
                self.step(kept[0], {} if is_new else undone)

        def read(found: Any) -> Outcome:
            x, iterations = self.read(arrays, found)
            return Outcome(task.conic.decode(x), iterations)

        return Run(lambda: self.step(kept[0], changed), read, before)


def _differs(new: Any, old: Any) -> bool:
    if not sparse.issparse(new):
        return isinstance(new, np.ndarray) and not np.array_equal(new, old)
    if not np.array_equal(new.indices, old.indices):
        raise ValueError("a kept solver needs the same pattern of non-zeros in every instance")
    return not np.array_equal(new.data, old.data)
