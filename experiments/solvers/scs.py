"""SCS, the general first-order peer, called directly."""

from typing import Any

import scs

from experiments.solvers.base import Context, Outcome, Run, Solver, Stop, Task


class Scs(Solver):
    loosest_tolerance = 1.0
    max_iterations = 5000

    def __init__(self, context: Context, settings: dict[str, Any]) -> None:
        super().__init__(context)
        self._settings, self._adapt = settings, context.benchmark.for_first_order
        self.aims_at_gap = self._adapt is not None
        self._prepared: tuple[Any, Any, Any] = None, None, None

    def prepare(self, task: Task, stop: Stop) -> Run:
        key = task, self.aims_at_gap and stop.gap_pct
        if self._prepared[0] != key:
            conic = (
                self._adapt(task.instance, task.conic, stop.gap_pct) if self._adapt else task.conic
            )
            self._prepared = key, conic, conic.scs_arguments()
        _, conic, arguments = self._prepared
        tolerance, limit = stop.tolerance or 1e-13, stop.iterations or self.max_iterations
        settings = {
            "eps_abs": tolerance,
            "eps_rel": tolerance,
            "max_iters": limit,
            **self._settings,
        }
        return Run(
            lambda: scs.SCS(*arguments, verbose=False, **settings).solve(),
            lambda found: Outcome(conic.decode(found["x"]), found["info"]["iter"]),
        )
