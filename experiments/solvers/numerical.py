"""The paper's "ADMM" column: every prox step is a call to a numerical solver."""

from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from experiments.conic import Conic, clarabel_settings, from_cvxpy
from experiments.problems.base import Benchmark
from experiments.solvers.admm import PaperLoop
from experiments.solvers.base import Context, Run, Solver, Stop, Task
from experiments.solvers.certified import Leaf


class NumericalAdmm(Solver):
    """Algorithm 1 on the paper's problems. On a CVXPY cost, LEAF's loop and scaling."""

    aims_at_gap = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        blocks = context.benchmark.scaled_cost is None
        self._inner = Leaf(context, learned=False) if blocks else _ConicProx(context)
        self.loosest_tolerance = 100.0 if blocks else self._inner.loosest_tolerance
        self.max_iterations, self.iterates = self._inner.max_iterations, self._inner.iterates

    @classmethod
    def needs_model(cls, options: dict[str, Any], benchmark: Benchmark) -> bool:
        return benchmark.scaled_cost is None

    def warm_up(self, task: Task) -> None:
        self._inner.prepare(task, Stop(1.0, iterations=2)).solve()

    def prepare(self, task: Task, stop: Stop) -> Run:
        if isinstance(self._inner, Leaf) and stop.tolerance:
            stop = Stop(gap_pct=stop.tolerance)
        return self._inner.prepare(task, stop)


class _ConicProx(PaperLoop):
    max_iterations = 500

    def __init__(self, context: Context) -> None:
        super().__init__(context, split=False, learned=False)
        self._conics: dict[Any, tuple[Conic, list[Any]]] = {}
        self._settings = clarabel_settings(
            1e-7,
            iterative_refinement_enable=False,
            presolve_enable=False,
            chordal_decomposition_enable=False,
        )

    def _conic(self, task: Task) -> tuple[Conic, list[Any]]:
        import cvxpy as cp

        shapes = tuple(np.shape(value) for value in task.instance.values())
        if shapes not in self._conics:
            assert task.benchmark.scaled_cost is not None
            cost, variable = task.benchmark.scaled_cost(task.instance)
            conic = from_cvxpy(cp.Problem(cp.Minimize(cost)), [variable], dict)
            self._conics[shapes] = conic, conic.clarabel_cones()
        return self._conics[shapes]

    def prepare(self, task: Task, stop: Stop) -> Run:
        self._conic(task)
        return super().prepare(task, stop)

    def prox(self, task: Task) -> Any:
        conic, cones = self._conic(task)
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
