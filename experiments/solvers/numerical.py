"""The paper's "ADMM" column: every prox step is a call to a numerical solver."""

from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from experiments.conic import Conic, clarabel_settings, from_cvxpy
from experiments.solvers.admm import PaperLoop
from experiments.solvers.base import Context, Run, Stop, Task


class NumericalAdmm(PaperLoop):
    max_iterations, has_own_level = 500, False

    def __init__(self, context: Context) -> None:
        super().__init__(context, split=False, learned=False)
        self._conics: dict[Any, tuple[Conic, list[Any]]] = {}
        self._settings = clarabel_settings(
            1e-7,
            iterative_refinement_enable=False,
            presolve_enable=False,
            chordal_decomposition_enable=False,
        )

    def unavailable(self) -> str:
        if self.context.benchmark.scaled_cost is None:
            return "it is for the paper's three problems, whose own prox has a closed form"
        return ""

    def _conic(self, task: Task, is_plain: bool) -> tuple[Conic, list[Any]]:
        import cvxpy as cp

        shapes = is_plain, *(np.shape(value) for value in task.instance.values() if np.ndim(value))
        if shapes not in self._conics:
            state: Any = task.benchmark.paper_cost if is_plain else task.benchmark.scaled_cost
            cost, variable = state(task.instance)
            conic = from_cvxpy(cp.Problem(cp.Minimize(cost)), [variable], dict)
            self._conics[shapes] = conic, conic.clarabel_cones()
        return self._conics[shapes]

    def prepare(self, task: Task, stop: Stop) -> Run:
        self._conic(task, stop.as_stated)
        return super().prepare(task, stop)

    def prox(self, task: Task) -> Any:
        return self._by_clarabel(*self._conic(task, False))

    def plain_prox(self, task: Task) -> Any:
        return self._by_clarabel(*self._conic(task, True))

    def _by_clarabel(self, conic: Conic, cones: list[Any]) -> Any:
        columns, solver = conic.columns[0], None

        def prox(q: Any, rho: float) -> Any:
            nonlocal solver
            c = conic.c.copy()
            c[columns] -= rho * q
            if solver is None:
                P = sparse.csc_matrix((np.full(len(q), rho), (columns, columns)), conic.P.shape)
                solver = clarabel.DefaultSolver(P, c, conic.A, conic.b, cones, self._settings)
            else:
                solver.update(q=c)
            return np.asarray(solver.solve().x)[columns]

        return prox
