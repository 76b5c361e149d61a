"""HiGHS, a kept peer for linear programs."""

from typing import Any

import numpy as np

from experiments.conic import Conic, highs_arrays, set_up_highs
from experiments.solvers.kept import Arrays, Kept


class Highs(Kept):
    """Its simplex method is exact, whatever the gap. If `warm`, it starts from its last basis."""

    cones, max_iterations, success_lasts, adapts = (), 10**6, True, True
    loosest_tolerance = None

    def unavailable(self) -> str:
        return super().unavailable() or "it takes no quadratic cost" * bool(
            self.example.conic.P.nnz
        )

    def arrays(self, conic: Conic) -> Arrays:
        return highs_arrays(conic)

    def set_up(self, arrays: Arrays, tolerance: float, limit: int) -> Any:
        options = {"simplex_iteration_limit": limit, **self.settings}
        return set_up_highs(arrays, **options), dict(arrays)

    def step(self, solver: Any, changed: Arrays) -> Any:
        highs, arrays = solver
        if changed.keys() - {"low", "high"}:
            raise ValueError("the HiGHS adapter takes instances that differ in their limits alone")
        arrays.update(changed)
        rows = np.arange(len(arrays["low"]), dtype=np.int32)
        if not self.warm:
            highs.clearSolver()
        highs.changeRowsBounds(len(rows), rows, arrays["low"], arrays["high"])
        highs.run()
        return highs

    def read(self, arrays: Arrays, found: Any) -> tuple[Any, int]:
        return found.getSolution().col_value, found.getInfo().simplex_iteration_count
