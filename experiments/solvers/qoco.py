"""QOCO, a kept interior-point peer for second-order cones with a quadratic cost."""

from typing import Any

import numpy as np

from experiments.conic import Conic, set_up_qoco
from experiments.solvers.kept import Arrays, Kept


class Qoco(Kept):
    cones, max_iterations, success_lasts = ("soc",), 100, True

    def arrays(self, conic: Conic) -> Arrays:
        return conic.qoco_arrays()

    def set_up(self, arrays: Arrays, tolerance: float, limit: int) -> Any:
        return set_up_qoco(arrays, tolerance, max_iters=limit, **self.settings)

    def step(self, solver: Any, changed: Arrays) -> Any:
        if matrices := {name: changed[name].data for name in "PAG" if name in changed}:
            solver.update_matrix_data(**matrices)
        solver.update_vector_data(changed.get("c"), changed.get("b"), changed.get("h"))
        return solver.solve()

    def read(self, arrays: Arrays, found: Any) -> tuple[Any, int]:
        return np.array(found.x), found.iters
