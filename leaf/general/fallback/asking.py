"""One attempt by Clarabel, from the call to the check's verdict on its reply."""

import math
from typing import Any

import numpy as np

from leaf.admm.request import Request
from leaf.general.answer import Answer, merit
from leaf.general.check import rays
from leaf.general.compiler.layout import Layout
from leaf.general.correction.domains import far_beyond
from leaf.general.fallback.attempts import Attempt, quick
from leaf.general.fallback.calls import Call, Calls, Reply
from leaf.general.fallback.certificates import certify
from leaf.general.fallback.proving import Prover
from leaf.general.fallback.units import NO_LIMIT, one_unit
from leaf.numerics.arrays import Vector
from leaf.result import Status


class Fallback:
    """Clarabel on one Layout with no heavy terms. It is kept, and learns what effort is enough."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._prover, self._calls = layout, Prover(layout), Calls(layout)
        #: How far each row may typically move.
        self._sizes = np.zeros(0)

    @np.errstate(all="ignore")
    def run(
        self,
        attempt: Attempt,
        request: Request,
        best: Answer,
        spreads: Vector | None,
        evaluate: Any,
    ) -> Answer | None:
        """Solve for the loaded numbers.

        `spreads` is ADMM's guess at how far each variable moves, and `evaluate` is the Prover's.
        """
        layout, calls, self._prover.evaluate = self._layout, self._calls, evaluate
        if rays.has_empty_set(layout.program):
            multipliers = np.zeros(layout.program.at.objective + 1)
            return Answer(Status.INFEASIBLE, 0, layout, multipliers=multipliers)
        calls.far = far_beyond(layout.program)
        if (call := attempt(calls, request, best)) is None:
            return None
        reply = call.solve(request.limit - best.iterations, request.deadline)
        if call.frame is not None:
            spreads = call.frame.units
        if attempt is not quick or not len(self._sizes):
            if spreads is None:
                spreads = np.full(layout.variables, one_unit(layout, calls.far))
            self._sizes = (abs(layout.rows) @ spreads)[: layout.program.at.objective + 1]
        answer = self._judge(call, reply, request, best)
        if attempt is quick:
            return self._if_trusted(answer, reply, request)
        if answer.status is Status.SOLVED and call.effort.weight > 1:
            calls.weight = call.effort.weight
        return answer

    def _if_trusted(self, answer: Answer, reply: Reply, request: Request) -> Answer:
        """Pass a quick run's answer only if a careful one would be no better, and learn from it."""
        ladder = self._calls.ladders[request.is_tight]
        is_as_exact = ladder.is_at_top and reply.status == "Solved"
        is_enough = is_as_aimed = answer.is_enough(request)
        if answer.status is Status.SOLVED:
            is_as_aimed &= not 0 < request.aim < answer.gap
            is_enough &= is_as_exact or answer.leaves_nothing_to_try(request)
        elif answer.status is Status.CONVERGED:  # only with cones would a bound stay out of reach
            is_enough &= is_as_exact and bool(self._layout.cones)
            is_as_aimed = False
        # Where even a careful run has needed a weight, more effort would not bring a bound.
        lacks_bound = request.prove and answer.status is Status.CONVERGED and self._calls.weight > 1
        if not ("Infeasible" in reply.status or "Max" in reply.status or lacks_bound):
            ladder.note(reply.iterations, is_enough, is_as_aimed)
        return answer if is_enough else Answer(None, answer.iterations)

    def _judge(self, call: Call, reply: Reply, request: Request, best: Answer) -> Answer:
        answer, is_refused = Answer(None, reply.iterations), "Infeasible" in reply.status
        # A point that has run far off is feasible by the size of its terms alone. So ADMM's refutes
        # nothing, and no certificate is sought around one.
        is_centred = call.frame is not None and call.frame.size > 0
        if (is_refused or ("Insufficient" in reply.status and not best.status)) and not is_centred:
            is_refuted = best.is_feasible and not best.prox
            answer = certify(self._layout, call, reply, request, is_refuted)
        if is_refused or answer.status is not None or not np.isfinite(reply.x).all():
            return answer
        iterations, point = answer.iterations, self._prover.point
        answer = self._prover.judge(reply, call, self._sizes, request, self._is_boxed)
        self._calls.size_over_cost = np.abs(point.x).sum() / (point.found.magnitude or math.inf)
        # Answers from two scalings would not agree if tiny units had fooled the check.
        is_alike = abs(answer.objective - best.objective) < 0.1 * request.target * abs(
            best.objective
        )
        if is_alike and call.frame is not None and answer.is_feasible and best.status is not None:
            answer = max(best, answer, key=merit)._replace(is_sure=True)
        if answer.status is Status.CONVERGED and self._is_boxed():  # then only a bound will do
            answer = answer._replace(status=None)
        return answer._replace(iterations=iterations)

    def _is_boxed(self) -> bool:
        program = self._layout.program
        own = self._layout.rows[program.at.outputs :].indices
        return program.is_convex and bool((program.upper - program.lower < NO_LIMIT)[own].all())
