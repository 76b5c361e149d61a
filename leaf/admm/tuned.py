"""The paper's loops on our tuned forms, which bring a scaling, a start and a repair."""

from collections.abc import Callable, Iterator

import numpy as np

from leaf.admm.paper import Iterate, Method, advance, zero_iterate
from leaf.admm.problem import ClosedFormProblem
from leaf.admm.state import Data, TunedForm
from leaf.envelope.learned import SCRATCH
from leaf.numerics.arrays import Floats, Matrix, Vector
from leaf.numerics.callbacks import Callback, relayed
from leaf.numerics.jit import allocating, kernel, shielded, unchecked
from leaf.numerics.linalg import copy
from leaf.result import Solution

#: Takes the scaled variables that carry a cost, and rho.
Prox = Callable[[Vector, float], Vector]


@allocating
def first_iterate(form: TunedForm, scratch: Floats, from_zero: bool) -> Iterate:
    it = zero_iterate(form.sizes()[0], scratch)
    if not from_zero:
        form.start(it.w)
        copy(it.w, it.v)
    return it


@kernel
def advance_and_repair(
    form: TunedForm, it: Iterate, method: Method, limit: int, tolerance: float, out: Vector
) -> int:
    steps = advance(form, it, method, limit, tolerance)
    form.repair(it.v, out)
    return steps


@allocating
def run(form: TunedForm, method: Method, limit: int, tolerance: float, out: Vector) -> int:
    it = first_iterate(form, np.empty(SCRATCH, np.float32), False)
    return advance_and_repair(form, it, method, limit, tolerance, out)


@allocating
def set_up_and_run(
    data: Data, rho: float, target: float, method: Method, limit: int, tolerance: float, out: Vector
) -> int:
    """It is one call, as a small solve takes less time than handing its form to Python."""
    return run(data.setup(rho, target, False), method, limit, tolerance, out)


@allocating
def _run_unrepaired(
    data: Data,
    rho: float,
    from_zero: bool,
    method: Method,
    limit: int,
    tolerance: float,
    out: Matrix,
) -> int:
    form = data.setup(rho, 0.0, False)
    it = first_iterate(form, np.empty(SCRATCH), from_zero)
    steps = advance(form, it, method, limit, tolerance)
    copy(it.w, out[0])
    copy(it.v, out[1])
    return steps


_step, _precise_step = unchecked(advance_and_repair), unchecked(advance)
_run_precisely = unchecked(_run_unrepaired)


def repaired_iterates(form: TunedForm, method: Method, size: int) -> Iterator[Vector]:
    """Yield the repaired point, of this length, after each step."""
    it = shielded(first_iterate, form, np.empty(SCRATCH, np.float32), False)
    while True:
        relayed(_step, form, it, method, 1, 0.0, point := np.empty(size))
        yield point


def python_prox(problem: ClosedFormProblem, prox: Prox, rho: float) -> Callback:
    """The variables that carry a cost come first."""

    def step(q: Vector, z: Vector) -> None:
        count = sum(points.size for points in problem.queries(q).values())
        z[:count], z[count:] = prox(q[:count].copy(), rho), q[count:]

    return Callback(step)


class UnrepairedLoop:
    """Our scaling, with nothing tightened or repaired. It starts from zero, or from our start.

    It has two outputs: w, which meets the bounds, and v, which meets the equalities. The net runs
    in float64, so that its rounding cannot keep them infeasible.
    """

    def __init__(
        self, problem: ClosedFormProblem, method: Method, rho: float, from_zero: bool
    ) -> None:
        self._problem, self._method, self._start = problem, method, (rho, from_zero)
        self._form = shielded(problem.data.setup, rho, 0.0, False)
        self._shape = 2, self._form.sizes()[0]

    def run(
        self, problem: ClosedFormProblem, limit: int, tolerance: float, prox: Prox | None = None
    ) -> tuple[Matrix, int]:
        """Set a problem of this size up anew, and return its scaled w and v, and the steps."""
        out, callback = np.empty(self._shape), prox and python_prox(problem, prox, self._start[0])
        method = self._method.calling(callback)
        return out, relayed(
            _run_precisely, problem.data, *self._start, method, limit, tolerance, out
        )

    def iterates(self, prox: Prox | None = None) -> Iterator[tuple[Solution, Solution]]:
        """Yield w and v after each step, without end."""
        rho, from_zero = self._start
        it = shielded(first_iterate, self._form, np.empty(SCRATCH), from_zero)
        callback = prox and python_prox(self._problem, prox, rho)
        while True:
            relayed(_precise_step, self._form, it, self._method.calling(callback), 1, 0.0)
            yield self.name_parts(it.w), self.name_parts(it.v)

    def name_parts(self, scaled: Vector) -> Solution:
        """Return an iterate in the user's units."""
        return self._problem.name_parts(self._problem.unscaled(self._form, scaled))
