"""The gap of a checked point, against a checked bound."""

import math

from leaf.general.check.bound import Proof
from leaf.general.check.point import Findings
from leaf.numerics.jit import inlined, kernel
from leaf.numerics.structs import Record, record

#: The gap is relative to the optimal cost, or to this if that is smaller.
LEAST_COST = 1e-6
#: A cost is known only to this share of its sensitivity, so a gap that small is closed, up to the
#: next amount.
ROUNDING, MOST_ROUNDING = 4e-15, 1e-6
#: A bound may exceed a cost by this share of the cost's terms before the two contradict.
_CONTRADICTION = 1e-8


@record
class Candidate(Record):
    """What the gap needs to know of one point."""

    is_feasible: bool
    cost: float
    magnitude: float
    sensitivity: float
    price: float


@inlined
def nominate(found: Findings, proof: Proof, candidate: Candidate) -> None:
    """The proof must be that of the same point, as it holds the price of its misses."""
    candidate.is_feasible, candidate.cost = found.is_feasible, found.cost
    candidate.magnitude, candidate.sensitivity = found.magnitude, found.sensitivity
    candidate.price = proof.price


@kernel
def gap(
    candidate: Candidate, bound: float, target: float, gap_abs: float, stricter_floor: float
) -> float:
    """Return the relative gap, which proves the point if it is at most `target`.

    A solver may lower the least denominator with `stricter_floor`, but cannot raise it.
    """
    rounding = ROUNDING * candidate.sensitivity
    allowed = candidate.cost + candidate.price + rounding + _CONTRADICTION * candidate.magnitude
    if not (candidate.is_feasible and -math.inf < bound <= allowed):
        return math.inf
    error = abs(candidate.cost - bound) + candidate.price
    floor = min(max(LEAST_COST, min(rounding, MOST_ROUNDING) / target), stricter_floor)
    is_one_signed = (candidate.cost > 0) == (bound > 0)
    least = min(abs(candidate.cost), abs(bound)) if is_one_signed else 0.0
    return error / max(max(least, floor), gap_abs / target) if error else 0.0
