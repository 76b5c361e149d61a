"""The paper's general problem, for costs written in CVXPY."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from leaf.admm.problem import Problem
from leaf.blocks.cost import BlockCost
from leaf.blocks.structure import Structure
from leaf.envelope.model import Model
from leaf.numerics.arrays import Vector, as_array, as_count, as_floats
from leaf.result import Solution

MAX_VARIABLES, MAX_BLOCK_SIZE = 2_000_000, 100


class BlockProblem(Problem):
    """Minimise a sum of block costs subject to A z = b and lower <= z <= upper.

    `blocks` lists `(cost, size)` pairs, which take consecutive slices of z. A cost maps a CVXPY
    variable of that size to a convex scalar expression, or is None for no cost. `A` is dense or
    sparse, and `bounds` is `(lower, upper)`, each a number, a vector or None. Solution: `z`.
    """

    _structure: Structure
    _b: Vector

    def __init__(
        self,
        blocks: Sequence[tuple[Callable[..., Any] | None, int]],
        A: Any,
        b: Any,
        bounds: tuple[Any, Any] | None = None,
    ) -> None:
        from scipy import sparse

        costs: dict[tuple[Any, int], BlockCost] = {}
        starts: dict[BlockCost, list[int]] = {}
        blocks, n = list(blocks), 0
        for index, block in enumerate(blocks):
            if not isinstance(block, tuple | list) or len(block) != 2:
                raise ValueError(f"blocks[{index}] must be a (cost, size) pair, but is {block!r}")
            function, name = block[0], f"the cost of blocks[{index}]"
            limit = MAX_VARIABLES if function is None else MAX_BLOCK_SIZE
            size = as_count(f"the size of blocks[{index}]", block[1], high=limit)
            if function is not None:
                if (id(function), size) not in costs:
                    cost = BlockCost(name, function, [size])
                    twins = (known for known in starts if known.matches(cost.record))
                    costs[id(function), size] = next(twins, cost)
                starts.setdefault(costs[id(function), size], []).append(n)
            n += size
        as_count("the number of variables in blocks", n, high=MAX_VARIABLES)
        if not starts:
            raise ValueError("blocks must hold at least one cost")
        if sparse.issparse(A):
            matrix = sparse.csr_array(A, copy=True)
            matrix.data = as_array("A.data", matrix.data, 1)
        else:
            matrix = sparse.csr_array(as_array("A", A, 2))
        if matrix.shape[1] != n:
            raise ValueError(f"A has {matrix.shape[1]} columns, but blocks has {n} variables")
        lower, upper = as_bounds("bounds", bounds, n)
        groups = tuple((c, np.add.outer(np.arange(c.size), at)) for c, at in starts.items())
        self.arguments = {"blocks": blocks, "A": matrix, "b": None, "bounds": (lower, upper)}
        self._adopt(Structure(groups, matrix, lower, upper))
        self._set(b)

    def _adopt(self, structure: Structure) -> None:
        self._structure = structure
        self.cost = {"family": "blocks", "costs": [cost.record for cost, _ in structure.groups]}

    #: The argument that sets only the right-hand side, so that changing it keeps the factor.
    _varying = "b"

    def _set(self, value: Any) -> None:
        self._b, rows = as_array("b", value, 1), self._structure.matrix.shape[0]
        if len(self._b) != rows:
            raise ValueError(f"b has {len(self._b)} entries, but A has {rows} rows")
        self.arguments = self.arguments | {"b": self._b}

    def replace(self, **changes: Any) -> Self:
        if changes.keys() != {self._varying}:
            return super().replace(**changes)
        changed = object.__new__(type(self))
        changed.__dict__.update(self.__dict__)
        changed._set(changes[self._varying])
        return changed

    def check_model(self, model: Model) -> None:
        if model.cost != self.cost:
            self._nets_in(model)

    def _nets_in(self, model: Model) -> list[int]:
        """Return the model's net for each group of blocks."""
        nets = []
        for cost, _ in self._structure.groups:
            found = [
                i for i, record in enumerate(model.cost.get("costs", ())) if cost.matches(record)
            ]
            if not found:
                raise ValueError(
                    f"model was trained for another cost: none of its nets is for {cost.name} "
                    f"(with {cost.size} variables); train one with leaf.train"
                )
            nets.append(found[0])
        return nets

    def name_parts(self, point: Vector) -> Solution:
        return Solution(z=point)


def as_bounds(name: str, bounds: Any, size: int) -> tuple[Vector, Vector]:
    """Return (lower, upper) as vectors, with infinities where there is no bound."""
    try:
        pair = zip((None, None) if bounds is None else bounds, (-np.inf, np.inf), strict=True)
        lower, upper = (
            np.broadcast_to(absent if side is None else as_floats(name, side), size).copy()
            for side, absent in pair
        )
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be (lower, upper), each None, a number or {size} numbers, "
            f"but is {bounds!r}"
        ) from None
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise ValueError(f"{name} must have lower <= upper and no NaN, but is {bounds!r}")
    return lower, upper
