"""The minimum-volume ellipsoid that encloses a set of points."""

import os
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from leaf.admm.merged import Tuning
from leaf.admm.problem import ClosedFormProblem, Envelope
from leaf.admm.request import Request
from leaf.admm.state import Score
from leaf.numerics.arrays import Matrix, Vector, as_array, is_plain
from leaf.numerics.jit import unchecked
from leaf.numerics.linalg import EPS
from leaf.numerics.symmetric import lift_spectrum, unpack
from leaf.problems.mvee import atwood, ellipsoid
from leaf.problems.mvee import form as compiled
from leaf.problems.mvee.stored import MAX_ENTRIES
from leaf.result import Solution

MAX_DIMENSION = 60
_whiten = unchecked(ellipsoid.whiten)
_FREE = np.zeros(0)
# On a small cloud, Anderson acceleration costs as much as the iterations that it saves.
_SMALL = Tuning(gamma=1.5, memory=0, patience=30, polishes=False)
_LARGE = Tuning(gamma=1.5, memory=8, patience=30, polishes=False)


class Mvee(ClosedFormProblem):
    """Minimise -log det P subject to (x - c)'P(x - c) <= 1 for each row x of `points`.

    The centre c is free unless given. The gap is measured on det(P^-1), as
    exp(objective - bound) - 1, which no change of units moves. Solution: `shape` (P), `center`.
    """

    rho, start_spread = 0.5, 1.0

    def __init__(self, points: Any, center: Any = None) -> None:
        # Whitening copies its input, and finds no full rank in a NaN, so plain arrays skip checks.
        if not is_plain(points, 2) or points.size > MAX_ENTRIES:
            points = as_array("points", points, 2, MAX_ENTRIES)
        count, d = points.shape
        if not (count and 0 < d <= MAX_DIMENSION):
            raise ValueError(
                f"points needs a row for each point and from 1 to {MAX_DIMENSION} columns (the "
                f"limit), but has shape {points.shape}"
            )
        free = center is None
        if not free:
            center = center if is_plain(center, 1) else as_array("center", center, 1)
            if len(center) != d:
                raise ValueError(f"center has {len(center)} entries, but points has {d} columns")
        cloud, frame = np.empty((2 * d + free, count)), np.zeros((d + 3, d))
        rank = _whiten(points, _FREE if free else center, cloud, frame)
        if rank < d:
            as_array("points", points, 2)
            as_array("center", _FREE if free else center, 1)
            raise ValueError(
                f"points span only {rank} of {d} dimensions (rank {rank}, to one part "
                "in 1e6), so no ellipsoid of positive volume is smallest; project them first"
            )
        self.data, self._dimension = compiled.MveeData(cloud, frame, free), d
        self.cost = {"family": "mvee", "order": d + free}
        self.size = d * (d + 1)
        self.work = (count + d * d) * d * d
        self.tuning = _SMALL if d <= 3 and count <= 100 else _LARGE
        if d >= 12 and 80 * count < d**4:  # where the two took equally long on normal clouds
            self.faster_method = "the Wolfe-Atwood method"

    @classmethod
    def from_csv(
        cls,
        path: str | os.PathLike[str],
        center: Any = None,
        *,
        columns: Sequence[str | int] | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        sheet: str | None = None,
    ) -> Self:
        """Read a PLY or NumPy file, or a table with a point in each row."""
        from leaf.problems.mvee.points import read_points

        points, _ = read_points(
            path, columns=columns, decimal=decimal, encoding=encoding, sheet=sheet
        )
        return cls(points, center)

    @property
    def points(self) -> Matrix:
        """A copy of the points."""
        return self.data.cloud[: self._dimension].T.copy()

    @property
    def arguments(self) -> dict[str, Any]:  # type: ignore[override]
        _, frame, free = self.data
        return {"points": self.points, "center": None if free else frame[self._dimension]}

    def name_parts(self, point: Vector) -> Solution:
        d = self._dimension
        return Solution(shape=point[:-d].reshape(d, d), center=point[-d:])

    def solve_faster(self, request: Request, best: Vector) -> Score:
        return atwood.solve_directly(self.data, request, best)

    def unscaled(self, form: Any, w: Vector) -> Vector:
        cloud, frame, free = self.data
        d = self._dimension
        unpack(w, form.square)
        shape, center = form.square[:d, :d], np.zeros(d)
        if free:
            height = cloud[-1, 0]
            center = -height * np.linalg.lstsq(shape, form.square[d, :d])[0]
            shape = shape / (1 - height**2 * form.square[d, d] + center @ shape @ center)
        return np.append(
            frame[:d].T @ shape @ frame[:d], frame[d] + np.linalg.solve(frame[:d], center)
        )

    def reuse(self, form: Any, previous: Self, target: float) -> Any:
        if form.cloud.shape != self.data.cloud.shape or form.free != self.data.free:
            return None
        form = form._replace(cloud=self.data.cloud, frame=self.data.frame)
        compiled.refactor(form)  # for the same working set, so that the multipliers carry over
        return form

    def check_precision(self, best: Vector, target: float) -> None:
        d, solution = self._dimension, self.name_parts(best)
        terms = np.abs(self.points - solution.center) @ np.sqrt(solution.shape.diagonal())
        floor = 2 * d * d * EPS * terms.max() ** 2  # `enclose` allows this much for rounding
        if floor > max(0.5 * target, 1e-8):
            raise ValueError(
                f"points are too thin for a gap of {100 * target:.2g}%: float64 holds their "
                f"ellipsoid only to {100 * floor:.2g}%. Ask for over twice that, or rotate the "
                "points onto their principal axes"
            )

    def envelopes(self) -> dict[str, Envelope]:
        order = self.cost["order"]
        square = np.empty((2 * order, order))

        def cost(rows: Matrix) -> Vector:
            values = np.full(len(rows), np.inf)
            for index, p in enumerate(rows):
                unpack(p, square)
                if (spectrum := np.linalg.eigvalsh(square[:order]))[0] > 0:
                    values[index] = -np.log(spectrum).sum()
            return values

        def prox(rows: Matrix, rho: float) -> Matrix:
            out = np.empty_like(rows)
            for q, z in zip(rows, out, strict=True):
                lift_spectrum(q, 1 / rho, square, z)
            return out

        return {"-log det": Envelope(cost, prox, "softplus", 16 if order <= 3 else 32)}

    def queries(self, q: Vector) -> dict[str, Matrix]:
        order = self.cost["order"]
        return {"-log det": q[None, : order * (order + 1) // 2]}
