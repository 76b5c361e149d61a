"""The one loop that solves every problem written in CVXPY. `plan.py` says what it tries."""

import math
import time
from collections.abc import Iterable
from typing import Any

from leaf.admm.request import Request
from leaf.envelope.model import Model
from leaf.general import results
from leaf.general.answer import NOTHING, Answer, better
from leaf.general.compiler.layout import lay_out
from leaf.general.compiler.traced import Traced
from leaf.general.methods import Methods, load_checked
from leaf.general.modelling.problem import GeneralProblem
from leaf.general.plan import History, Stage, plan
from leaf.general.splitting.guided import check_structure
from leaf.general.splitting.nets import choose_nets
from leaf.general.validation import is_faithful
from leaf.numerics.arrays import Vector
from leaf.numerics.jit import is_interpreting
from leaf.result import Result

_MOST_PLANS = 8


class GeneralEngine:
    """Keeps a problem's factors and last iterate between solves."""

    def __init__(self, problem: GeneralProblem, model: Model | None, is_once: bool = False) -> None:
        """`is_once` says that the first solve is likely to be the only one."""
        self._problem, self._model, self.history = problem, model, History(is_once=is_once)
        self._compile(problem.source.traced_at(problem.values()))
        check_structure(model, self._methods.first, problem.source.is_frozen)

    def _compile(self, traced: Traced) -> None:
        self._methods = Methods(traced, self._model, self.history)
        #: The last plans, by what they were made for. A small solve cannot afford a new one.
        self._plans: dict[Any, list[Stage]] = {}
        self.reset()

    def update(self, problem: Any, model: Model | None) -> None:
        if problem.source is not self._problem.source:
            layout = lay_out(problem.source.traced_at(problem.values()))
            choose_nets(model, layout.program.heavy)
            check_structure(model, layout, problem.source.is_frozen)
            self.history = History()
        self._problem, self._model = problem, model

    def reset(self) -> None:
        self.history.answer = NOTHING

    def solve(self, request: Request, verbose: bool = False) -> Result:
        source, parameters = self._problem.source, self._problem.values()
        if (traced := source.traced_at(parameters)) is not self._methods.traced:
            self._compile(traced)
            parameters = self._problem.values()  # a new trace may add products to them
        result = self._climb(parameters, request, verbose)
        if source.is_validated or self._validate(parameters):
            return result
        source.distrust()
        return self.solve(request, verbose)

    def _climb(self, parameters: Vector, request: Request, verbose: bool) -> Result:
        problem, methods, history = self._problem, self._methods, self.history
        run = self._run_aloud if verbose else methods.run
        lacks_code = history.lacks_code = is_interpreting()
        best = NOTHING
        tried: list[Answer] = []
        situation = request, history.skips > 0, history.is_patient, history.is_once, lacks_code
        for stage in self._plans.get(situation) or self._new_plan(situation, request):
            if tried and best.is_enough(request) and not stage.sharpens:
                continue
            try:
                answer = run(stage, problem, parameters, request, best)
            except TimeoutError:
                break
            if answer is None:
                continue
            best = better(best, answer) if tried else answer
            tried.append(answer)
            if best.leaves_nothing_to_try(request) or request.is_spent(best.iterations):
                break
            best = best.kept()

        if best.prox and best.status is not None:
            history.note_success(best, tried)
            return results.by_admm(problem, best, tried, request)
        why = self._why_not_admm(tried)
        best = results.mended(problem, best)
        history.note_other_end(best, tried)
        return results.report(problem, best, tried, request, why)

    def _new_plan(self, situation: Any, request: Request) -> Iterable[Stage]:
        stages = plan(self._methods.traits, request, self.history)
        if request.deadline < math.inf:  # which never comes again
            return stages
        if len(self._plans) == _MOST_PLANS:
            self._plans.clear()
        return self._plans.setdefault(situation, list(stages))

    def _run_aloud(self, stage: Stage, *arguments: Any) -> Answer | None:
        start = time.perf_counter()
        if (answer := self._methods.run(stage, *arguments)) is not None:
            print(results.progress(str(stage), time.perf_counter() - start, answer), flush=True)
        return answer

    def _why_not_admm(self, tried: list[Answer]) -> str:
        if foreign := self._methods.traced.foreign:
            return f"there is no atom for {foreign}"
        if self.history.lacks_code:
            return "ADMM is still being compiled for this machine"
        if self.history.is_once and not any(answer.prox for answer in tried):
            return "ADMM would not repay its set-up in one solve"
        if self.history.skips:
            return "ADMM has stalled on this problem before"
        if iterations := sum(answer.iterations for answer in tried if answer.prox):
            return f"ADMM stalled after {iterations} iterations"
        return "ADMM does not suit this problem"

    def _validate(self, parameters: Vector) -> bool:
        """Compare a new translation with the user's problem, and return whether they agree."""
        source, methods = self._problem.source, self._methods
        load_checked(methods.first, parameters)
        source.is_validated = methods.stands_in or is_faithful(
            source, methods.first, parameters, self.history.answer.plan
        )
        return source.is_validated
