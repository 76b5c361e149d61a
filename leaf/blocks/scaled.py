"""A block problem scaled, reordered and factorised for the compiled loop."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from leaf.admm import state as at
from leaf.admm.merged import Tuning, merged
from leaf.admm.outside import OutsideProx
from leaf.blocks.factor import factorise
from leaf.blocks.form import BlockForm
from leaf.blocks.structure import Structure
from leaf.envelope.learned import MAX_UNITS, NO_NETS
from leaf.envelope.learned_sets import scratch_size
from leaf.numerics.arrays import Indices, Matrix, Singles, Vector
from leaf.numerics.bands import multiply
from leaf.numerics.jit import interpreted, unchecked

TUNING = Tuning(gamma=1.5, memory=4, patience=300, polishes=True)
#: Bounds bind harder than the cost does; between 1.4 and 2 took the fewest iterations.
COPY_WEIGHT = 1.7
_merged = unchecked(merged)


class Scaled:
    """The compiled form and its state. The solver's variable i is z[order[i]] / scale[i]."""

    def __init__(
        self,
        structure: Structure,
        scales: Sequence[Vector],
        rho: float,
        nets: Sequence[int] | None = None,
    ) -> None:
        self.structure, self.scales, self.rho = structure, scales, rho
        n = len(structure.lower)
        costed = np.concatenate([columns.ravel() for _, columns in structure.groups])
        self.order = np.concatenate([costed, np.setdiff1d(np.arange(n), costed)])
        self.position, self.scale, self.costed = np.argsort(self.order), np.ones(n), len(costed)
        groups, first = [], 0
        for index, (_, columns) in enumerate(structure.groups):
            groups.append([nets[index] if nets else 0, first, *columns.shape])
            self.scale[first : first + columns.size] = np.repeat(scales[index], columns.shape[1])
            first += columns.size
        bounds = np.stack([structure.lower, structure.upper])[:, self.order] / self.scale
        bounded = np.flatnonzero(np.isfinite(bounds).any(axis=0))

        weights = np.ones(n)
        weights[bounded] += COPY_WEIGHT**2
        matrix = structure.matrix[:, self.order] @ sparse.diags_array(self.scale)
        self._mixing, mixed, factor, pivots = factorise(matrix, weights)

        size = n + len(bounded)
        inputs = max(cost.size for cost, _ in structure.groups)
        self.form = BlockForm(
            np.array(groups, np.int64),
            bounded.astype(np.uint32),
            COPY_WEIGHT,
            np.ascontiguousarray(COPY_WEIGHT * bounds[:, bounded]),
            mixed,
            factor,
            pivots,
            np.zeros(len(pivots)),
            np.array([0.0, 1e-300]),
            np.empty(len(pivots)),
            np.empty(scratch_size(inputs, MAX_UNITS), np.float32),
        )
        self.state = at.new_state(size, np.empty(size), TUNING.memory)
        self.state.q[:] = 0
        self._numerical: Any = None

    @property
    def iterations(self) -> int:
        return int(self.state.score[at.ITERATIONS])

    @property
    def residual(self) -> float:
        """The least relative residual so far, which is that of `state.best`."""
        return float(self.state.score[at.VIOLATION])

    def begin(self, b: Vector) -> None:
        """Set the right-hand side, and clear all of the state but the iterate."""
        multiply(*self._mixing, b, self.form.right)
        at.reset(self.state.best, self.state.score, False)

    def iterate(self, nets: Singles | None, tolerance: float, limit: int) -> int:
        """Go on to a residual of `tolerance`, or to iteration `limit`, and return the status.

        With no nets, the same loop runs interpreted around the numerical prox.
        """
        self.form.stop[0], self.state.score[at.STATUS] = tolerance, at.RUNNING
        if nets is None:
            outside: Any = OutsideProx(self.form, self.numerical_prox, self.costed)
            interpreted(merged)(outside, self.state, NO_NETS, TUNING, -1.0, limit, limit)
        else:
            _merged(self.form, self.state, nets, TUNING, -1.0, limit, limit)
        return int(self.state.score[at.STATUS])

    def numerical_prox(self, q: Vector) -> Vector:
        if self._numerical is None:
            from leaf.blocks.conic import NumericalProx

            pairs = zip(self.structure.groups, self.scales, strict=True)
            self._numerical = [NumericalProx(cost, s, self.rho, 1e-8) for (cost, _), s in pairs]
        blocks = zip(self._numerical, self.blocks(q), strict=True)
        return np.concatenate([prox(points).T.ravel() for prox, points in blocks])

    def blocks(self, q: Vector) -> list[Matrix]:
        """Return each group's blocks of an iterate, as rows."""
        return [q[i : i + k * n].reshape(k, n).T for _, i, k, n in self.form.groups.tolist()]

    def is_laid_out_like(self, other: "Scaled") -> bool:
        return all(map(np.array_equal, self.form[:2], other.form[:2]))

    def shifted_by(self, width: int) -> Indices:
        """Return where in an iterate each entry's counterpart `width` variables later lies."""
        n, later = len(self.order), self.order + width
        source = self.position[np.where(later < n, later, self.order)]
        bounded = self.form.bounded
        slot = np.arange(n)  # a variable without a copy stands in for it
        slot[bounded] = n + np.arange(len(bounded))
        return np.concatenate([source, slot[source[bounded]]])

    def to_user(self, v: Vector) -> Vector:
        return (v[: len(self.scale)] * self.scale)[self.position]
