"""The smooth form that IPOPT takes, and the reference solves of a problem with no conic form."""

import importlib.util
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import leaf
from leaf.framework.cost import gradients, values

_REFERENCE_ITERATIONS, _REFERENCE_TOLERANCE = 100_000, 1e-11


class Nlp(NamedTuple):
    """A smooth formulation. `callbacks` has the methods that cyipopt calls."""

    callbacks: Any
    start: Any
    bounds: tuple[Any, Any]
    row_bounds: tuple[Any, Any]
    decode: Callable[[Any], Mapping[str, Any]]
    #: Gives the objective and the constraints in CasADi, from (the casadi module, a symbol x).
    symbolic: Callable[[Any, Any], tuple[Any, Any]] | None = None
    #: Instances with one key, other than None, differ only in their start and their bounds.
    key: Hashable = None
    is_linearly_constrained: bool = False


def set_up_cyipopt(nlp: Nlp, callbacks: Any, options: dict[str, Any]) -> Any:
    import cyipopt

    sizes = len(nlp.start), len(nlp.row_bounds[0])
    problem = cyipopt.Problem(*sizes, callbacks, *nlp.bounds, *nlp.row_bounds)
    for name, value in options.items():
        problem.add_option(name, value)
    return problem


def is_smooth(problem: Any) -> bool:
    return problem.project is None and all(group.cost.gradient for group in problem.groups)


def from_gradients(problem: Any, decode: Callable[[Any], Mapping[str, Any]]) -> Nlp:
    start, right = np.clip(0.0, *problem.bounds), (problem.b, problem.b)
    return Nlp(_Callbacks(problem), start, problem.bounds, right, decode, None, None, True)


class _Callbacks:
    """Each block's Hessian comes from differences of its gradient."""

    def __init__(self, problem: Any) -> None:
        self._groups = [(group.cost, group.variables) for group in problem.groups]
        self._rows, self._upper = sparse.coo_array(problem.A), problem.bounds[1]

    def objective(self, z: Any) -> float:
        return sum(values(cost, z[at]).sum() for cost, at in self._groups)

    def gradient(self, z: Any) -> Any:
        found = np.zeros(len(z))
        for cost, at in self._groups:
            found[at] = gradients(cost, z[at])
        return found

    def constraints(self, z: Any) -> Any:
        return np.atleast_1d(self._rows @ z)

    def jacobian(self, z: Any) -> Any:
        return self._rows.data

    def jacobianstructure(self) -> tuple[Any, Any]:
        return self._rows.row, self._rows.col

    def hessian(self, z: Any, multipliers: Any, factor: float) -> Any:
        steps, entries = 1e-7 * (np.abs(z) + 1e-3), []
        steps[z + steps > self._upper] *= -1
        for cost, at in self._groups:
            here, size = gradients(cost, z[at]), at.shape[1]
            moved = [gradients(cost, z[at] + steps[at] * unit) - here for unit in np.eye(size)]
            blocks = np.stack(moved, axis=-1) / steps[at][:, None]
            entries.append(blocks[:, *np.tril_indices(size)])
        return factor * np.concatenate(entries, axis=None)

    def hessianstructure(self) -> tuple[Any, ...]:
        pairs = [[at[:, side] for side in np.tril_indices(at.shape[1])] for _, at in self._groups]
        return tuple(np.concatenate(side, axis=None) for side in zip(*pairs, strict=True))


def solve(problem: Any, opinion: int) -> Any:
    """Return the minimiser of a PaperProblem, by the first method or by the second.

    The first is IPOPT where it can be had, and else Algorithm 2 with the exact prox. The second is
    that loop with another penalty. Two runs that have not converged will not agree.
    """
    if opinion == 0 and is_smooth(problem) and importlib.util.find_spec("cyipopt"):
        nlp = from_gradients(problem, dict)
        options = {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 0.0}
        return set_up_cyipopt(nlp, nlp.callbacks, options).solve(nlp.start)[0]
    loop = leaf.PaperAdmm(rho=_balanced_rho(problem) * (1, 2)[opinion])
    return loop.run(problem, _REFERENCE_ITERATIONS, tolerance=_REFERENCE_TOLERANCE)[0].w


def _balanced_rho(problem: Any) -> float:
    """Return the power of ten with which the loop settles soonest."""
    best, fewest = 1.0, 3000
    for rho in 1.0, 0.1, 10.0, 0.01, 100.0:
        steps = leaf.PaperAdmm(rho=rho).run(problem, fewest, tolerance=1e-5)[1]
        best, fewest = (rho, steps) if steps < fewest else (best, fewest)
    return best
