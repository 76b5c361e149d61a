"""ADMM and Clarabel for one traced problem. Each is built when a stage first needs it."""

import functools

import numpy as np

from leaf.admm.request import Request
from leaf.envelope.model import Model
from leaf.general.answer import NET, QUADRATIC, SPLITTING, Answer
from leaf.general.check.domains import is_in_domains
from leaf.general.compiler.layout import Layout, lay_out
from leaf.general.compiler.traced import Traced
from leaf.general.correction.domains import has_no_limit_inside_an_atom
from leaf.general.fallback.asking import Fallback
from leaf.general.linear.ordering import TooDenseError
from leaf.general.modelling.problem import GeneralProblem
from leaf.general.plan import History, Stage, Traits
from leaf.general.program import load
from leaf.general.splitting.admm import Admm, is_worth_trying, repays_at_once
from leaf.general.splitting.guided import GuidedAdmm, fits
from leaf.general.splitting.nets import choose_nets
from leaf.general.splitting.starting import COLD, WARM
from leaf.numerics.arrays import Vector

#: With more rows than the first, a heavy cost is large. With more than the second, its surrogate
#: repays its set-up at once.
_LARGE, _MANY = 20_000, 1_000
#: For the sake of an aim, a large heavy cost goes on for this multiple of its iterations.
_SHARPENING = 5
#: A hasty stage has the usual patience over this.
_HASTE = 2


class Methods:
    def __init__(self, traced: Traced, model: Model | None, history: History) -> None:
        self.traced, self._model, self._history = traced, model, history
        self.first = lay_out(traced, "none" if traced.foreign else "found")
        program = self.first.program
        self._is_heavy = is_heavy = len(program.heavy.blocks) > 0
        self._nets = choose_nets(model, program.heavy)
        proxes = (NET,) * bool(self._nets) + (QUADRATIC,) * is_heavy + (SPLITTING,)
        self.traits = Traits(
            proxes if program.is_convex and not traced.foreign else (),
            is_heavy or is_worth_trying(program),
            is_heavy and len(traced.maps) > _LARGE,
            len(traced.maps) > _MANY if is_heavy else repays_at_once(program),
        )
        #: Whether the Program's cost and misses are not the user's own, but stand in for them.
        self.stands_in = bool(traced.foreign) or not traced.is_exact
        #: By its prox. One that could not be built is None.
        self.admms: dict[str, Admm | None] = {}

    @functools.cached_property
    def split(self) -> Layout:
        return lay_out(self.traced, "none") if self._is_heavy else self.first

    @functools.cached_property
    def fallback(self) -> Fallback:
        return Fallback(self.split)

    def run(
        self,
        stage: Stage,
        problem: GeneralProblem,
        parameters: Vector,
        request: Request,
        best: Answer,
    ) -> Answer | None:
        """Return None if the stage has nothing to offer. `best` has the iterations so far."""
        prox, gap, patience, resumes, restarts, attempt, _, is_hasty = stage
        if attempt is not None:
            load_checked(self.split, parameters)
            admm = self.admms.get(SPLITTING)
            spreads = None if admm is None else admm.form.guesses.spreads
            evaluate = functools.partial(problem.source.evaluate, parameters)
            return self.fallback.run(
                attempt, request, best, spreads, evaluate if self.stands_in else None
            )
        if resumes and (best.status is None or best.prox != prox):
            return None
        if prox not in self.admms:
            self.admms[prox] = self.build(prox, parameters, request.deadline)
        if (admm := self.admms[prox]) is None:
            return None

        history, start = self._history, COLD
        if resumes:
            start, patience = WARM, _SHARPENING * best.iterations if self.traits.is_large else None
        elif history.answer.prox == prox and history.answer.is_feasible and not restarts:
            start = problem.start_from(history.answer.outputs)
        if is_hasty:
            patience = admm.patience // _HASTE
        if gap != request.target:
            request = request._replace(target=gap)
        answer = admm.solve(parameters, start, request, request.limit - best.iterations, patience)
        if resumes and answer.is_feasible and _is_nearer(answer, best):
            answer = answer._replace(status=best.status)
        layout, plan = admm.layout, answer.plan
        if layout.edges is not None and plan is not None and not is_in_domains(layout, plan):
            answer = answer._replace(status=None, is_feasible=False)
        if answer.status is None and admm.follow_pins() and not history.has_followed_pins:
            history.stalls, history.has_followed_pins = history.stalls - 1, True
        return answer

    def build(self, prox: str, parameters: Vector, deadline: float) -> Admm | None:
        """Return None if ADMM cannot scale the problem, or its factor would be too dense."""
        layout = self.split if prox == SPLITTING else self.first
        load_checked(layout, parameters)
        if has_no_limit_inside_an_atom(layout.program):
            return None
        guide = self._model and self._model.guide
        try:
            if prox == SPLITTING and guide and fits(guide, layout):
                return GuidedAdmm(layout, guide, parameters, deadline)
            model, nets = (self._model, self._nets) if prox == NET else (None, None)
            return Admm(layout, model, nets, deadline)
        except TooDenseError:
            return None


def _is_nearer(answer: Answer, other: Answer) -> bool:
    """A gap's floor depends on what was asked, so the distances to the bounds are compared too."""
    is_closer = answer.objective - answer.bound < other.objective - other.bound
    return is_closer and answer.gap < other.gap


def load_checked(layout: Layout, parameters: Vector) -> None:
    if np.isnan(parameters).any():
        raise ValueError("a parameter of the problem is NaN")
    load(layout.program, parameters)
