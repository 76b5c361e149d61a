"""What a solve returns."""

import enum
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from leaf.numerics.arrays import Vector


class Status(enum.StrEnum):
    """How a solve ended. Each member equals its value, so `status == "solved"` works."""

    #: Feasible within 1e-6, and a dual bound proves the gap.
    SOLVED = "solved"
    #: For a problem written in CVXPY, without `prove=True`: just as feasible, and within the gap by
    #: a bound or, where the result has none, by Clarabel's multipliers.
    CONVERGED = "converged"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"


class Solution(Mapping[str, Vector]):
    """Named arrays in the user's units, read as `solution.x` or `solution["x"]`."""

    def __init__(self, **arrays: Vector) -> None:
        self.__dict__ = arrays

    def __getattr__(self, name: str) -> Vector:
        raise AttributeError(f"the solution has no {name!r}; it has {', '.join(self)}")

    def __getitem__(self, name: str) -> Vector:
        return self.__dict__[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.__dict__)

    def __len__(self) -> int:
        return len(self.__dict__)

    def __repr__(self) -> str:
        return f"Solution({', '.join(f'{k}: {v.shape}' for k, v in self.items())})"


class Result(NamedTuple):
    """The outcome of a solve. Check `status` first, and read fields by name: more may follow."""

    status: Status
    #: None if infeasible or unbounded, as are `bound` and `gap_pct`.
    solution: Solution | None
    #: None if infeasible, and infinite if unbounded.
    objective: float | None
    #: The optimum lies between `objective` and `bound`. None if the problem has no dual bound.
    bound: float | None
    #: The proved gap; infinite if no feasible point was found, and None without a bound.
    gap_pct: float | None
    #: The largest constraint violation, in the user's units.
    violation: float
    iterations: int
    #: "learned", "quadratic" or "exact", joined by "+" if the solve changed from one to another.
    prox: str
    #: Whether another method finished or made the solve: the problem's own, or Clarabel.
    polished: bool
    #: The cause of infeasibility, or anything else worth knowing; often empty.
    message: str
