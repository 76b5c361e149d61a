"""The paper's general problem, for costs written in CVXPY."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from leaf.envelope.model import Model
from leaf.general.compiler.affine import ONE, Affine, Terms, joined
from leaf.general.compiler.traced import Traced, repeat
from leaf.general.modelling.cost import BlockCost
from leaf.general.modelling.problem import GeneralProblem, Source, value_of
from leaf.numerics.arrays import Indices, Vector, as_array, as_bounds, as_count, is_plain
from leaf.numerics.jit import kernel
from leaf.result import Solution

MAX_VARIABLES, MAX_BLOCK_SIZE = 2_000_000, 100
_MOST_EVALUATED = 1000


class BlockSource(Source):
    """Costs on blocks of z, with matrix z = b and bounds. The first `given` entries of b vary."""

    def __init__(
        self,
        groups: Sequence[tuple[BlockCost, Indices]],
        matrix: Any,
        bounds: tuple[Vector, Vector],
        given: int,
        stage: int = 0,
    ) -> None:
        """Each cost has the variables of its blocks as columns. `stage` is the period of z."""
        from leaf.general.compiler.parameters import all_parameters

        found = {p.id: p for cost, _ in groups for p in all_parameters(cost.expression)}
        super().__init__(list(found.values()), given)
        self.groups, self.matrix, self.bounds, self.stage = groups, matrix, bounds, stage

    def trace(self, values: Vector) -> tuple[Traced, bool]:
        from leaf.general.compiler.trace import Manner, trace

        manner = Manner(is_part=True, as_cones=self.as_cones)
        traces = [
            trace(c.expression, [], c.variables, self.places, values, manner)
            for c, _ in self.groups
        ]
        self._originals = [one.original for one in traces]
        parts = [(one.traced, at) for one, (_, at) in zip(traces, self.groups, strict=True)]
        return repeat(self._frame(len(values)), parts), any(one.is_frozen for one in traces)

    def evaluate(self, values: Vector, outputs: Vector, with_sizes: bool) -> Any:
        """Return None for very many blocks, as CVXPY takes them one by one."""
        from leaf.general.compiler.original import Evaluation

        if sum(at.shape[1] for _, at in self.groups) > _MOST_EVALUATED:
            return None
        seen: list[Any] = [
            original.at(outputs[block], values, with_sizes)
            for original, (_, at) in zip(self._originals, self.groups, strict=True)
            for block in at.T
        ]
        if None in seen:
            return None
        (lower, upper), right = self.bounds, np.zeros(self.matrix.shape[0])
        right[: self.given] = values[: self.given]
        misses = [lower - outputs, outputs - upper, np.abs(self.matrix @ outputs - right)]
        sizes = [np.abs(outputs)] * 2 + [abs(self.matrix) @ np.abs(outputs) + np.abs(right)]
        costs, cost_sizes, own_misses, own_sizes, are_in_domain, are_whole = zip(*seen, strict=True)
        flat = joined([*misses, *own_misses], float), joined([*sizes, *own_sizes], float)
        return Evaluation(sum(costs), sum(cost_sizes), *flat, all(are_in_domain), all(are_whole))

    def _frame(self, parameters: int) -> Traced:
        """Return the rows z, z - lower, upper - z and matrix z - b, with no cost."""
        (count, size), entries = self.matrix.shape, self.matrix.tocoo()
        variables, given, limits = np.arange(size), np.arange(self.given), np.append(*self.bounds)
        (sides,) = np.nonzero(np.isfinite(limits))
        signs = np.where(sides < size, 1.0, -1.0)
        pieces: list[tuple[Any, ...]] = [
            (variables, variables, ONE, 1.0),
            (size + sides, sides % size, ONE, signs),
            (size + sides, ONE, ONE, -signs * limits[sides]),
            (3 * size + entries.row, entries.col, ONE, entries.data),
            (3 * size + given, ONE, given, -1.0),
        ]
        fields = zip(*(np.broadcast_arrays(*piece) for piece in pieces), strict=True)
        later = np.where(variables + self.stage < size, variables + self.stage, variables)
        return Traced(
            maps=Affine.from_terms(3 * size + count, Terms(*map(np.concatenate, fields))),
            size=size,
            parameters=parameters,
            equalities=3 * size + np.arange(count),
            inequalities=size + sides,
            outputs=variables,
            successors=joined([later, size + later, 2 * size + later, 3 * size + np.arange(count)]),
        )


class BlockProblem(GeneralProblem):
    """Minimise a sum of block costs subject to A z = b and lower <= z <= upper.

    `blocks` lists `(cost, size)` pairs, which take consecutive slices of z. A cost maps a CVXPY
    variable of that size to a convex scalar expression, or is None for no cost. `A` is dense or
    sparse, and `bounds` is `(lower, upper)`, each a number, a vector or None. Solution: `z`.
    """

    source: BlockSource
    cost = {"family": "general"}  # noqa: RUF012
    #: The argument that sets only the right-hand side, so that changing it keeps the factor.
    _varying = "b"
    #: The other arguments, and that one's entries followed by 1.
    _fixed: dict[str, Any]
    _values: Vector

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
        listed: list[Any] = list(blocks)
        n = 0
        for index, block in enumerate(listed):
            if not isinstance(block, tuple | list) or len(block) != 2:
                raise ValueError(f"blocks[{index}] must be a (cost, size) pair, but is {block!r}")
            function, name = block[0], f"the cost of blocks[{index}]"
            limit = MAX_VARIABLES if function is None else MAX_BLOCK_SIZE
            size = as_count(f"the size of blocks[{index}]", block[1], high=limit)
            if function is not None:
                if (id(function), size) not in costs:
                    costs[id(function), size] = BlockCost.of(name, function, [size])
                starts.setdefault(costs[id(function), size], []).append(n)
                listed[index] = costs[id(function), size], size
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
        groups = [(cost, np.add.outer(np.arange(cost.size), at)) for cost, at in starts.items()]
        self._fixed = {"blocks": listed, "A": matrix, "bounds": (lower, upper)}
        self.source = BlockSource(groups, matrix, (lower, upper), given=matrix.shape[0])
        self._set(b)

    def _set(self, value: Any) -> None:
        values = np.empty(self.source.given + 1)
        if not (is_plain(value, 1) and _copy_with_one(value, values)):
            array = as_array(self._varying, value, 1)
            if not _copy_with_one(array, values):
                raise ValueError(
                    f"{self._varying} has {len(array)} entries, but A has {len(values) - 1} rows"
                )
        self._values = values

    @property
    def arguments(self) -> dict[str, Any]:  # type: ignore[override]
        return self._fixed | {self._varying: self._values[:-1]}

    def replace(self, /, **changes: Any) -> Self:
        if len(changes) != 1 or self._varying not in changes:
            return super().replace(**changes)
        changed = self.shallow_copy()
        changed._set(changes[self._varying])
        return changed

    def values(self) -> Vector:
        if not self.source.parameters:
            return self._values
        return self.source.join([self._values[:-1], *map(value_of, self.source.parameters)])

    def is_like(self, other: Any) -> bool:
        """Scenarios may differ between examples, so only the blocks' sizes are compared."""
        if not isinstance(other, BlockProblem):
            return False
        sizes = [{cost.size for cost, _ in one.source.groups} for one in (self, other)]
        return sizes[0] == sizes[1]

    def check_model(self, model: Model) -> None:
        """A net of a heavy cost is checked by the engine, which finds the heavy blocks."""
        if model.cost.get("heavy") and not model.cost["whole"]:
            return
        for cost, _ in self.source.groups:
            records = [r for r in model.cost.get("costs", ()) if r["size"] == cost.size]
            may_change = bool(records and cost.expression.parameters())
            if not (may_change or any(map(cost.matches, records))):
                raise ValueError(
                    f"model was trained for another cost: none of its nets is for {cost.name} "
                    f"(with {cost.size} variables); train one with leaf.train"
                )

    def explain_infeasibility(self) -> str:
        return "no point meets A z = b within the bounds and the costs' domains"

    def name_parts(self, point: Vector) -> Solution:
        lower, upper = self.source.bounds
        return Solution(z=np.minimum(np.maximum(point, lower), upper))


@kernel
def _copy_with_one(given: Vector, values: Vector) -> bool:
    """Copy, end with 1, and return whether the length was right and every entry finite."""
    if len(given) + 1 != len(values):
        return False
    total, values[-1] = 0.0, 1.0
    for i in range(len(given)):
        values[i] = given[i]
        total += given[i] * 0.0
    return total == 0.0
