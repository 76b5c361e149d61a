"""The paper's algorithms as written, for a fixed number of iterations."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from leaf._arrays import Singles, Vector, as_count, as_number
from leaf._jit import interpreted
from leaf.admm import paper
from leaf.admm.learned import NO_NETS
from leaf.admm.outside import OutsideProx
from leaf.envelope.model import Model
from leaf.problems.base import ClosedFormProblem
from leaf.result import Solution


class PaperAdmm:
    """Algorithm 1 (ADMM, MEL-ADMM) or, if `split`, Algorithm 2 (sMEL-ADMM). It proves nothing.

    The prox is the `model`'s net, or the closed form if there is none. `rho` is the model's, or
    else defaults to the problem's; rho_v is `rho_ratio` times it. `gap_pct` only sets how far
    the entropy problem's limits are tightened, so that iterates become feasible early.
    """

    def __init__(self, model: Model | None = None, *, split: bool = True, gamma: float = 1.6,
                 rho: float | None = None, rho_ratio: float = 1.0) -> None:  # fmt: skip
        if model is not None and rho not in (None, model.rho):
            raise ValueError(f"rho is {rho}, but the model was trained for {model.rho:g}")
        if not 0 < as_number("gamma", gamma) < 2:
            raise ValueError(f"gamma must lie strictly between 0 and 2, but is {gamma}")
        self._model, self._split, self._gamma = model, bool(split), float(gamma)
        self._rho = model.rho if model else rho and as_number("rho", rho, 0, above=True)
        self._ratio = as_number("rho_ratio", rho_ratio, 0, above=True)

    def run(self, problem: ClosedFormProblem, iterations: int, gap_pct: float = 0.1) -> Solution:
        """Return the repaired iterate after `iterations` steps, from one compiled call."""
        point = paper.run_once(
            problem._data, self._nets(problem), self._rho or problem._rho, gap_pct / 100,
            self._split, self._gamma, self._ratio, as_count("iterations", iterations),
        )  # fmt: skip
        return problem._solution(point)

    def iterates(
        self,
        problem: ClosedFormProblem,
        gap_pct: float = 0.1,
        *,
        prox: Callable[[Vector, float], Vector] | None = None,
    ) -> Iterator[Solution]:
        """Yield the repaired iterate after each step, without end.

        `prox(q, rho)` replaces the prox step with Python code. It gets the scaled variables
        that carry a cost, in the layout that docs/method.md gives.
        """
        nets, rho = self._nets(problem), self._rho or problem._rho
        form = problem._data.setup(rho, gap_pct / 100, False)
        iterate, size = paper.first_iterate(form), form.sizes()[1]
        if prox is not None:
            count = sum(points.size for points in problem._queries(iterate.q).values())
            outside: Any = OutsideProx(form, lambda q: prox(q, rho), count)
        while True:
            point = np.empty(size)
            if prox is None:
                paper.advance(form, iterate, nets, self._split, self._gamma, self._ratio, 1, point)
            else:
                self._step_outside(form, outside, iterate)
                form.repair(iterate.v, point)
            yield problem._solution(point)

    def _step_outside(self, form: Any, outside: Any, iterate: paper.Iterate) -> None:
        shared = outside, form, iterate, NO_NETS, self._gamma
        if self._split:
            interpreted(paper.algorithm_2)(*shared, self._ratio, 1)
        else:
            interpreted(paper.algorithm_1)(*shared, 1)

    def _nets(self, problem: ClosedFormProblem) -> Singles:
        if problem._infeasible:
            raise ValueError(f"the problem is infeasible: {problem._infeasible}")
        if self._model is None:
            return NO_NETS
        problem._check_model(self._model)
        return self._model._packed
