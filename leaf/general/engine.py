"""The engine of every problem written in CVXPY: a chain of methods, each slower and surer.

A heavy cost is tried with its net, then with a quadratic, and then split into its atoms; any other
cost starts at splitting. Clarabel finishes what is left.
"""

import math
from typing import Any

import numpy as np

from leaf.admm import state as at
from leaf.admm.request import Request
from leaf.envelope.model import Model
from leaf.general.check.measuring import new_measurement
from leaf.general.compiler.duals import traced_duals
from leaf.general.compiler.layout import Layout, lay_out
from leaf.general.linear.ordering import TooDenseError
from leaf.general.modelling.problem import GeneralProblem
from leaf.general.program import load
from leaf.general.splitting.admm import Admm, Outcome
from leaf.general.splitting.nets import choose_nets
from leaf.general.splitting.running import COLD
from leaf.numerics.arrays import Vector
from leaf.result import Result, Status

_NET, _QUADRATIC, _SPLITTING = "learned", "quadratic", "exact"
_METHODS = {
    "auto": (_NET, _QUADRATIC, _SPLITTING),
    "exact": (_QUADRATIC, _SPLITTING),
    "split": (_SPLITTING,),
}
_SOLVED, _CONVERGED = Status.SOLVED, Status.CONVERGED  # looking up an enum's member is slow


class GeneralEngine:
    """Keeps a problem's factors and last iterate between solves."""

    def __init__(self, problem: GeneralProblem, model: Model | None) -> None:
        self._problem, self._model = problem, model
        self._compile(problem.values())

    def _compile(self, parameters: Vector) -> None:
        traced = self._problem.traced_at(parameters)
        layout = lay_out(traced, "none" if traced.foreign else "found")
        is_heavy = len(layout.program.heavy.blocks) > 0
        self._nets = choose_nets(self._model, layout.program.heavy)
        self._traced, self._size = traced, len(traced.outputs)
        self._heavy: Layout | None = layout if is_heavy else None
        self._split: Layout | None = None if is_heavy else layout
        #: Each method's ADMM once it has been needed, or None if it does not apply.
        self._admms: dict[str, Admm | None] = {}
        #: The ADMM that has a warm start, with its solution; and where the last multipliers are.
        self._warm: tuple[Admm, Vector] | None = None
        self._duals: tuple[Layout, Vector, Vector] | None = None

    def update(self, problem: Any, model: Model | None) -> None:
        if problem.source is not self._problem.source:
            choose_nets(model, lay_out(problem.traced_at(problem.values())).program.heavy)
        self._problem, self._model = problem, model

    def reset(self) -> None:
        self._warm = None

    def duals(self) -> Vector:
        """Return the last solve's multipliers, for each of the traced problem's rows."""
        assert self._duals is not None
        return traced_duals(*self._duals[:2])

    def plan(self) -> Vector:
        """Return the last solve's variables, nested atoms' included."""
        assert self._duals is not None
        return self._duals[2].copy()

    def solve(self, request: Request) -> Result:
        problem = self._problem
        parameters = problem.values()
        if problem.traced_at(parameters) is not self._traced:
            self._compile(parameters)
        warm, self._warm = self._warm, None
        spent, used, last = 0, "", None
        for method in _METHODS[request.prox]:
            if method not in self._admms:
                self._admms[method] = self._build(method)
            admm = self._admms[method]
            if admm is None:
                continue
            start = problem.start_from(warm[1]) if warm and warm[0] is admm else COLD
            point = np.empty(self._size)
            found = admm.solve(parameters, point, start, request, request.limit - spent)
            spent, used = spent + int(found.iterations), f"{used}+{method}" if used else method
            if found.status == at.SOLVED or found.status == at.CONVERGED:
                self._warm, self._duals = (
                    (admm, point),
                    (admm.layout, admm.form.judge.correction.duals, admm.form.judge.best),
                )
                status = _SOLVED if request.prove else _CONVERGED
                return self._result(status, point, found, spent, used, False, "")
            if last is None or found.is_feasible:
                last = admm, point, found
            if request.is_spent(spent):
                if found.is_feasible:
                    self._warm = admm, point
                return self._unfinished(last, request, spent, used, False, "")
        return self._finish(parameters, last, request, spent, used or _SPLITTING)

    def _split_layout(self) -> Layout:
        self._split = self._split or lay_out(self._traced, "none")
        return self._split

    def _build(self, method: str) -> Admm | None:
        if self._traced.foreign or (method != _SPLITTING and self._heavy is None):
            return None
        try:
            if method == _SPLITTING:
                return Admm(self._split_layout())
            assert self._heavy is not None
            if method == _QUADRATIC:
                return Admm(self._heavy)
            return Admm(self._heavy, self._model, self._nets) if self._nets else None
        except TooDenseError:
            return None

    def _finish(
        self, parameters: Vector, last: Any, request: Request, spent: int, used: str
    ) -> Result:
        from leaf.general.fallback.finishing import finish

        layout, admm = self._split_layout(), self._admms.get(_SPLITTING)
        if admm is not None:
            measured, first, why = (
                admm.form.judge.measured,
                admm.form.judge.best,
                f"ADMM stalled after {spent} iterations",
            )
        else:
            measured, first, why = (
                new_measurement(layout),
                np.zeros(layout.variables),
                "ADMM does not suit this problem",
            )
            load(layout.program, parameters)
            why = f"there is no atom for {self._traced.foreign}" if self._traced.foreign else why
        is_feasible = self._problem.is_always_feasible() or bool(last and last[2].is_feasible)
        found = finish(layout, measured, first, request, request.limit - spent, is_feasible)
        spent, message = spent + found.iterations, f"Clarabel finished, as {why}"
        if found.status is Status.INFEASIBLE:
            message = f"{self._problem.explain_infeasibility()}. {message}"
            return Result(
                found.status, None, None, None, None, math.inf, spent, used, True, message
            )
        if found.status is Status.UNBOUNDED:
            objective, message = -self._problem.sign * math.inf, f"{_UNBOUNDED}. {message}"
            return Result(
                found.status, None, objective, None, None, 0.0, spent, used, True, message
            )
        if found.plan is None:
            message = f"{why}, and Clarabel found no answer that passes the checks"
            return self._unfinished(last, request, spent, used, True, message)

        status = found.status if found.status is _CONVERGED else request.limit_status()
        if status is not _CONVERGED:
            message += ", but did not reach the gap either"
        elif request.prove:
            if found.bound == -math.inf:
                raise ValueError(_NO_BOUND)
            status = _SOLVED
        self._duals = layout, found.duals, found.plan
        point = layout.outputs(found.plan)
        outcome = Outcome(0, found.objective, found.bound, found.gap, found.violation, True, spent)
        return self._result(status, point, outcome, spent, used, True, message)

    def _unfinished(
        self, last: Any, request: Request, spent: int, used: str, polished: bool, message: str
    ) -> Result:
        """Report the best plan that ADMM found, if it looked at any."""
        point = np.full(self._size, np.nan)
        found, is_feasible = Outcome(0, math.nan, math.nan, math.inf, math.inf, False, 0), False
        if last is not None:
            admm, point, found = last
            self._duals = (admm.layout, admm.form.judge.correction.duals, admm.form.judge.best)
            if not found.is_feasible:
                found = admm.mended(self._problem.mend, point, found)
            is_feasible = found.is_feasible
        result = self._result(request.limit_status(), point, found, spent, used, polished, message)
        if is_feasible:
            return result
        message = f"{message}. No" if message else "no"
        return result._replace(
            gap_pct=math.inf, bound=None, message=f"{message} feasible point was found"
        )

    def _result(
        self,
        status: Status,
        point: Vector,
        found: Outcome,
        iterations: int,
        prox: str,
        polished: bool,
        message: str,
    ) -> Result:
        sign, has_bound = self._problem.sign, found.bound > -math.inf
        return Result(
            status,
            self._problem.name_parts(point),
            sign * found.objective,
            sign * found.bound if has_bound else None,
            100 * found.gap if has_bound else None,
            found.violation,
            iterations,
            prox,
            polished,
            message,
        )


_UNBOUNDED = "the cost falls without limit along a feasible direction"
_NO_BOUND = (
    "the gap cannot be proved: some direction is held by no bound and no strongly convex cost, and "
    "the multipliers do not balance it to rounding. Bound the variables, or leave out prove=True"
)
