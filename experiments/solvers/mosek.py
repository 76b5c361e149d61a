"""Mosek's conic interior-point method, through its Optimizer API. It needs a licence to solve."""

import importlib.util
import re
from typing import Any, NamedTuple

import numpy as np

from experiments.conic import Conic
from experiments.problems.base import MissingFormError
from experiments.solvers.base import Outcome, Run, Solver, Stop, Task
from leaf._extras import install_command

_OWN_TOLERANCE = 1e-8


class Arrays(NamedTuple):
    """A conic form as Mosek takes it: linear rows, then affine expressions F x + g in cones."""

    c: Any
    linear: Any
    limits: Any
    F: Any
    g: Any
    dims: Any


def rearrange(conic: Conic) -> Arrays:
    rows, right = conic.by_lower_triangles()
    dims, order = conic.dims, np.arange(len(right))
    linear, first_exp = dims.zero + dims.nonneg, len(right) - 3 * dims.exp - 3 * len(dims.p3d)
    triples = order[first_exp : first_exp + 3 * dims.exp].reshape(-1, 3)
    triples[:] = triples[:, ::-1].copy()  # Mosek lists an exponential cone from the other end
    rows, right = rows.tocsr()[order], right[order]
    return Arrays(
        conic.c, rows[:linear].tocoo(), right[:linear], -rows[linear:].tocoo(), right[linear:], dims
    )


def build_task(arrays: Arrays, stop: Stop) -> Any:
    import mosek

    c, linear, limits, F, g, dims = arrays
    task = mosek.Task()
    task.appendvars(len(c))
    task.putvarboundsliceconst(0, len(c), mosek.boundkey.fr, -np.inf, np.inf)
    task.putcslice(0, len(c), c)
    task.appendcons(len(limits))
    task.putaijlist(linear.row, linear.col, linear.data)
    keys = [mosek.boundkey.fx] * dims.zero + [mosek.boundkey.up] * dims.nonneg
    task.putconboundslice(0, len(limits), keys, limits, limits)
    if len(g):
        task.appendafes(len(g))
        task.putafefentrylist(F.row.astype(np.int64), F.col, F.data)
        task.putafegslice(0, len(g), g)
        domains = [task.appendquadraticconedomain(size) for size in dims.soc]
        domains += [task.appendsvecpsdconedomain(k * (k + 1) // 2) for k in dims.psd]
        domains += [task.appendprimalexpconedomain()] * dims.exp
        domains += [task.appendprimalpowerconedomain(3, [a, 1 - a]) for a in dims.p3d]
        task.appendaccsseq(domains, len(g), 0, None)
    task.putintparam(mosek.iparam.num_threads, 1)
    task.putintparam(mosek.iparam.intpnt_max_iterations, stop.iterations or Mosek.max_iterations)
    # A run that ends at a cap keeps Mosek's own tolerances, as tighter ones could only slow it.
    for name in ("pfeas", "dfeas", "rel_gap") if stop.tolerance else ():
        task.putdouparam(getattr(mosek.dparam, f"intpnt_co_tol_{name}"), stop.tolerance)
    if (stop.tolerance or 0) > _OWN_TOLERANCE:  # it decides no accuracy, so it is only loosened
        task.putdouparam(mosek.dparam.intpnt_co_tol_mu_red, stop.tolerance)
    return task


def read_solution(task: Any, conic: Conic) -> Outcome:
    import mosek

    x = task.getxx(mosek.soltype.itr)
    return Outcome(conic.decode(x), task.getintinf(mosek.iinfitem.intpnt_iter))


class Mosek(Solver):
    loosest_tolerance = 0.1
    max_iterations, success_lasts = 100, True

    def unavailable(self) -> str:
        if importlib.util.find_spec("mosek") is None:
            return f"Mosek is not installed: {install_command('mosek')}, and add a licence"
        import mosek

        try:
            with mosek.Task() as task:
                task.appendvars(1)
                task.optimize()
        except mosek.Error as error:
            if not re.search("licen[cs]e|flexlm", f"{error.errno} {error.msg}", re.IGNORECASE):
                return f"Mosek failed with error {int(error.errno)}: {error.msg}"
            return (
                f"no Mosek licence (error {int(error.errno)}); academic ones are free from "
                "mosek.com. Save it as ~/mosek/mosek.lic, or set MOSEKLM_LICENSE_FILE"
            )
        return ""

    def prepare(self, task: Task, stop: Stop) -> Run:
        """Building the task is not timed. Each timing gets a new one, which holds no solution."""
        conic = task.conic
        if conic.P.nnz:
            raise MissingFormError(
                "the Mosek adapter takes conic problems with a linear objective only"
            )
        arrays = rearrange(conic)
        built: list[Any] = []

        def before() -> None:
            built[:] = [build_task(arrays, stop)]

        return Run(lambda: built[0].optimize(), lambda _: read_solution(built[0], conic), before)
