"""The checked options of one solve."""

import math
import time
from typing import Any, NamedTuple

from leaf._arrays import as_count, as_number
from leaf.result import Status

DEFAULT_ITERATIONS = 20_000


class Request(NamedTuple):
    #: The gap as a fraction.
    target: float
    limit: int
    deadline: float
    exact: bool
    finish: bool

    def is_spent(self, iterations: float) -> bool:
        return iterations >= self.limit or time.perf_counter() > self.deadline

    def limit_status(self) -> Status:
        late = time.perf_counter() > self.deadline
        return Status.TIME_LIMIT if late else Status.ITERATION_LIMIT


def make_request(gap_pct: Any, prox: Any, max_iterations: Any, time_limit_s: Any,
                 finish: Any) -> Request:  # fmt: skip
    if prox not in ("auto", "exact"):
        raise ValueError(f"prox must be 'auto' or 'exact', but is {prox!r}")
    limit, deadline = DEFAULT_ITERATIONS, math.inf
    if max_iterations is not None:
        limit = as_count("max_iterations", max_iterations)
    if time_limit_s is not None:
        deadline = time.perf_counter() + as_number("time_limit_s", time_limit_s, 0)
    # Just under the quotient, so that a gap within target is within gap_pct after rounding.
    target = as_number("gap_pct", gap_pct, 0, above=True) * 0.00999999999999
    return Request(target, limit, deadline, prox == "exact", bool(finish))
