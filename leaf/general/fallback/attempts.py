"""Ask Clarabel until the check accepts its reply.

The problem goes to it first as it was written, since our scaling may be what went wrong for ADMM.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from leaf.admm.request import Request
from leaf.general.answer import Answer
from leaf.general.check import rays
from leaf.general.compiler.layout import Layout
from leaf.general.correction.domains import far_beyond
from leaf.general.fallback import certificates
from leaf.general.fallback.calls import Call, Effort, Frame, Reply
from leaf.general.fallback.proving import Judged, Prover, merit
from leaf.general.program import Program
from leaf.numerics.arrays import Vector
from leaf.numerics.csr import Csr
from leaf.result import Status

#: For a kept solver: Clarabel's gap as a share of ours, and its tolerance of feasibility.
_QUICK = (0.3, 1e-6), (0.1, 1e-7), (1e-2, 1e-8), (1e-4, 1e-9)
#: A gap this small shows that the problem is well enough scaled.
_NEARLY = 1e-5
#: The stages in which far limits are let in, as the largest of them seldom mean anything.
_FURTHER = 1e11, 1e15, math.inf
#: All the attempts together get this many times the first run's iterations, or the next many's.
_RUNS, _SHORT_RUN = 6, 40
_CAREFUL, _EXACTING = Effort(1e-9, 1e-9, True), Effort(1e-12, 1e-12, True)


class Fallback:
    """Clarabel on one Layout with no heavy terms. It is kept, and learns what effort is enough."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._prover = layout, Prover(layout)
        self._calls: dict[Effort, Call] = {}
        #: The first quick effort that has not failed, by whether the gap is tight.
        self._levels = {False: 0, True: len(_QUICK) - 1}
        #: The weight of the cost that has served where a gap was not proved. Tight gaps keep it.
        self._weight = 1.0
        #: How far each row may typically move, once a first solve has guessed that.
        self._sizes: Vector | None = None

    @np.errstate(all="ignore")
    def solve(self, request: Request, limit: int, spreads: Vector | None, evaluate: Any) -> Answer:
        """Solve for the loaded numbers.

        `spreads` guesses how far each variable typically moves, and `evaluate` is the Prover's.
        """
        program, self._prover.evaluate = self._layout.program, evaluate
        if rays.has_empty_set(program):
            return Answer(
                Status.INFEASIBLE, 0, self._layout, multipliers=np.zeros(program.at.objective + 1)
            )
        far = far_beyond(program)
        if answer := self._quickly(request, limit, far):
            return answer
        search = _Search(self._prover, request, limit, spreads)
        self._sizes = search.sizes
        answer = search.run(self._kept(_CAREFUL, far, request))
        if answer.status is Status.SOLVED and search.weight:
            self._weight = search.weight
        return answer

    def _kept(self, effort: Effort, far: float, request: Request) -> Call:
        effort = effort._replace(weight=self._weight) if request.is_tight else effort
        if effort not in self._calls or not self._calls[effort].still_serves(far):
            others = (call for call in self._calls.values() if call.still_serves(far))
            other = next(others, None)
            self._calls[effort] = (
                other.with_effort(effort) if other else Call(self._layout, far, effort)
            )
        self._calls[effort].far = far
        return self._calls[effort]

    def _quickly(self, request: Request, limit: int, far: float) -> Answer | None:
        """Try the least effort that has served, which is about what the gap needs."""
        if self._sizes is None or (level := self._levels[request.is_tight]) == len(_QUICK):
            return None
        share, feasibility = _QUICK[level]
        # A gap that is only aimed at gets no more digits than a careful run would give it.
        gap = max(share * request.aim, _CAREFUL.gap) if request.aim else share * request.target
        call = self._kept(Effort(gap, feasibility, False), far, request)
        reply = call.solve(limit, request.deadline)
        if "Infeasible" in reply.status or "Max" in reply.status:
            return None
        answer, is_sure = self._prover.judge(reply, call.conic, far, self._sizes, request)
        if answer.status is Status.SOLVED and is_sure and not 0 < request.aim < answer.gap:
            return answer
        # Where even a careful run has needed a weight, more effort would not bring a bound.
        lacks_bound = request.prove and answer.status is Status.CONVERGED and self._weight > 1
        self._levels[request.is_tight] += not lacks_bound
        return None


class _Search:
    """One solve's attempts, and the best that they have found."""

    def __init__(
        self, prover: Prover, request: Request, limit: int, spreads: Vector | None
    ) -> None:
        self._prover, self._layout, self._request = prover, prover.layout, request
        self._limit, self._spent = limit, 0
        #: Whether Clarabel was content with its first run.
        self._is_solved = False
        self._best = Judged(Answer(None, 0), False)
        #: The weight that the cost was given anew, if any.
        self.weight = 0.0
        matrix = abs(self._layout.rows[: self._layout.program.at.objective + 1])
        self._spreads = _plain_spreads(self._layout.program, matrix) if spreads is None else spreads
        self.sizes = matrix @ self._spreads

    def run(self, first: Call) -> Answer:
        for call in self._calls(first):
            reply = self._ask(call)
            if call is first:
                self._is_solved = reply.status == "Solved"
                self._limit = min(self._limit, _RUNS * max(reply.iterations, _SHORT_RUN))
            may_be_infeasible = "Infeasible" in reply.status or (
                call is first and "Insufficient" in reply.status
            )
            if may_be_infeasible and (certified := self._certify(call, reply)):
                return certified._replace(iterations=self._spent)
            if "Infeasible" not in reply.status and np.isfinite(reply.x).all():
                judged = self._prover.judge(reply, call.conic, call.far, self.sizes, self._request)
                is_confirmed = call.effort is not _EXACTING and self._agrees(judged.answer)
                self._best = max(self._best, judged, key=merit)
                self._best = self._best._replace(is_sure=self._best.is_sure or is_confirmed)
            answer, is_sure = self._best
            is_enough = is_sure and (answer.status is Status.SOLVED or not self._request.prove)
            if call is first and self._needs_weight(first):
                is_enough = False
            if is_enough or self._request.is_spent(0) or self._spent >= self._limit:
                break
        return self._best.answer._replace(iterations=self._spent)

    def _needs_weight(self, first: Call) -> bool:
        """Choose the weight that makes the multipliers about 1, if a gap was not proved."""
        best, request = self._best.answer, self._request
        is_missed = best.is_feasible and best.gap > (request.aim or request.target)
        if is_missed and (request.is_tight or request.prove):
            point = self._prover.point
            weight = min(np.abs(point.x).sum() / (point.found.magnitude or math.inf), 1e8)
            # A gap that is only aimed at is worth a second run if the tolerance can have hidden it.
            least = max(10, request.aim / _CAREFUL.gap) * first.effort.weight
            self.weight = float(weight) if weight > least else 0.0
        return self.weight > 0

    def _agrees(self, answer: Answer) -> bool:
        """Answers from two scalings would not agree if tiny units had fooled the check."""
        best = self._best.answer
        allowed = 0.1 * self._request.target * abs(best.objective)
        is_passed = answer.is_feasible and best.status is not None
        return is_passed and abs(answer.objective - best.objective) < allowed

    def _ask(self, call: Call) -> Reply:
        reply = call.solve(max(self._limit - self._spent, 1), self._request.deadline)
        self._spent += reply.iterations
        return reply

    def _calls(self, first: Call) -> Iterator[Call]:
        layout, far = self._layout, first.far
        yield first
        if self.weight:
            yield Call(layout, far, _CAREFUL._replace(weight=self.weight))
        if self._request.prove and self._best.answer.status is Status.CONVERGED:
            # Multipliers from an earlier stop are further from their limits, and easier to correct.
            gap = _QUICK[0][0] * self._request.target
            yield Call(layout, far, _CAREFUL._replace(gap=gap, feasibility=_QUICK[0][1]))
        last = first
        for further in _FURTHER:  # a far limit may bind after all
            if further > far and not last.still_serves(further) and not self._best.answer.status:
                yield (last := Call(layout, further, _CAREFUL))
                far = further if far == first.far and further < math.inf else far
        if is_close := self._is_solved and not self._best.answer.status:
            yield Call(layout, far, _EXACTING)
        yield Call(layout, far, _CAREFUL, self._frame(1.0))
        if not is_close:
            yield Call(layout, far, _EXACTING)
        if self._request.target < self._best.answer.gap < _NEARLY:  # so the units are not at fault
            return
        yield Call(layout, far, _CAREFUL, self._local_frame(far))
        yield Call(layout, far, _CAREFUL, self._first_frame(1e4))

    def _first_frame(self, growth: float) -> Frame:
        centre = np.zeros(len(self._spreads)).clip(
            self._layout.program.lower, self._layout.program.upper
        )
        return Frame(growth * self._spreads, centre, growth * (float(self.sizes[-1]) or 1.0))

    def _frame(self, shrink: float) -> Frame:
        """Centre on the best plan, as a cost far below its terms needs them cancelled first."""
        best = self._best.answer
        if best.plan is None or not math.isfinite(best.objective):
            return self._first_frame(shrink)
        units = np.maximum(np.abs(best.plan), 1e-3 * self._spreads)
        units = units if shrink == 1 else np.minimum(units, self._spreads)
        return Frame(
            units, best.plan, max(abs(best.objective), 1e-9 * float(self.sizes[-1])) or 1.0
        )

    def _local_frame(self, far: float) -> Frame:
        """Take the units from the rows' distances to their limits at the best plan.

        Nothing else sees the problem's true size where its origin is far away.
        """
        frame, program = self._frame(1e-3), self._layout.program
        matrix, scalars = self._layout.matrix()[: program.at.equalities], program.scalars
        offsets = program.rows.offsets.values[: program.at.equalities]
        values, terms = matrix @ frame.centre + offsets, abs(matrix) @ np.abs(frame.centre)
        marks = [scalars.lower, scalars.upper, np.where(scalars.high > 0, scalars.centre, np.inf)]
        gaps, distances = np.abs(values[: program.at.groups] - marks), np.abs(values)
        distances[: program.at.groups] = np.where(gaps < far, gaps, 0).max(axis=0)
        rows, columns, entries = sparse.find(
            matrix[(is_telling := (distances > 1e-9 * terms) & (distances < far))]
        )
        logs = np.log(distances[is_telling][rows] / np.abs(entries))
        counts = np.bincount(columns, minlength=len(frame.units))
        units = np.exp(np.bincount(columns, logs, len(counts)) / counts)
        return frame._replace(units=np.where(counts > 0, units, frame.units))

    def _certify(self, call: Call, reply: Reply) -> Answer | None:
        """A badly scaled cost can fake either word, so the constraints are also tried alone."""
        bare, is_refuted = Prover(rays.without_cost(self._layout)), self._best.answer.is_feasible
        is_claimed = "Primal" in reply.status
        if is_claimed and is_refuted:
            return None
        if is_claimed and (found := certificates.infeasible(bare, call, reply, tries=2)):
            return found
        alone = Call(bare.layout, call.far, call.effort, call.frame)
        second = self._ask(alone)
        claims = [(alone, second)] * ("PrimalInfeasible" in second.status and not is_refuted)
        for claim in claims + [(call, reply)] * is_claimed:
            if found := certificates.infeasible(bare, *claim):
                return found
        if "PrimalInfeasible" in second.status:
            return None
        bare.take_point(second.x)
        if "Dual" in reply.status and certificates.is_unbounded(self._layout, bare, reply.x):
            return Answer(Status.UNBOUNDED, 0)
        return None


def _plain_spreads(program: Program, matrix: Csr) -> Vector:
    """Guess that every variable moves as far as a typical row is from its limit, or else by 1."""
    scalars, lengths = program.scalars, matrix @ np.ones(matrix.shape[1])
    marks = np.abs([scalars.lower, scalars.upper, scalars.centre])
    offsets = np.abs(program.rows.offsets.values[: len(lengths)])
    offsets[: marks.shape[1]] = np.where(marks < far_beyond(program), marks, 0).max(axis=0)
    is_telling = ((offsets > 0) & (offsets < far_beyond(program)) & (lengths > 0))[:-1]
    distances = offsets[:-1][is_telling] / lengths[:-1][is_telling]
    return np.full(matrix.shape[1], np.quantile(distances, 0.75) if len(distances) else 1.0)
