"""A user's CVXPY cost, checked, and traced into a tape that evaluates many blocks at once.

CVXPY's own `.value` takes longer for one block than a whole solve does.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from leaf._extras import require
from leaf.blocks.trace import Trace
from leaf.numerics.arrays import Matrix, Vector


class BlockCost:
    """A convex function of one block, which `function` takes in pieces of the given sizes."""

    def __init__(self, name: str, function: Callable[..., Any], sizes: Sequence[int]) -> None:
        require("train", "a cost written in CVXPY", "cvxpy")
        import cvxpy as cp

        if not callable(function):
            raise ValueError(f"{name} must be a function that returns a CVXPY expression")
        self.name, self.sizes, self.size = name, tuple(sizes), sum(sizes)
        self.variables = [cp.Variable(size) for size in sizes]
        try:
            expression = cp.Expression.cast_to_const(function(*self.variables))
        except Exception as error:
            raise ValueError(
                f"{name} failed on variables of sizes {self.sizes}: {error}"
            ) from error
        if expression.size != 1:
            raise ValueError(f"{name} must return a scalar, but its shape is {expression.shape}")
        if not expression.is_convex():
            raise ValueError(
                f"{name} is not convex by CVXPY's rules (DCP): its curvature is "
                f"{expression.curvature.lower()}. LEAF needs a convex cost"
            )
        if {v.id for v in expression.variables()} - {v.id for v in self.variables}:
            raise ValueError(f"{name} must not bring CVXPY variables of its own")
        if any(parameter.value is None for parameter in expression.parameters()):
            raise ValueError(f"{name} has a CVXPY parameter with no value")
        self.expression = expression
        self._frozen = [(p, np.copy(p.value)) for p in expression.parameters()]

        self._trace = Trace(expression, self.variables)
        if not np.isfinite(self._trace.maps).all():
            raise ValueError(f"{name} has a coefficient that is not finite")
        #: Whether training can afford to differentiate the cost at every step.
        self.is_quick = (
            not self._trace.foreign and self.size * np.count_nonzero(self._trace.maps) < 20_000
        )
        #: What a model stores to recognise this function.
        self.record: dict[str, Any] = {"size": self.size, "probes": self._probe()}

    def __call__(self, columns: Matrix) -> Vector:
        """Return the cost of each column, which is infinite or NaN outside the cost's domain."""
        return self._trace.evaluate(columns)

    def check_unchanged(self) -> None:
        if any(not np.array_equal(p.value, value) for p, value in self._frozen):
            raise ValueError(
                f"a CVXPY parameter of {self.name} has changed; build the problem anew"
            )

    def matches(self, record: dict[str, Any]) -> bool:
        """Return whether a model's record is of this function, however it was written."""
        mine, theirs = (np.array(r["probes"], dtype=float) for r in (self.record, record))
        return record["size"] == self.size and np.allclose(mine, theirs, 1e-9, 0, equal_nan=True)

    def atom_arguments(self) -> list[Matrix]:
        """Return (offset | matrix) for each atom that acts on an affine map of the block."""
        return self._trace.atom_arguments

    def _probe(self) -> list[float | None]:
        """Evaluate the cost at fixed points of many sizes. Model files depend on these points."""
        index = np.arange(1, 48 * self.size + 1, dtype=float).reshape(48, self.size).T
        points = (2 * (index * index * 0.6180339887498949 % 1) - 1) * np.logspace(-3, 4, 48)
        points[:, ::4] = np.abs(points[:, ::4])
        return [value if abs(value) < np.inf else None for value in self(points).tolist()]
