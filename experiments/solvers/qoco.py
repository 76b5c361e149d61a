"""QOCO, a kept interior-point peer for second-order cones with a quadratic cost."""

from typing import Any

import numpy as np

from experiments.conic import Conic
from experiments.solvers.kept import Arrays, Kept


class Qoco(Kept):
    cones, max_iterations, success_lasts = ("soc",), 100, True

    def arrays(self, conic: Conic) -> Arrays:
        count, A, b = conic.dims.zero, conic.A, conic.b
        parts = {"A": A[:count], "b": b[:count], "G": A[count:], "h": b[count:]}
        return {"P": conic.P, "c": conic.c, **parts, "dims": conic.dims}

    def set_up(self, arrays: Arrays, tolerance: float, limit: int) -> Any:
        import qoco

        data = [arrays[name].copy() for name in "PcAbGh"]
        solver, dims = qoco.QOCO(), arrays["dims"]
        sizes = [len(arrays[name]) for name in "chb"]
        options = {"abstol": tolerance, "reltol": tolerance, "max_iters": limit, **self.settings}
        solver.setup(*sizes, *data, dims.nonneg, len(dims.soc), dims.soc, verbose=False, **options)
        return solver

    def step(self, solver: Any, changed: Arrays) -> Any:
        if matrices := {name: changed[name].data for name in "PAG" if name in changed}:
            solver.update_matrix_data(**matrices)
        solver.update_vector_data(changed.get("c"), changed.get("b"), changed.get("h"))
        return solver.solve()

    def read(self, arrays: Arrays, found: Any) -> tuple[Any, int]:
        return np.array(found.x), found.iters
