"""A grid of plain problems, on which LEAF is timed against Clarabel, both through CVXPY."""

import itertools
import time
import timeit
import tracemalloc
from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd

import leaf

SIZES, _LATER_CALLS, _WORST = (200, 2000), 3, 12
#: Added to both times of a first call, so that a few milliseconds of set-up do not count.
_SHIFT_S = 0.005
ATOMS: dict[str, Callable[[Any], Any]] = {
    "abs": cp.norm1,
    "pos": lambda x: cp.sum(cp.pos(x)),
    "huber": lambda x: cp.sum(cp.huber(x, 0.5)),
    "huber_norm": lambda x: cp.huber(cp.norm(x), 0.5),
    "squares": cp.sum_squares,
    "norm": cp.norm,
    "norm_inf": cp.norm_inf,
    "p_norm": lambda x: cp.pnorm(x, 3),
    "max": cp.max,
    "log_sum_exp": cp.log_sum_exp,
    "logistic": lambda x: cp.sum(cp.logistic(x)),
    "exp": lambda x: cp.sum(cp.exp(x)),
    "log": lambda x: -cp.sum(cp.log(x + 2)),
    "entr": lambda x: -cp.sum(cp.entr(x + 2)),
    "power": lambda x: cp.sum(cp.abs(x) ** 1.5),
    "inverse": lambda x: cp.sum(cp.inv_pos(x + 2)),
}


class Structure(NamedTuple):
    atom: str
    role: str
    #: The atom is of x itself, of a second variable that equals x, or of x's differences.
    argument: str
    extra: str

    def problem(self, n: int) -> tuple[Any, Any]:
        """Return the problem of drawing x towards a Parameter, and that Parameter."""
        x, aim = cp.Variable(n), cp.Parameter(n)
        cost, rules, argument = cp.sum_squares(x - aim), [], x
        if self.argument == "named":
            rules.append((argument := cp.Variable(n)) == x)
        elif self.argument == "differenced":
            argument = cp.diff(x)
        if self.extra == "long row":
            rules.append(cp.sum(argument) <= 1)
        elif self.extra == "long equality":
            rules.append(cp.sum(argument) == 0)
        elif self.extra == "dense column":
            rules.append(argument <= (level := cp.Variable()))
            cost += cp.square(level)
        atom = ATOMS[self.atom]
        if self.role == "cost":
            return cp.Problem(cp.Minimize(cost + atom(argument)), rules), aim
        limit = atom(cp.Constant(np.linspace(-0.5, 0.5, argument.size))).value
        return cp.Problem(cp.Minimize(cost), [*rules, atom(argument) <= limit]), aim


GRID = [
    Structure(*choice)
    for choice in itertools.product(
        ATOMS,
        ("cost", "constraint"),
        ("plain", "named", "differenced"),
        ("none", "long row", "long equality", "dense column"),
    )
]


def _seconds(structure: Structure, n: int, solver: str, calls: int) -> list[float]:
    """Return the time of each call, which is infinite if it gave no answer."""
    (problem, aim), rng, times = structure.problem(n), np.random.default_rng(0), []
    # timeit holds back the garbage collector, whose pauses would fall on either solver by chance.
    timer = timeit.Timer(lambda: problem.solve(solver=solver), timer=time.process_time)
    for _ in range(calls):
        aim.value = rng.normal(size=n)
        try:
            seconds = timer.timeit(1)
        except cp.SolverError:
            return [np.inf] * calls
        times.append(seconds if "optimal" in problem.status else np.inf)
    return times


def measure(structure: Structure, n: int) -> dict[str, Any]:
    ours, theirs = (_seconds(structure, n, s, 1 + _LATER_CALLS) for s in ("LEAF", "CLARABEL"))
    tracemalloc.start()
    _seconds(structure, n, "LEAF", 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return structure._asdict() | {
        "n": n,
        "first_ms": 1e3 * ours[0],
        "peak_mb": peak / 1e6,
        "first_ratio": (ours[0] + _SHIFT_S) / (theirs[0] + _SHIFT_S),
        "later_ratio": np.median(ours[1:]) / np.median(theirs[1:]),
    }


def summary(rows: pd.DataFrame) -> str:
    """Return the worst ratios of LEAF's time to Clarabel's, and the worst growths with size."""
    small, large = (rows[rows.n == n].set_index(list(Structure._fields)) for n in SIZES)
    growth = (large / small)[["first_ms", "peak_mb"]].dropna().reset_index()
    parts = []
    for title, table, column in (
        ("A first call, over Clarabel's", rows, "first_ratio"),
        ("A later call, over Clarabel's", rows, "later_ratio"),
        (f"A first call at n={SIZES[1]}, over one at n={SIZES[0]}", growth, "first_ms"),
        ("The same for the peak memory, without Clarabel's own", growth, "peak_mb"),
    ):
        worst = table.nlargest(_WORST, column).round(2).to_string(index=False)
        parts.append(f"{title}: the median is {table[column].median():.2f}. The worst:\n{worst}")
    return "\n\n".join(parts)


def run(grid: list[Structure]) -> str:
    leaf.register_cvxpy()
    for structure in grid[:: max(1, len(grid) // 10)]:  # loads the code
        measure(structure, 30)
    return summary(pd.DataFrame([measure(one, n) for one in grid for n in SIZES]))
