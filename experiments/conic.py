"""One conic form for Clarabel, SCS and Mosek, so that none is charged for canonicalisation."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse


class Conic(NamedTuple):
    """Minimise x'Px / 2 + c'x with b - A x in the cones, in Clarabel's order and layout."""

    P: Any
    c: Any
    A: Any
    b: Any
    #: CVXPY's cone dimensions: zero, nonneg, soc, psd, exp, p3d.
    dims: Any
    #: The columns of x that hold each variable given to `from_cvxpy`.
    columns: list[Any]
    to_point: Callable[..., Mapping[str, Any]]

    def decode(self, x: Any) -> Mapping[str, Any]:
        x = np.asarray(x)
        return self.to_point(*(x[columns] for columns in self.columns))

    def clarabel_cones(self) -> list[Any]:
        from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import dims_to_solver_cones

        return dims_to_solver_cones(self.dims)

    def by_lower_triangles(self) -> tuple[Any, Any]:
        """Return (A, b) with each PSD cone's rows in the order of SCS and Mosek."""
        if getattr(self.dims, "pnd", None):
            raise ValueError(
                "SCS and Mosek are not given generalised power cones here; use Clarabel"
            )
        if not self.dims.psd:
            return self.A, self.b
        order, start = (
            np.arange(len(self.b)),
            self.dims.zero + self.dims.nonneg + sum(self.dims.soc),
        )
        for side in self.dims.psd:
            low, high = np.triu_indices(side)
            order[start : start + len(low)] = start + high * (high + 1) // 2 + low
            start += len(low)
        return sparse.csc_matrix(self.A.tocsr()[order]), self.b[order]

    def scs_arguments(self) -> tuple[dict[str, Any], dict[str, Any]]:
        rows, right = self.by_lower_triangles()
        d = self.dims
        cones = {"z": d.zero, "l": d.nonneg, "q": d.soc, "s": d.psd, "ep": d.exp, "p": d.p3d}
        return {"P": self.P if self.P.nnz else None, "A": rows, "b": right, "c": self.c}, cones

    def qoco_arrays(self) -> dict[str, Any]:
        count, A, b = self.dims.zero, self.A, self.b
        parts = {"A": A[:count], "b": b[:count], "G": A[count:], "h": b[count:]}
        return {"P": self.P, "c": self.c, **parts, "dims": self.dims}


def from_cvxpy(problem: Any, variables: Sequence[Any], to_point: Callable[..., Any]) -> Conic:
    """Canonicalise a problem. `to_point` gets the values of `variables`: plain ones only."""
    import cvxpy as cp

    data = problem.get_problem_data(cp.CLARABEL)[0]
    size, starts = len(data["c"]), data[cp.settings.PARAM_PROB].var_id_to_col
    columns = [starts[v.id] + np.arange(v.size).reshape(v.shape, order="F") for v in variables]
    quadratic = sparse.csc_matrix(sparse.triu(data["P"]) if "P" in data else (size, size))
    rows = sparse.csc_matrix(data["A"], copy=True)
    rows.eliminate_zeros()
    return Conic(quadratic, data["c"], rows, data["b"], data["dims"], columns, to_point)


class Limits(NamedTuple):
    """lower <= rows x <= upper."""

    rows: Any
    lower: Any
    upper: Any


def two_sided(conic: Conic) -> Limits:
    """Return the inequalities, with each pair of opposite rows as one, as an expert would."""
    rows, right = conic.A.tocsr()[conic.dims.zero :], conic.b[conic.dims.zero :]
    marks = rows @ np.random.default_rng(0).uniform(1, 2, rows.shape[1])
    _, firsts, found = np.unique(np.abs(marks), return_index=True, return_inverse=True)
    lower, upper = np.full(len(firsts), -np.inf), np.full(len(firsts), np.inf)
    is_same = marks == marks[firsts][found]
    np.minimum.at(upper, found[is_same], right[is_same])
    np.maximum.at(lower, found[~is_same], -right[~is_same])
    order = np.argsort(firsts)
    return Limits(rows[firsts[order]], lower[order], upper[order])


def split_bounds(limits: Limits) -> tuple[Any, Any, Limits]:
    """Return the lower and upper bounds on x, and the limits that are left."""
    rows, is_bound = limits.rows, np.diff(limits.rows.indptr) == 1
    firsts = rows.indptr[:-1][is_bound]
    ends = np.sort([limits.lower[is_bound], limits.upper[is_bound]] / rows.data[firsts], axis=0)
    lower, upper = np.full(rows.shape[1], -np.inf), np.full(rows.shape[1], np.inf)
    np.maximum.at(lower, rows.indices[firsts], ends[0])
    np.minimum.at(upper, rows.indices[firsts], ends[1])
    return lower, upper, Limits(*(part[~is_bound] for part in limits))


def clarabel_settings(tolerance: float, **options: Any) -> Any:
    import clarabel

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    for name, value in options.items():
        setattr(settings, name, value)
    return settings


def set_up_qoco(arrays: dict[str, Any], tolerance: float, **options: Any) -> Any:
    import qoco

    data = [arrays[name].copy() if arrays[name].shape[0] else None for name in "PcAbGh"]
    solver, dims = qoco.QOCO(), arrays["dims"]
    sizes = [len(arrays[name]) for name in "chb"]
    options |= {"abstol": tolerance, "reltol": tolerance, "verbose": False}
    solver.setup(*sizes, *data, dims.nonneg, len(dims.soc), dims.soc, **options)
    return solver


def highs_arrays(conic: Conic) -> dict[str, Any]:
    (lower, upper, rest), count = split_bounds(two_sided(conic)), conic.dims.zero
    rows, equal = sparse.csr_array(sparse.vstack([conic.A[:count], rest.rows])), conic.b[:count]
    limits = {"low": np.append(equal, rest.lower), "high": np.append(equal, rest.upper)}
    return {"c": conic.c, "A": rows, "lower": lower, "upper": upper, **limits}


def set_up_highs(arrays: dict[str, Any], **options: Any) -> Any:
    import highspy

    solver, rows, size = highspy.Highs(), arrays["A"], len(arrays["c"])
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        if solver.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise ValueError(f"HiGHS does not take {name}={value!r}")
    solver.addVars(size, arrays["lower"], arrays["upper"])
    solver.changeColsCost(size, np.arange(size), arrays["c"])
    limits = len(arrays["low"]), arrays["low"], arrays["high"]
    solver.addRows(*limits, rows.nnz, rows.indptr, rows.indices, rows.data)
    return solver


def solve_accurately(conic: Conic, solver: str) -> Mapping[str, Any]:
    """Return the point of a high-accuracy solve by "clarabel", "scs", "qoco" or "highs"."""
    import clarabel
    import scs

    if solver == "highs":
        (simplex := set_up_highs(highs_arrays(conic), presolve="off")).run()
        return conic.decode(simplex.getSolution().col_value)
    if solver == "qoco":
        # QOCO's equilibration would undo a weight on the cost, and fails where a row is empty.
        options: dict[str, Any] = {"ruiz_iters": 0, "max_iters": 60, "max_ir_iters": 10}
        options |= {f"kkt_static_reg_{block}": 1e-13 for block in "PAG"}
        return conic.decode(set_up_qoco(conic.qoco_arrays(), 1e-10, **options).solve().x)
    if solver == "scs":
        found = scs.SCS(*conic.scs_arguments(), eps_abs=1e-9, eps_rel=1e-9, verbose=False).solve()
        return conic.decode(found["x"])
    arguments = (*conic[:4], conic.clarabel_cones(), clarabel_settings(1e-10))
    return conic.decode(clarabel.DefaultSolver(*arguments).solve().x)
