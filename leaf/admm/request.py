"""The checked options of one solve."""

import functools
import math
import time
from typing import Any, NamedTuple

from leaf.numerics.arrays import as_count, as_number
from leaf.result import Status

DEFAULT_ITERATIONS = 20_000
#: A gap below this fraction is near the limits of Clarabel's tolerances, and of a surrogate.
TIGHT = 5e-6


class Request(NamedTuple):
    #: The gap as a fraction.
    target: float
    limit: int
    deadline: float
    prox: str
    prove: bool
    #: A gap in the cost's units that ends the solve too, or 0.
    gap_abs: float = 0.0
    #: A gap below the target that is to be reached where that can be done promptly, or 0.
    aim: float = 0.0

    @property
    def is_tight(self) -> bool:
        return (self.aim or self.target) < TIGHT

    @property
    def is_limited(self) -> bool:
        return self.limit != DEFAULT_ITERATIONS or self.deadline < math.inf

    def is_spent(self, iterations: float) -> bool:
        return iterations >= self.limit or time.perf_counter() > self.deadline

    def limit_status(self) -> Status:
        late = time.perf_counter() > self.deadline
        return Status.TIME_LIMIT if late else Status.ITERATION_LIMIT


def make_request(
    gap_pct: Any, prox: Any, max_iterations: Any, time_limit_s: Any, prove: Any, gap_abs: Any = None
) -> Request:
    """Check the options. A repeated set is looked up, which saves a small solve 3% of its time."""
    try:
        request = _checked(gap_pct, prox, max_iterations, prove, gap_abs)
    except TypeError:  # an unhashable value, which the check itself then names
        request = _checked.__wrapped__(gap_pct, prox, max_iterations, prove, gap_abs)
    if time_limit_s is None:
        return request
    return request._replace(
        deadline=time.perf_counter() + as_number("time_limit_s", time_limit_s, 0)
    )


@functools.lru_cache(maxsize=64, typed=True)
def _checked(gap_pct: Any, prox: Any, max_iterations: Any, prove: Any, gap_abs: Any) -> Request:
    if prox not in ("auto", "exact", "split"):
        raise ValueError(f"prox must be 'auto', 'exact' or 'split', but is {prox!r}")
    limit = DEFAULT_ITERATIONS if max_iterations is None else max_iterations
    # Just under the quotient, so that a gap within target is within gap_pct after rounding.
    target = as_number("gap_pct", gap_pct, 0, above=True) * 0.00999999999999
    absolute = 0.0 if gap_abs is None else as_number("gap_abs", gap_abs, 0)
    return Request(target, as_count("max_iterations", limit), math.inf, prox, bool(prove), absolute)
