"""The kept peers for quadratic programs: OSQP, PIQP, and DAQP on the condensed problem."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from experiments.conic import Conic, Limits, split_bounds, two_sided
from experiments.solvers.kept import Arrays, Kept


class Osqp(Kept):
    """Called below its Python wrapper, whose bookkeeping takes as long as a small solve."""

    cones, adapts = (), True

    def arrays(self, conic: Conic) -> Arrays:
        (rows, lower, upper), count = two_sided(conic), conic.dims.zero
        return {
            "P": conic.P,
            "q": conic.c,
            "A": sparse.csc_matrix(sparse.vstack([conic.A[:count], rows])),
            "l": np.append(conic.b[:count], lower.clip(-1e30)),
            "u": np.append(conic.b[:count], upper.clip(max=1e30)),
        }

    def set_up(self, arrays: Arrays, tolerance: float, limit: int) -> Any:
        import osqp

        solver, stopping = osqp.OSQP(), {"eps_abs": tolerance, "eps_rel": tolerance}
        options = {"max_iter": limit, "verbose": False, "warm_starting": self.warm, **self.settings}
        solver.setup(
            **{name: value.copy() for name, value in arrays.items()}, **stopping, **options
        )
        return solver._solver

    def step(self, solver: Any, changed: Arrays) -> Any:
        solver.update_data_vec(q=changed.get("q"), l=changed.get("l"), u=changed.get("u"))
        if "A" in changed or "P" in changed:
            P, A = (changed[name].data if name in changed else None for name in "PA")
            solver.update_data_mat(P_x=P, P_i=None, A_x=A, A_i=None)
        solver.solve()
        return solver.solution.x, solver

    def read(self, arrays: Arrays, found: Any) -> tuple[Any, int]:
        return np.array(found[0]), found[1].info.iter


class Piqp(Kept):
    cones, max_iterations, success_lasts, loosest_tolerance = (), 100, True, 10.0

    def arrays(self, conic: Conic) -> Arrays:
        (lower, upper, rest), count = split_bounds(two_sided(conic)), conic.dims.zero
        matrices = {"P": conic.P, "A": conic.A[:count], "G": sparse.csc_matrix(rest.rows)}
        limits = {"h_l": rest.lower, "h_u": rest.upper, "x_l": lower, "x_u": upper}
        return {"c": conic.c, "b": conic.b[:count], **matrices, **limits}

    def set_up(self, arrays: Arrays, tolerance: float, limit: int) -> Any:
        import piqp

        solver = piqp.SparseSolver()
        tolerances = "eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"
        options = {**dict.fromkeys(tolerances, tolerance), "max_iter": limit, **self.settings}
        for name, value in options.items():
            chosen = getattr(piqp.KKTSolver, str(value)) if name == "kkt_solver" else value
            setattr(solver.settings, name, chosen)
        solver.setup(**arrays)
        return solver

    def step(self, solver: Any, changed: Arrays) -> Any:
        solver.update(**changed)
        solver.solve()
        return solver.result

    def read(self, arrays: Arrays, found: Any) -> tuple[Any, int]:
        return np.array(found.x), found.info.iter


class Daqp(Kept):
    """The states are eliminated, and that is free, even where the dynamics change."""

    cones, max_iterations, success_lasts, adapts = (), 1000, True, True

    def unavailable(self) -> str:
        if reason := super().unavailable():
            return reason
        conic = self.example.conic
        if len(conic.c) - conic.dims.zero != conic.columns[-1].size:
            return "the problem does not condense to a strictly convex QP in its inputs"
        return ""

    def arrays(self, conic: Conic) -> Arrays:
        free, count = conic.columns[-1].ravel(), conic.dims.zero
        fixed, equalities = np.setdiff1d(np.arange(len(conic.c)), free), conic.A[:count]
        factor = splu(equalities[:, fixed])
        basis, origin = np.zeros((len(conic.c), len(free))), np.zeros(len(conic.c))
        basis[free], basis[fixed] = np.eye(len(free)), -factor.solve(equalities[:, free].toarray())
        origin[fixed] = factor.solve(conic.b[:count])
        P, (rows, lower, upper) = conic.P + sparse.triu(conic.P, 1).T, two_sided(conic)
        moved = Limits(sparse.csr_array(rows @ basis), lower - rows @ origin, upper - rows @ origin)
        low, high, rest = split_bounds(moved)
        return {
            "H": basis.T @ (P @ basis),
            "f": basis.T @ (conic.c + P @ origin),
            "A": rest.rows.toarray(),
            "bupper": np.append(high, rest.upper).clip(max=1e30),
            "blower": np.append(low, rest.lower).clip(-1e30),
            "expansion": (basis, origin),
        }

    def set_up(self, arrays: Arrays, tolerance: float, limit: int) -> Any:
        import daqp

        solver = daqp.Model()
        solver.setup(*(arrays[name].copy() for name in ("H", "f", "A", "bupper", "blower")))
        solver.settings = {"primal_tol": tolerance, "iter_limit": limit, **self.settings}
        return solver, None if self.warm else np.zeros(len(arrays["bupper"]), np.intc)

    def step(self, solver: Any, changed: Arrays) -> Any:
        solver[0].update(**changed, sense=solver[1])
        return solver[0].solve()

    def read(self, arrays: Arrays, found: Any) -> tuple[Any, int]:
        basis, origin = arrays["expansion"]
        return basis @ found[0] + origin, found[3]["iterations"]
