"""The paper's problem: minimise f(z) subject to A z = b and z in Z."""

import copy
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from leaf.admm.problem import Problem
from leaf.envelope.model import Model
from leaf.framework.cost import Cost, is_same, record
from leaf.numerics.arrays import Indices, Vector, as_array, as_bounds, as_count, fixed_draws
from leaf.numerics.symmetric import make_semidefinite

MAX_VARIABLES, MAX_BLOCK_SIZE, MAX_DENSE = 10_000_000, 100, 200_000_000


class Semidefinite:
    """The set in which symmetric matrices of this order have no negative eigenvalue.

    One begins at each `start` of z. It lists its lower triangle row by row, with the entries off
    the diagonal times sqrt 2, so that the vector is as long as the matrix.
    """

    def __init__(self, order: int, start: int | Sequence[int] = 0) -> None:
        self.order = as_count("order", order, high=1000)
        self.size = self.order * (self.order + 1) // 2
        given = [as_count("start", one, 0) for one in np.atleast_1d(start).tolist()]
        self.starts = np.array(sorted(given), np.int64)
        if not given or (np.diff(self.starts) < self.size).any():
            raise ValueError(f"start must list places {self.size} or more apart, but is {start!r}")

    def __call__(self, z: Vector) -> Vector:
        """Return the projection of z."""
        z, square = as_array("z", z, 1), np.empty((2 * self.order, self.order))
        self._check_fits(len(z))
        for start in self.starts:
            make_semidefinite(z[start:], square)
        return z

    def _check_fits(self, size: int) -> None:
        if (end := self.starts[-1] + self.size) > size:
            raise ValueError(f"a Semidefinite matrix ends at variable {end}, but z has {size}")


class Group(NamedTuple):
    """All the blocks of one cost and size."""

    cost: Cost
    size: int
    starts: Indices
    record: dict[str, Any]

    @property
    def variables(self) -> Indices:
        """Each block's variables, as a row."""
        return self.starts[:, None] + np.arange(self.size)


class PaperProblem(Problem):
    """Minimise a sum of block costs subject to A z = b and z in a simple set Z.

    `blocks` lists `(cost, size)` pairs, which take consecutive slices of z. A cost is a
    `leaf.Cost`, or None for no cost. `A` is dense or sparse. Z is the box `bounds`, which is
    `(lower, upper)`; or the set that `project(z)` returns the nearest point of, such as a
    `Semidefinite`; or both, if they hold different variables. `leaf.PaperAdmm` solves it.
    """

    def __init__(
        self,
        blocks: Sequence[tuple[Cost | None, int]],
        A: Any,
        b: Any,
        bounds: tuple[Any, Any] | None = None,
        project: Callable[[Vector], Any] | None = None,
    ) -> None:
        blocks = list(blocks)
        self.groups, self.size = _laid_out(_runs(blocks))
        self.A, self.bounds = _matrix(A, self.size), as_bounds("bounds", bounds, self.size)
        self._blocks, self.b, self.project = blocks, self._checked_b(b), project
        if project is not None:
            self._check_set(project)
        self.cost = {"family": "paper", "costs": [group.record for group in self.groups]}

    @property
    def arguments(self) -> dict[str, Any]:  # type: ignore[override]
        names = "A", "b", "bounds", "project"
        return {"blocks": self._blocks, **{name: getattr(self, name) for name in names}}

    def replace(self, /, **changes: Any) -> Self:
        """Return the problem with some arguments replaced. An A that stays is shared."""
        if changes.keys() == {"b"}:
            changed = copy.copy(self)
            changed.b = self._checked_b(changes["b"])
        else:
            changed = super().replace(**changes)
            changed.A = changed.A if "A" in changes else self.A
        return changed

    def _checked_b(self, b: Any) -> Vector:
        checked = as_array("b", [] if b is None else b, 1)
        if len(checked) != self.A.shape[0]:
            raise ValueError(f"b has {len(checked)} entries, but A has {self.A.shape[0]} rows")
        return checked

    def _check_set(self, project: Any) -> None:
        if not callable(project):
            raise ValueError(f"project must be a function of z, but is {project!r}")
        is_bounded = np.isfinite(self.bounds[0]) | np.isfinite(self.bounds[1])
        if isinstance(project, Semidefinite):
            project._check_fits(self.size)
            shares = is_bounded[project.starts[:, None] + np.arange(project.size)].any()
        else:
            draws = 1e3 * (fixed_draws(self.size) - 0.5)
            tried = (draws, -draws) if is_bounded.any() else ()
            shares = any((projected(project, z) != z)[is_bounded].any() for z in tried)
        if shares:
            raise ValueError(
                "project moves a variable that has bounds, and one projection after another is "
                "none onto both sets; give it a copy of the variable, tied to it by a row of A"
            )

    def is_like(self, other: Problem) -> bool:
        if not isinstance(other, PaperProblem):
            return False
        mine, theirs = self.cost["costs"], other.cost["costs"]
        return mine == theirs or None not in matched(mine, theirs) + matched(theirs, mine)

    def nets_in(self, model: Model) -> list[int]:
        """Return the number of each group's net."""
        known = model.cost["costs"] if model.cost["family"] == "paper" else []
        found = matched(self.cost["costs"], known)
        for group, number in zip(self.groups, found, strict=True):
            if number is None:
                raise ValueError(
                    f"model was trained for another cost: none of its nets is for {group.cost} "
                    f"on blocks of {group.size}; train one with leaf.train"
                )
        return found

    def check_model(self, model: Model) -> None:
        self.nets_in(model)


def matched(records: list[dict[str, Any]], known: list[dict[str, Any]]) -> list[Any]:
    """Return each record's place among the known ones, or None."""
    return [next((k for k, one in enumerate(known) if is_same(own, one)), None) for own in records]


def projected(project: Callable[[Vector], Any], z: Vector) -> Vector:
    found = as_array("what project returns", project(z.copy()), 1)
    if found.shape != z.shape:
        raise ValueError(f"project must return all {len(z)} variables, but returns {len(found)}")
    return found


def _runs(blocks: list[Any]) -> tuple[tuple[Cost | None, int, int], ...]:
    """Return (cost, size, count) for each run of equal blocks."""
    runs, index = [], 0
    for block, equal in itertools.groupby(blocks):
        if not isinstance(block, tuple | list) or len(block) != 2:
            raise ValueError(f"blocks[{index}] must be a (cost, size) pair, but is {block!r}")
        if not isinstance(block[0], Cost | None):
            raise ValueError(
                f"the cost of blocks[{index}] must be a leaf.Cost or None, but is {block[0]!r}; "
                "BlockProblem takes costs written in CVXPY"
            )
        most = MAX_VARIABLES if block[0] is None else MAX_BLOCK_SIZE
        size = as_count(f"the size of blocks[{index}]", block[1], high=most)
        runs.append((block[0], size, len(list(equal))))
        index += runs[-1][2]
    return tuple(runs)


@functools.lru_cache(maxsize=8)
def _laid_out(runs: tuple[tuple[Cost | None, int, int], ...]) -> tuple[tuple[Group, ...], int]:
    starts: dict[tuple[Cost, int], list[int]] = {}
    total = sum(size * count for _, size, count in runs)
    as_count("the number of variables in blocks", total, 0, MAX_VARIABLES)
    first = 0
    for cost, size, count in runs:
        if cost is not None:
            starts.setdefault((cost, size), []).extend(range(first, first + size * count, size))
        first += size * count
    if not starts:
        raise ValueError("blocks must hold at least one cost")
    return tuple(Group(*key, np.array(at), record(*key)) for key, at in starts.items()), total


def _matrix(A: Any, size: int) -> Any:
    """Return a checked copy that cannot be changed, so that its factor may be kept."""
    if hasattr(A, "tocsr") and A.nnz:
        from scipy import sparse

        matrix = sparse.csr_array(A, copy=True)
        matrix.sum_duplicates()
        matrix.data = entries = as_array("A.data", matrix.data, 1)
    else:
        matrix = entries = as_array("A", np.zeros((0, size)) if A is None else A, 2, MAX_DENSE)
    if matrix.shape[1] != size:
        raise ValueError(f"A has {matrix.shape[1]} columns, but blocks has {size} variables")
    entries.flags.writeable = False
    return matrix
