"""The compiled Program against the problem that the user wrote.

All else in the check sees the Program alone, so a fault in compiling would pass through it. Here a
point's cost and misses by the Program are compared with those by CVXPY's own evaluation.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from leaf.general.check.point import MISS, MISS_OF_TERMS, Findings

if TYPE_CHECKING:
    from leaf.general.compiler.original import Evaluation

#: Evaluates the user's problem at one point, and takes whether to work out sizes, which is slower.
Evaluate = Callable[[bool], "Evaluation | None"]
#: The two may differ by this share of the sizes of their terms, or by this much.
_ROUNDING = 1e-9


def agrees(found: Findings, evaluate: Evaluate) -> bool:
    """Return whether the cost and the violation are the user's, where both have a value."""
    for with_sizes in False, True:
        seen = evaluate(with_sizes)
        if seen is None or not seen.is_in_domain or not math.isfinite(seen.cost + found.cost):
            return True
        slack = _ROUNDING * (1.0 + seen.sizes)
        least, most = (np.nanmax(seen.misses + side, initial=0.0) for side in (-slack, slack))
        is_same_cost = abs(found.cost - seen.cost) <= _ROUNDING * (abs(seen.cost) + seen.cost_size)
        is_not_stricter = found.is_feasible or found.violation <= most
        if is_same_cost and least <= found.violation and is_not_stricter:
            return True
    return False


def take_users_findings(found: Findings, evaluate: Evaluate) -> None:
    """Replace the cost and the violation of CVXPY's conic form, whose own variables may be off."""
    seen = evaluate(False)
    if seen is not None and not (seen.misses <= MISS).all():
        seen = evaluate(True)
    if seen is None:
        return
    is_met = bool((seen.misses <= np.maximum(MISS, MISS_OF_TERMS * seen.sizes)).all())
    violation = float(np.nan_to_num(seen.misses, nan=math.inf, posinf=math.inf).max(initial=0.0))
    found.is_feasible = is_met and math.isfinite(seen.cost) and (seen.is_whole or found.is_feasible)
    found.violation = violation if seen.is_whole else max(violation, found.violation)
    found.cost = seen.cost if math.isfinite(seen.cost) else math.inf
