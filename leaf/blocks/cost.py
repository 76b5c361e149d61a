"""A user's CVXPY cost, checked, and traced into a few NumPy calls that evaluate many blocks.

CVXPY's own `.value` takes longer for one block than a whole solve does.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from leaf._arrays import Matrix, Vector
from leaf._extras import require

#: Atoms over a whole argument, which holds a column for each block.
_BATCHED: dict[str, Callable[..., Matrix]] = {
    "abs": lambda _, a: np.abs(a),
    "exp": lambda _, a: np.exp(a),
    "norm1": lambda _, a: np.add.reduce(np.abs(a)),
    "norm_inf": lambda _, a: np.maximum.reduce(np.abs(a)),
    "max": lambda _, a: np.maximum.reduce(a),
    "min": lambda _, a: np.minimum.reduce(a),
    "maximum": lambda _, *a: functools.reduce(np.maximum, a),
    "minimum": lambda _, *a: functools.reduce(np.minimum, a),
    "log_sum_exp": lambda _, a: np.logaddexp.reduce(a),
    "logistic": lambda _, a: np.logaddexp(0, a),
    "quad_over_lin": lambda _, a, b: np.add.reduce(a * a) / b,
    "QuadForm": lambda _, a, p: np.add.reduce(a * (p[:, 0].reshape(len(a), -1) @ a)),
    "Pnorm": lambda p, a: np.add.reduce(a * a if p == 2 else np.abs(a) ** p) ** (1 / p),
    "Power": lambda p, a: a**p,
    "huber": lambda m, a: (inner := np.minimum(np.abs(a), m)) * (2 * np.abs(a) - inner),
}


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
            raise ValueError(f"{name} failed on variables of sizes {self.sizes}: {error}") from error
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

        # Every node is an affine map of a buffer: 1, the block, then each atom's outputs.
        self._length = 1 + self.size
        self._steps: list[tuple[Callable[..., Matrix], list[Matrix], slice]] = []
        self._domain: list[Matrix] = []
        edges = np.cumsum([1, *sizes])
        self._maps = {
            id(variable): (variable, np.eye(self._length)[start:stop])
            for variable, start, stop in zip(self.variables, edges, edges[1:], strict=False)
        }
        self._total = self._trace(expression)[0]
        del self._maps
        if not np.isfinite(self._total).all():
            raise ValueError(f"{name} has a coefficient that is not finite")
        #: What a model stores to recognise this function.
        self.record: dict[str, Any] = {"size": self.size, "probes": self._probe()}

    def __call__(self, columns: Matrix) -> Vector:
        """Return the cost of each column, which is infinite outside the cost's domain."""
        buffer = np.empty((self._length, columns.shape[1]))
        buffer[0], buffer[1 : 1 + self.size] = 1.0, columns
        with np.errstate(all="ignore"):
            for function, maps, rows in self._steps:
                buffer[rows] = function(*[m.dot(buffer[: m.shape[1]]) for m in maps])
            values = self._total.dot(buffer[: len(self._total)])
            for m in self._domain:
                values[(m @ buffer[: m.shape[1]] > 0).any(axis=0)] = np.inf
        values[values != values] = np.inf  # noqa: PLR0124
        return values

    def check_unchanged(self) -> None:
        if any(not np.array_equal(p.value, value) for p, value in self._frozen):
            raise ValueError(f"a CVXPY parameter of {self.name} has changed; build the problem anew")

    def matches(self, record: dict[str, Any]) -> bool:
        """Return whether a model's record is of this function, however it was written."""
        mine, theirs = (np.array(r["probes"], dtype=float) for r in (self.record, record))
        return record["size"] == self.size and np.allclose(mine, theirs, 1e-9, 0, equal_nan=True)

    def atom_arguments(self) -> list[Matrix]:
        """Return (offset | matrix) for each atom that acts on an affine map of the block."""
        found = []
        for _, maps, _ in self._steps:
            rows = np.vstack([self._padded(m) for m in maps])
            if not rows[:, 1 + self.size :].any():
                found.append(rows[:, : 1 + self.size])
        return found

    def _probe(self) -> list[float | None]:
        """Evaluate the cost at fixed points of many sizes. Model files depend on these points."""
        index = np.arange(1, 48 * self.size + 1, dtype=float).reshape(48, self.size).T
        points = (2 * (index * index * 0.6180339887498949 % 1) - 1) * np.logspace(-3, 4, 48)
        points[:, ::4] = np.abs(points[:, ::4])
        return [value if abs(value) < np.inf else None for value in self(points).tolist()]

    def _padded(self, rows: Matrix) -> Matrix:
        out = np.zeros((len(rows), self._length))
        out[:, : rows.shape[1]] = rows
        return out

    def _trace(self, node: Any) -> Matrix:
        if id(node) not in self._maps:
            self._maps[id(node)] = node, self._trace_new(node)
        return self._maps[id(node)][1]

    def _trace_new(self, node: Any) -> Matrix:
        if node.is_constant():
            return _flat(node.value)[:, None]
        maps = [self._trace(argument) for argument in node.args]
        if node.is_atom_affine() or node.is_affine():
            padded = [self._padded(m) for m in maps]
            origin = _apply(node, *[m[:, 0] for m in padded])
            rows = np.zeros((node.size, self._length))
            rows[:, 0] = origin
            for j in np.flatnonzero(np.vstack(padded)[:, 1:].any(axis=0)) + 1:
                rows[:, j] = _apply(node, *[m[:, 0] + m[:, j] for m in padded]) - origin
            return rows
        outputs = slice(self._length, self._length + node.size)
        self._length = outputs.stop
        self._steps.append((_batched(node), maps, outputs))
        for constraint in node._domain():
            if type(constraint).__name__ == "Inequality" and constraint.variables():
                self._domain.append(self._trace(constraint.expr))
        return np.eye(outputs.stop)[outputs]


def _flat(value: Any) -> Vector:
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value, float).ravel()


def _apply(node: Any, *flat: Vector) -> Vector:
    return _flat(node.numeric([v.reshape(a.shape) for v, a in zip(flat, node.args, strict=True)]))


def _batched(node: Any) -> Callable[..., Matrix]:
    """Return the atom as a function of many blocks: from the table, or else block by block."""
    name = type(node).__name__.removesuffix("Approx")
    plain = getattr(node, "axis", None) is None and all(len(a.shape) < 2 for a in node.args)
    if name in _BATCHED and (plain or name == "QuadForm"):
        constant = getattr(node, "M", getattr(node, "p", 0.0))
        return functools.partial(_BATCHED[name], float(getattr(constant, "value", constant)))
    return lambda *arguments: np.transpose(
        [_apply(node, *block) for block in zip(*(a.T for a in arguments), strict=True)]
    )
