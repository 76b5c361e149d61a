"""The minimum-volume ellipsoid that encloses a set of points."""

import os
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from leaf._arrays import Matrix, Vector, as_array
from leaf.admm.forms import ellipsoid
from leaf.admm.forms import mvee as compiled
from leaf.admm.merged import Tuning
from leaf.problems.base import ClosedFormProblem, Envelope
from leaf.result import Solution

MAX_ENTRIES, MAX_DIMENSION = 30_000_000, 60
_FREE = np.zeros(0)


class Mvee(ClosedFormProblem):
    """Minimise -log det P subject to (x - c)'P(x - c) <= 1 for each row x of `points`.

    The centre c is free unless given. The gap is measured on det(P^-1), as
    exp(objective - bound) - 1, which no change of units moves. Solution: `shape` (P), `center`.
    """

    _tuning = Tuning(gamma=1.7, memory=5, patience=30, polishes=False)
    _rho, _start_spread = 0.5, 1.0

    def __init__(self, points: Any, center: Any = None) -> None:
        points = as_array("points", points, 2, MAX_ENTRIES)
        count, d = points.shape
        if not (count and 0 < d <= MAX_DIMENSION):
            raise ValueError(
                f"points needs a row for each point and from 1 to {MAX_DIMENSION} columns (the "
                f"limit), but has shape {points.shape}"
            )
        free = center is None
        if not free:
            center = as_array("center", center, 1)
            if len(center) != d:
                raise ValueError(f"center has {len(center)} entries, but points has {d} columns")
        cloud, frame, rank = ellipsoid.whiten(points, _FREE if free else center)
        if rank < d:
            raise ValueError(
                f"points span only {rank} of {d} dimensions (rank {rank}, to float64's "
                "precision), so no ellipsoid of positive volume is smallest; project them first"
            )
        self._arguments = {"points": points, "center": center}
        self._data = compiled.MveeData(cloud, frame, free)
        self._cost = {"family": "mvee", "order": d + free}
        self._work = (count + d * d) * d * d

    @classmethod
    def from_csv(cls, path: str | os.PathLike[str], center: Any = None, *,
                 columns: Sequence[str] | None = None, decimal: str | None = None,
                 encoding: str | None = None) -> Self:  # fmt: skip
        """Read a point from each row of a table, with or without a header or an id column."""
        from leaf.tables.points import read_points

        return cls(read_points(path, columns=columns, decimal=decimal, encoding=encoding), center)

    @property
    def points(self) -> Matrix:
        """A copy of the points."""
        return self._arguments["points"].copy()

    def _solution(self, point: Vector) -> Solution:
        d = self._data.frame.shape[1]
        return Solution(shape=point[:-d].reshape(d, d), center=point[-d:])

    def _reuse(self, form: Any, previous: Self, target: float) -> Any:
        if form.cloud.shape != self._data.cloud.shape:
            return None
        form = form._replace(cloud=self._data.cloud, frame=self._data.frame)
        compiled.refactor(form)  # for the same working set, so that the multipliers carry over
        return form

    def _envelopes(self) -> dict[str, Envelope]:
        order = self._cost["order"]
        square = np.empty((2 * order, order))

        def cost(rows: Matrix) -> Vector:
            values = np.full(len(rows), np.inf)
            for index, p in enumerate(rows):
                ellipsoid.unpack(p, square)
                if (spectrum := np.linalg.eigvalsh(square[:order]))[0] > 0:
                    values[index] = -np.log(spectrum).sum()
            return values

        def prox(rows: Matrix, rho: float) -> Matrix:
            out = np.empty_like(rows)
            for q, z in zip(rows, out, strict=True):
                compiled.lift_spectrum(q, 1 / rho, square, z)
            return out

        return {"-log det": Envelope(cost, prox, "softplus", 16 if order <= 3 else 32)}

    def _queries(self, q: Vector) -> dict[str, Matrix]:
        order = self._cost["order"]
        return {"-log det": q[None, : order * (order + 1) // 2]}
