"""The paper's algorithms as written."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from leaf.admm import tuned
from leaf.admm.paper import Method
from leaf.admm.problem import ClosedFormProblem
from leaf.admm.tuned import Prox, UnrepairedLoop
from leaf.envelope.learned import NO_NETS
from leaf.envelope.model import Model
from leaf.framework.problem import PaperProblem
from leaf.framework.running import DEFAULT_RHO, PlainLoop
from leaf.general.modelling.problem import GeneralProblem
from leaf.numerics.arrays import Vector, as_count, as_number
from leaf.numerics.callbacks import relayed
from leaf.numerics.jit import shielded, unchecked
from leaf.result import Solution

_run, _set_up_and_run = unchecked(tuned.run), unchecked(tuned.set_up_and_run)
AnyProblem = PaperProblem | ClosedFormProblem | GeneralProblem


class PaperAdmm:
    """Algorithm 1 (ADMM, MEL-ADMM) or, if `split`, Algorithm 2 (sMEL-ADMM). It proves nothing.

    The prox is the `model`'s net, or the exact one if there is none. `rho` is the model's, or else
    defaults to the problem's; rho_v is `rho_ratio` times it.

    A `PaperProblem` runs from zero, with nothing added. If `interpreted`, its prox step runs in
    Python, and our net in torch, as a net of your own always does.

    Every other problem runs in our scaling and from our start, and its output is repaired.
    `gap_pct` only sets how far its limits are tightened, so that iterates become feasible early.
    """

    def __init__(
        self,
        model: Model | None = None,
        *,
        split: bool = True,
        gamma: float = 1.6,
        rho: float | None = None,
        rho_ratio: float = 1.0,
        interpreted: bool = False,
    ) -> None:
        if not isinstance(model, Model | None):
            raise TypeError(f"model must come from leaf.train or leaf.load_model, but is {model!r}")
        if model is not None and rho not in (None, model.rho):
            raise ValueError(f"rho is {rho}, but the model was trained for {model.rho:g}")
        if not 0 < as_number("gamma", gamma) < 2:
            raise ValueError(f"gamma must lie strictly between 0 and 2, but is {gamma}")
        given = None if rho is None else as_number("rho", rho, 0, above=True)
        ratio = as_number("rho_ratio", rho_ratio, 0, above=True)
        self._model, self._rho = model, model.rho if model else given
        self._method = Method(bool(split), float(gamma), ratio, model.packed if model else NO_NETS)
        self._is_interpreted = bool(interpreted)
        self._plain: PlainLoop | None = None
        self._forms: Any = None
        #: The seconds that the last `run` spent in Python code that its loop called.
        self.python_s = 0.0

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_plain": None}  # it holds this process's addresses

    def run(
        self,
        problem: AnyProblem,
        iterations: int,
        gap_pct: float = 0.1,
        *,
        tolerance: float = 0.0,
        prox: Prox | None = None,
    ) -> tuple[Solution, int]:
        """Return the last iterate and the number of steps, which is at most `iterations`.

        A positive `tolerance` stops the run when the residuals, relative to |w|, fall below it.
        `prox(q, rho)` replaces the prox step with Python code. It gets the variables that carry a
        cost, as one vector: for our own problems, in the scaling that docs/method.md gives.
        """
        stop = as_count("iterations", iterations), float(tolerance)
        if isinstance(problem, PaperProblem):
            run = self._plain_loop().start(problem, prox)
            steps, self.python_s = run.advance(*stop), run.python_s
            return run.solution(), steps
        if isinstance(problem, GeneralProblem):
            form, method, size = self._general(problem, gap_pct, prox)
            steps, self.python_s = _run(form, method, *stop, point := np.empty(size)), 0.0
            return problem.name_parts(point), steps
        rho, point = self._rho_for(problem), np.empty(problem.size)
        callback = prox and tuned.python_prox(problem, prox, rho)
        method = self._method.calling(callback)
        steps = relayed(_set_up_and_run, problem.data, rho, gap_pct / 100, method, *stop, point)
        self.python_s = callback.seconds if callback else 0.0
        return problem.name_parts(point), steps

    def iterates(
        self, problem: AnyProblem, gap_pct: float = 0.1, *, prox: Prox | None = None
    ) -> Iterator[Solution]:
        """Yield what `run` would return after each step, without end."""
        if isinstance(problem, PaperProblem):
            run = self._plain_loop().start(problem, prox)
            while run.advance(1):
                yield run.solution()
            return
        if isinstance(problem, GeneralProblem):
            form, method, size = self._general(problem, gap_pct, prox)
        else:
            rho, size = self._rho_for(problem), problem.size
            form = shielded(problem.data.setup, rho, gap_pct / 100, False)
            callback = prox and tuned.python_prox(problem, prox, rho)
            method = self._method.calling(callback)
        yield from map(problem.name_parts, tuned.repaired_iterates(form, method, size))

    def unrepaired_loop(self, problem: ClosedFormProblem, from_zero: bool) -> UnrepairedLoop:
        """Return this loop in our scaling, with no tightening and no repair."""
        return UnrepairedLoop(problem, self._method, self._rho_for(problem), from_zero)

    def unrepaired(
        self, example: ClosedFormProblem
    ) -> tuple[Callable[..., tuple[Vector, int]], Callable[[Vector], Solution]]:
        """Return what finds the loop's own w, from our start, and what names its parts.

        The first takes (a problem of the example's size, iterations, tolerance).
        """
        loop = self.unrepaired_loop(example, from_zero=False)

        def run(problem: ClosedFormProblem, limit: int, tolerance: float) -> tuple[Vector, int]:
            (w, _), steps = loop.run(problem, limit, tolerance)
            return w, steps

        return run, loop.name_parts

    def unrepaired_iterates(self, problem: ClosedFormProblem) -> Iterator[Solution]:
        """Yield that w after each step."""
        return (w for w, _ in self.unrepaired_loop(problem, from_zero=False).iterates())

    def _plain_loop(self) -> PlainLoop:
        if self._plain is None:
            rho = self._rho or DEFAULT_RHO
            self._plain = PlainLoop(self._model, rho, self._method, self._is_interpreted)
        return self._plain

    def _general(
        self, problem: GeneralProblem, gap_pct: float, prox: Prox | None
    ) -> tuple[Any, Method, int]:
        from leaf.general.paper_form import PaperForms

        if prox is not None or self._is_interpreted:
            raise ValueError("prox and interpreted are not for a problem written in CVXPY")
        self._forms = self._forms or PaperForms(self._model)
        form, size = self._forms.form(problem, gap_pct)
        return form, self._method._replace(inner_penalty=1.0), size

    def _rho_for(self, problem: ClosedFormProblem) -> float:
        """Check one of our three problems, and return its penalty."""
        if not isinstance(problem, ClosedFormProblem):
            raise TypeError(f"problem must come from leaf.problems, but is {problem!r}")
        if self._is_interpreted:
            raise ValueError(f"interpreted is for a PaperProblem, not a {type(problem).__name__}")
        if problem.infeasibility:
            raise ValueError(f"the problem is infeasible: {problem.infeasibility}")
        if self._model is not None:
            problem.check_model(self._model)
        return self._rho or problem.rho
