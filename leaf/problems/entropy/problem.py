"""Maximum entropy under linear constraints."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from leaf.admm.merged import Tuning
from leaf.admm.problem import ClosedFormProblem, Envelope
from leaf.admm.state import Score
from leaf.numerics.arrays import Matrix, Vector, as_array
from leaf.problems.entropy import form as compiled
from leaf.problems.entropy.redundancy import reconcile
from leaf.result import Solution

MAX_ENTRIES, MAX_ROWS = 200_000_000, 5_000
# Anderson acceleration pays once the products with A outweigh its own work.
_FEW_ROWS = Tuning(gamma=1.5, memory=0, patience=16, polishes=True)
_MANY_ROWS = Tuning(gamma=1.5, memory=4, patience=16, polishes=True)


class MaxEntropy(ClosedFormProblem):
    """Maximise -sum x log x over distributions x with A x <= b and A_eq x = b_eq.

    `A` and `b` may be None if there are only equalities. The objective is the entropy in nats,
    so its bound is an upper one. Solution: `x`.
    """

    cost = {"family": "entropy"}  # noqa: RUF012
    rho, start_spread = 1.0, 1.5

    def __init__(self, A: Any, b: Any, A_eq: Any = None, b_eq: Any = None) -> None:
        rows, limits = A, b = _constraints("A", A, "b", b)
        A_eq, b_eq = _constraints("A_eq", A_eq, "b_eq", b_eq)
        if A is None:
            rows, limits = A_eq, b_eq
        elif A_eq is not None:
            if A_eq.shape[1] != A.shape[1]:
                raise ValueError(f"A_eq has {A_eq.shape[1]} columns, but A has {A.shape[1]}")
            rows, limits = np.concatenate([A, A_eq]), np.concatenate([b, b_eq])
        if rows is None or rows.shape[1] == 0:
            raise ValueError("A (or A_eq) needs a column for each outcome, but has none")
        if len(rows) > MAX_ROWS:
            raise ValueError(f"A and A_eq have {len(rows):,} rows, above the limit of {MAX_ROWS:,}")
        self.arguments = {"A": A, "b": b, "A_eq": A_eq, "b_eq": b_eq}
        inequalities = 0 if A is None else len(A)
        if A_eq is not None and len(A_eq):
            limits = np.append(limits[:inequalities], reconcile(A_eq, b_eq))
        self.data, self.size = compiled.EntropyData(rows, limits, inequalities), rows.shape[1]
        self.is_adjusted = A_eq is not None and not np.array_equal(limits[inequalities:], b_eq)
        self.tuning = _FEW_ROWS if len(rows) < 32 else _MANY_ROWS
        self.work = rows.size + 20 * rows.shape[1]

    def name_parts(self, point: Vector) -> Solution:
        return Solution(x=point)

    def violation(self, point: Vector, measured: float) -> float:
        A_eq, b_eq = self.arguments["A_eq"], self.arguments["b_eq"]
        return max(measured, float(np.abs((A_eq - b_eq[:, None]) @ point).max()))

    def unscaled(self, form: Any, w: Vector) -> Vector:
        n = self.data.rows.shape[1]
        return w[:n] / n

    def reuse(self, form: Any, previous: Self, target: float) -> Any:
        old, new = previous.data, self.data
        if old.inequalities != new.inequalities or not np.array_equal(old.rows, new.rows):
            return None
        form = form._replace(limits=new.limits)
        compiled.aim(form, target)
        return form

    def polish(self, best: Vector, score: Score, target: float, go_on: Callable[[], bool]) -> None:
        from leaf.problems.entropy.newton import polish

        polish(self.data, best, score, target, go_on)

    def explain_infeasibility(self) -> str:
        rows, limits, inequalities = self.data
        for index, (row, limit) in enumerate(zip(rows, limits, strict=True)):
            equality = index >= inequalities
            if limit < row.min() or (equality and limit > row.max()):
                name = f"{index - inequalities} of A_eq" if equality else f"{index} of A"
                return (
                    f"row {name} must be {'equal to' if equality else 'at most'} {limit:g}, but "
                    f"every distribution gives it a value from {row.min():g} to {row.max():g}"
                )
        return "each constraint can be met alone, but the multipliers prove that not all can"

    def envelopes(self) -> dict[str, Envelope]:
        return {"x log x": Envelope(_cost, _prox, "softplus", 12)}

    def queries(self, q: Vector) -> dict[str, Matrix]:
        return {"x log x": q[: self.data.rows.shape[1], None]}


def _constraints(name: str, rows: Any, limit_name: str, limits: Any) -> tuple[Any, Any]:
    if rows is None or limits is None:
        if rows is not limits:
            raise ValueError(f"{name} and {limit_name} must be given together")
        return None, None
    if type(rows) is not np.ndarray or rows.ndim != 2:
        rows = _as_rows(rows)
    rows, limits = as_array(name, rows, 2, MAX_ENTRIES), as_array(limit_name, limits, 1)
    if len(limits) != len(rows):
        raise ValueError(f"{limit_name} has {len(limits)} entries, but {name} has {len(rows)} rows")
    return rows, limits


def _as_rows(rows: Any) -> Any:
    """Read a flat sequence as one row."""
    try:
        return np.asarray(rows)[None] if np.ndim(rows) == 1 else rows
    except ValueError:
        return rows


def _cost(y: Matrix) -> Vector:
    return np.where(y < 0, np.inf, y * np.log(np.maximum(y, 1e-300)))[:, 0]


def _prox(q: Matrix, rho: float) -> Matrix:
    z = np.empty(q.size)
    compiled.exact_prox(q.ravel(), rho, z)
    return z[:, None]
