"""The paper's Example 3: the minimum-volume enclosing ellipsoid."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy.optimize

import leaf
from experiments.conic import Conic, from_cvxpy, solve_accurately
from experiments.problems.base import (
    AUTHORS_NET,
    Benchmark,
    Instance,
    Point,
    Split,
    random_stream,
    refuse_above,
    whole_size,
)
from experiments.problems.mvee import stated
from leaf.problems.mvee.atwood import wolfe_atwood
from leaf.problems.mvee.problem import MAX_DIMENSION
from leaf.problems.mvee.stored import MAX_ENTRIES

#: A user's cloud gets a model up to this dimension. Above it, training would take minutes.
_LEARNED_DIMENSIONS = 3
_DRAWN_POINTS = 2000


class MveeBenchmark(Benchmark):
    """The centre is the origin for the paper's instances, and free for a user's file."""

    dimension, tuned_rho_ratio = 3, 2.0

    def _shape(self, size: Any) -> tuple[int, int]:
        """A size is a number of points, or that and a dimension, as in 5000x10."""
        match = re.fullmatch(r"(\d+)x([1-9]\d*)", str(size))
        count, dimension = map(int, match.groups()) if match else (size, self.dimension)
        return whole_size(count, "the number of points", dimension + 1), dimension

    def case(self, size: Any) -> str:
        count, dimension = self._shape(size)
        refuse_above(size, dimension, MAX_DIMENSION, "dimensions")
        refuse_above(size, count * dimension, MAX_ENTRIES, "numbers")
        return f"m={count}" + f" d={dimension}" * (dimension != self.dimension)

    def instance(self, size: Any, index: int, seed: int, split: Split) -> Instance:
        count, dimension = self._shape(size)
        points = random_stream(seed, split, count, index).uniform(-1, 1, (count, dimension))
        return {"points": points, "center": None if self.own else np.zeros(dimension)}

    def leaf_problem(self, instance: Instance) -> Any:
        return leaf.problems.Mvee(instance["points"], instance["center"])

    def training_key(self, size: Any) -> Any:
        return self._shape(size)[1], self.own is None

    def training_instances(self, size: Any) -> list[Instance]:
        """An instance has one block, so an unscaled net needs many to meet the rare shapes."""
        dimension = self._shape(size)[1]
        count = 1000 * (dimension <= _LEARNED_DIMENSIONS)
        return [self.instance(f"55x{dimension}", index, 0, "training") for index in range(count)]

    def training_problems(self, size: Any) -> list[Any]:
        return list(map(self.leaf_problem, self.training_instances(size)[:100]))

    def paper_problem(self, instance: Instance) -> Any:
        return stated.problem(_centred_form(instance)[0])

    def paper_point(self, instance: Instance, z: Any) -> Point:
        points, restore = _centred_form(instance)
        return restore(stated.matrices(z[: -len(points)]))

    def paper_recipe(self, size: Any) -> dict[str, Any]:
        return AUTHORS_NET

    def restated(self, instance: Instance, way: str) -> tuple[Any, Callable[[Any], Point]]:
        if way != "as written":
            return super().restated(instance, way)
        return self.paper_problem(instance), lambda z: self.paper_point(instance, z)

    def gap_pct(self, objective: float, optimum: float) -> float:
        return 100 * abs(float(np.expm1(min(objective - optimum, 700))))

    def score(self, instance: Instance, point: Point) -> tuple[float, float]:
        try:
            root = np.linalg.cholesky(point["shape"])
        except np.linalg.LinAlgError:
            return np.inf, np.inf
        moved = 0 if instance["center"] is None else abs(point["center"] - instance["center"]).max()
        violation = np.max([moved, _levels(instance, point).max() - 1])
        return float(-2 * np.log(root.diagonal()).sum()), float(violation)

    def repair(self, instance: Instance, point: Point) -> Point:
        return {"shape": point["shape"] / _levels(instance, point).max(), "center": point["center"]}

    def conic(self, instance: Instance) -> Conic:
        import cvxpy as cp

        points, restore = _centred_form(instance)
        basis = stated.svec_basis(points.shape[1])
        p = cp.Variable(len(basis))
        rows = stated.lifted(points)
        problem = cp.Problem(cp.Minimize(_minus_log_det(p, basis)), [rows @ p <= 1])
        return from_cvxpy(problem, [p], lambda p: restore(stated.matrices(p)))

    def scaled_cost(self, instance: Instance) -> tuple[Any, Any]:
        import cvxpy as cp

        basis = stated.svec_basis(instance["points"].shape[1] + (instance["center"] is None))
        p = cp.Variable(len(basis))
        return _minus_log_det(p, basis), p

    paper_cost = scaled_cost

    def specialist(self, instance: Instance, gap: float, limit: int) -> tuple[Point, int]:
        points, restore = _centred_form(instance)
        shape, iterations = wolfe_atwood(points, gap, limit)
        return restore(shape), iterations

    def optimum(self, instance: Instance) -> float:
        """Clarabel breaks down on a rare cloud at this accuracy, and SCS then stands in."""
        if _is_large(instance):
            return self._by_specialist(instance)
        if np.isfinite(found := super().optimum(instance)):
            return found
        return self.repaired_objective(instance, solve_accurately(self.conic(instance), "scs"))

    def second_opinion(self, instance: Instance) -> float:
        """For a cloud too large for Clarabel, get a bound from the specialist's ellipsoid."""
        if not _is_large(instance):
            return self._by_specialist(instance)
        points, restore = _centred_form(instance)
        shape, (_, order) = wolfe_atwood(points, 1e-8, 10**6)[0], points.shape
        white = points @ np.linalg.cholesky(shape)
        touching, (rows, columns) = white[(white**2).sum(axis=1) > 1 - 1e-5], np.tril_indices(order)
        weights = scipy.optimize.nnls(
            (touching[:, rows] * touching[:, columns]).T, 1.0 * (rows == columns)
        )[0]
        slack = np.linalg.slogdet(order / weights.sum() * (weights * touching.T) @ touching)[1]
        return self.repaired_objective(instance, restore(shape)) + slack

    def _by_specialist(self, instance: Instance) -> float:
        return self.repaired_objective(instance, self.specialist(instance, 1e-8, 10**6)[0])

    def exhibits(
        self, sizes: list[Any], seed: int, runs: int, model: Callable[[Any], leaf.Model | None]
    ) -> dict[str, Any]:
        instance = self.instance(sizes[0], 0, seed, "test")
        result = leaf.solve(self.leaf_problem(instance), gap_pct=0.1)
        return _drawing(instance, result, ["x", "y", "z"])

    def use_file(self, path: Path, options: dict[str, Any]) -> Any:
        from leaf.problems.mvee.points import read_points

        points, self._names = read_points(path, **options)
        self.own, self.dimension = {"points": points, "center": None}, points.shape[1]
        self.leaf_problem(self.own)
        return max(min(len(points), 1000), 2 * self.dimension + 2)

    def own_solution(self, gap_pct: float) -> tuple[leaf.Result, list[list[Any]], dict[str, Any]]:
        assert self.own is not None
        result = leaf.solve(self.leaf_problem(self.own), gap_pct=gap_pct)
        assert result.solution is not None
        shape, center = result.solution.shape.tolist(), result.solution.center.tolist()
        table: list[list[Any]] = [["axis", "center", *(f"shape {name}" for name in self._names)]]
        table += [[name, c, *row] for name, c, row in zip(self._names, center, shape, strict=True)]
        lengths, directions, volume = _axes(result.solution)
        table[0] += ["semi_axis", *(f"direction {name}" for name in self._names), "volume"]
        for row, length, direction in zip(
            table[1:], lengths.tolist(), directions.tolist(), strict=True
        ):
            row += [length, *direction, volume]
        return result, table, _drawing(self.own, result, self._names)

    def describe_own(self, result: leaf.Result) -> list[str]:
        lengths, _, volume = _axes(result.solution)
        axes = ", ".join(f"{length:.6g}" for length in lengths)
        return [f"Coordinates: {', '.join(self._names)}. Semi-axes: {axes}. Volume: {volume:.6g}."]


def _is_large(instance: Instance) -> bool:
    count, dimension = instance["points"].shape
    return count * dimension**2 > 200_000


def _axes(solution: Any) -> tuple[Any, Any, float]:
    """Return the semi-axes, longest first, their directions as rows, and the volume."""
    curvatures, directions = np.linalg.eigh(solution.shape)
    lengths, half = curvatures**-0.5, len(curvatures) / 2
    return lengths, directions.T, float(math.pi**half / math.gamma(half + 1) * lengths.prod())


def _levels(instance: Instance, point: Point) -> Any:
    offsets = instance["points"] - point["center"]
    return ((offsets @ point["shape"]) * offsets).sum(axis=1)


def _centred_form(instance: Instance) -> tuple[Any, Callable[[Any], Point]]:
    """Return points whose ellipsoid is centred at 0, and the map from its matrix to a point."""
    points, center = instance["points"], instance["center"]
    if center is not None:  # always the origin
        return points, lambda shape: {"shape": shape, "center": center}
    mean = points.mean(axis=0)
    whitening = np.linalg.inv(np.linalg.qr((points - mean) / np.sqrt(len(points)), mode="r"))

    def restore(lifted: Any) -> Point:
        shape, middle = lifted[:-1, :-1], -np.linalg.lstsq(lifted[:-1, :-1], lifted[:-1, -1])[0]
        shape = whitening @ shape @ whitening.T / (1 - lifted[-1, -1] + middle @ shape @ middle)
        return {"shape": shape, "center": mean + np.linalg.solve(whitening.T, middle)}

    return np.column_stack([(points - mean) @ whitening, np.ones(len(points))]), restore


def _minus_log_det(p: Any, basis: Any) -> Any:
    import cvxpy as cp

    return -cp.log_det(cp.reshape(p @ basis.reshape(len(basis), -1), basis.shape[1:], order="C"))


def _drawing(instance: Instance, result: leaf.Result, names: list[str]) -> dict[str, Any]:
    assert result.solution is not None
    levels = _levels(instance, result.solution)
    stride = -(-len(levels) // _DRAWN_POINTS)
    shown = np.union1d(np.arange(0, len(levels), stride), np.argsort(levels)[-50:])
    arrays = {**result.solution, "points": instance["points"][shown], "levels": levels[shown]}
    return {
        "ellipsoid": {
            "names": names,
            "count": len(levels),
            **{k: v.tolist() for k, v in arrays.items()},
        }
    }
