"""What a stage of a solve hands back, and which of two answers is the better."""

import copy
import math
from typing import Any, NamedTuple

from leaf.admm.request import Request
from leaf.general.compiler.layout import Layout
from leaf.numerics.arrays import Vector
from leaf.result import Status

#: What ADMM takes for a heavy cost's prox: a net, a quadratic, or each of its atoms' own.
NET, QUADRATIC, SPLITTING = "learned", "quadratic", "exact"
#: Within this multiple of a gap that is only aimed at, a further run of Clarabel does not pay.
_NEAR = 30
_SOLVED, _CONVERGED = Status.SOLVED, Status.CONVERGED  # looking up an enum's member is slow


class Answer(NamedTuple):
    """All is for the minimised cost. The method's next solve may reuse the plan and multipliers."""

    #: SOLVED, CONVERGED, INFEASIBLE or UNBOUNDED if the check has said so, and else None.
    status: Status | None
    iterations: int
    layout: Layout | None = None
    #: The variables, the flat solution, and a multiplier for each row up to the objective.
    plan: Vector | None = None
    outputs: Vector | None = None
    multipliers: Vector | None = None
    is_feasible: bool = False
    objective: float = math.nan
    bound: float = -math.inf
    gap: float = math.inf
    violation: float = math.inf
    #: Whether the status would be the same in any units, as far as can be told.
    is_sure: bool = True
    #: That of the ADMM which found it. Clarabel has none.
    prox: str = ""

    def is_enough(self, request: Request) -> bool:
        """Return whether it may be given for the request, though it may miss the aim."""
        is_unproved = request.prove and self.status is _CONVERGED
        return self.status is not None and self.is_sure and not is_unproved

    def leaves_nothing_to_try(self, request: Request) -> bool:
        if self.status is _SOLVED:
            aim = request.aim
            return self.is_sure and not (aim and aim * (1 if self.prox else _NEAR) < self.gap)
        return self.status is not None and self.status is not _CONVERGED

    def kept(self) -> "Answer":
        """Return a copy that the method's next solve leaves alone."""
        return self._replace(plan=copy.copy(self.plan), multipliers=copy.copy(self.multipliers))


NOTHING = Answer(None, 0)


def better(first: Answer, second: Answer) -> Answer:
    """Return the better of the two, with the iterations of both."""
    return max(first, second, key=merit)._replace(iterations=first.iterations + second.iterations)


def merit(answer: Answer) -> tuple[Any, ...]:
    """Return what orders answers, the best last."""
    is_passed = answer.status is not None
    is_certificate = answer.status in (Status.INFEASIBLE, Status.UNBOUNDED)
    closeness = (-answer.gap, -answer.objective) if answer.is_feasible else (-answer.violation,)
    passes = is_certificate, answer.status is _SOLVED, is_passed, is_passed and answer.is_sure
    return *passes, answer.is_feasible, answer.plan is not None, closeness
