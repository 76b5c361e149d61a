"""The ways to put a problem to Clarabel. Each returns None where it would bring nothing new."""

import math
from collections.abc import Callable

import numpy as np

from leaf.admm.request import Request
from leaf.general.answer import Answer
from leaf.general.fallback.calls import Call, Calls, Frame
from leaf.general.fallback.efforts import CAREFUL, EXACTING
from leaf.general.fallback.units import NO_LIMIT, natural_units, one_unit, origin
from leaf.numerics.arrays import Vector

#: Takes the kept calls, the request, and the best answer so far.
Attempt = Callable[[Calls, Request, Answer], Call | None]


def quick(calls: Calls, request: Request, best: Answer) -> Call | None:
    """With no refinement, and with the least effort that has served a kept problem."""
    effort = calls.ladders[request.is_tight].effort(request)
    return effort and calls.kept(effort, request)


def careful(calls: Calls, request: Request, best: Answer) -> Call | None:
    """The problem as it was written, but for its far limits, which seldom mean anything."""
    is_as_exact = best.is_enough(request) and not best.prox  # as a quick run at its best has been
    return None if is_as_exact else calls.kept(CAREFUL, request)


def weighted(calls: Calls, request: Request, best: Answer) -> Call | None:
    """The cost times what makes the multipliers about 1, as their tolerance is absolute."""
    is_missed = best.is_feasible and best.gap > (request.aim or request.target)
    if not (is_missed and (request.is_tight or request.prove)):
        return None
    # A gap that is only aimed at is worth a second run if the tolerance can have hidden it.
    least = max(10, request.aim / CAREFUL.gap) * (calls.weight if request.is_tight else 1.0)
    weight = min(calls.size_over_cost, 1e8)
    return calls.new(CAREFUL._replace(weight=weight)) if weight > least else None


def rescaled_by_ranges(calls: Calls, request: Request, best: Answer) -> Call | None:
    """With the far limits, as one may bind after all, and in units that they have a say in."""
    return _rescaled(calls, NO_LIMIT) if calls.leaves_out_limits(NO_LIMIT) else None


def rescaled(calls: Calls, request: Request, best: Answer) -> Call | None:
    """In the units that the problem's own numbers suggest."""
    return _rescaled(calls, calls.far)


def exacting(calls: Calls, request: Request, best: Answer) -> Call | None:
    """As it was written, to all the digits that Clarabel can give."""
    return calls.new(EXACTING)


def centred(calls: Calls, request: Request, best: Answer) -> Call | None:
    """Around the best point and in its sizes, since a cost far below its terms must cancel them."""
    return _centred(calls, best, one_unit(calls.layout, calls.far))


def centred_in_own_units(calls: Calls, request: Request, best: Answer) -> Call | None:
    """The same, but each variable that is near 0 gets a unit of its own."""
    return _centred(calls, best, natural_units(calls.layout, origin(calls.layout), calls.far))


def centred_and_rescaled(calls: Calls, request: Request, best: Answer) -> Call | None:
    """In the units that the distances from the best point suggest, as for a far origin."""
    if best.plan is None or not math.isfinite(best.objective):
        return None
    units = natural_units(calls.layout, best.plan, calls.far)
    return calls.new(CAREFUL, Frame(units, best.plan, abs(best.objective)))


def _centred(calls: Calls, best: Answer, usual: Vector | float) -> Call | None:
    if best.plan is None or not math.isfinite(best.objective):
        return None
    frame = Frame(np.maximum(np.abs(best.plan), 1e-3 * usual), best.plan, abs(best.objective))
    return calls.new(CAREFUL, frame, NO_LIMIT)


def _rescaled(calls: Calls, far: float) -> Call:
    centre = origin(calls.layout)
    return calls.new(CAREFUL, Frame(natural_units(calls.layout, centre, far), centre), far)
