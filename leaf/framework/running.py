"""Put a PaperProblem's parts together, and run the paper's loop on them from zero."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from leaf.admm import paper
from leaf.admm.tuned import Prox
from leaf.envelope import own_net, tiles
from leaf.envelope.model import Model
from leaf.envelope.network import Icnn
from leaf.framework import affine
from leaf.framework.cost import proxes
from leaf.framework.form import Blocks, Costs, PlainForm, SimpleSet
from leaf.framework.problem import Group, PaperProblem, Semidefinite, projected
from leaf.numerics.arrays import Matrix, Vector
from leaf.numerics.bands import padded
from leaf.numerics.callbacks import Callback, compiled_address, relayed
from leaf.numerics.jit import unchecked
from leaf.numerics.structs import table
from leaf.result import Solution

DEFAULT_RHO = 1.0
_advance, _take_b = unchecked(paper.advance), unchecked(affine.take_b)
_NO_CONES, _NO_SQUARE = np.zeros(0, np.int64), np.zeros((0, 0))
_address = functools.lru_cache(maxsize=32)(compiled_address)
Step = Callable[[Vector, Vector], None]


class _ProxStep(NamedTuple):
    groups: tuple[Group, ...]
    costs: Costs
    #: The step in Python, unless compiled code can take it.
    python: Step | None


class Run:
    """One run of the loop."""

    def __init__(
        self, form: PlainForm, method: paper.Method, scratch: int, callbacks: list[Callback]
    ) -> None:
        self._form, self._method, self._callbacks = form, method, callbacks
        rows = np.zeros((6, len(form.simple.lower)))
        self.it = paper.Iterate._make([*rows, np.empty(scratch)])

    def advance(self, limit: int, tolerance: float = 0.0) -> int:
        return relayed(_advance, self._form, self.it, self._method, limit, tolerance)

    def solution(self) -> Solution:
        w, v = self.it.w.copy(), self.it.v.copy()
        return Solution(z=v if self._method.split else w, w=w, v=v)

    @property
    def python_s(self) -> float:
        return sum(callback.seconds for callback in self._callbacks)


class PlainLoop:
    """Starts runs. It keeps the last problem's prox step and factor, while they still serve."""

    def __init__(
        self, model: Model | None, rho: float, method: paper.Method, interpreted: bool = False
    ) -> None:
        nets: list[Any] = list(model.networks.values()) if model else []
        self._model, self._rho = model, rho
        self._method = method._replace(nets=model.precise if model else np.zeros(0))
        self._is_compiled = not interpreted and all(isinstance(net, Icnn) for net in nets)
        shapes = ((n.inputs, len(n.output), len(n.layers)) for n in nets if self._is_compiled)
        self._scratch = max((tiles.scratch_size(*shape) for shape in shapes), default=0)
        self._step: _ProxStep | None = None
        self._factored: tuple[Any, affine.Affine] | None = None

    def start(self, problem: PaperProblem, prox: Prox | None = None) -> Run:
        step, factored = self._step, self._factored
        if step is None or step.groups is not problem.groups:
            step = self._step = self._prox_step(problem)
        if factored is None or not _are_equal(factored[0], problem.A):
            factored = self._factored = problem.A, affine.factorise(problem.A)
        factor, height = factored[1], affine.height(factored[1])
        right, work = np.empty(height), np.empty(height + padded(problem.size))
        if not _take_b(factor, problem.b, right, work):
            raise ValueError("A z = b has no solution: rows of A are dependent, and b's are not")
        python = _on_all_costs(problem, prox, self._rho) if prox else step.python
        of_prox, (simple, of_set) = python and Callback(python), _simple_set(problem)
        form = PlainForm(step.costs, self._rho, simple, factor, right, work)
        callbacks = [one for one in (of_prox, of_set) if one]
        return Run(form, self._method.calling(of_prox), self._scratch, callbacks)

    def _prox_step(self, problem: PaperProblem) -> _ProxStep:
        model, rho, groups = self._model, self._rho, problem.groups
        nets = addresses = [0] * len(groups)
        functions: list[Callable[[Matrix, float], Matrix]] = []
        if model is None:
            addresses = [_address_of(group.cost.prox, 2, 1) for group in groups]
            if not (self._is_compiled and all(addresses)):
                functions = [functools.partial(proxes, group.cost) for group in groups]
        elif self._is_compiled:
            nets = [int(model.precise[number]) for number in problem.nets_in(model)]
        else:
            modules = list(model.to_torch().values())
            functions = [functools.partial(_by_torch, modules[k]) for k in problem.nets_in(model)]
        ends = np.cumsum([len(group.starts) for group in groups]).tolist()
        rows = map(Blocks, [group.size for group in groups], [0, *ends], ends, nets, addresses)
        costs = Costs(table(Blocks, rows), np.concatenate([group.starts for group in groups]))
        return _ProxStep(groups, costs, _by_groups(groups, functions, rho) if functions else None)


def _address_of(function: Any, ndim: int, numbers: int) -> int:
    return _address(function, ndim, numbers) if hasattr(function, "py_func") else 0


def is_compiled(problem: PaperProblem) -> bool:
    """Return whether every cost's own prox runs without Python."""
    return all(_address_of(group.cost.prox, 2, 1) for group in problem.groups)


def _by_torch(module: Any, q: Matrix, rho: float) -> Matrix:
    return q - own_net.evaluate(module, q)[1] / rho


def _by_groups(groups: tuple[Group, ...], functions: list[Any], rho: float) -> Step:
    places = [group.variables for group in groups]

    def step(q: Vector, z: Vector) -> None:
        z[:] = q
        for variables, prox in zip(places, functions, strict=True):
            z[variables] = prox(q[variables], rho)

    return step


def _on_all_costs(problem: PaperProblem, prox: Prox, rho: float) -> Step:
    variables = np.sort(np.concatenate([group.variables.ravel() for group in problem.groups]))

    def step(q: Vector, z: Vector) -> None:
        z[:] = q
        z[variables] = prox(q[variables], rho)

    return step


def _simple_set(problem: PaperProblem) -> tuple[SimpleSet, Callback | None]:
    (lower, upper), project = problem.bounds, problem.project
    if isinstance(project, Semidefinite):
        square = np.empty((2 * project.order, project.order))
        return SimpleSet(lower, upper, project.starts, square, 0, 0), None
    simple = SimpleSet(lower, upper, _NO_CONES, _NO_SQUARE, _address_of(project, 1, 0), 0)
    if project is None or simple.compiled:
        return simple, None
    callback = Callback(lambda z, out: np.copyto(out, projected(project, z)))
    return simple._replace(python=callback.address), callback


def _are_equal(first: Any, second: Any) -> bool:
    if first is second or type(first) is not type(second) or first.shape != second.shape:
        return first is second
    if isinstance(first, np.ndarray):
        return np.array_equal(first[:1], second[:1]) and np.array_equal(first, second)
    parts = "data", "indices", "indptr"
    return all(np.array_equal(getattr(first, part), getattr(second, part)) for part in parts)
