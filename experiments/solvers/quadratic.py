"""The control for the net: the same loop, on a quadratic that is fitted to the same samples."""

import functools
import time
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

import leaf
from experiments.problems.base import Point
from experiments.solvers.admm import PaperLoop
from experiments.solvers.base import Context, Task
from leaf.admm.problem import Recipe
from leaf.envelope.samples import Samples
from leaf.framework.problem import matched
from leaf.framework.training import Lesson, lessons


def recipe_and_lessons(context: Context) -> tuple[Recipe, list[Lesson]]:
    """Return the samples from which the case's own net learns."""
    benchmark, given = context.benchmark, {"rho": context.rho, **context.training}
    options = {"rho": 1.0, "width": None, "depth": 1, "samples": None, "seed": 0}
    options |= benchmark.paper_recipe(context.size) | {k: v for k, v in given.items() if v}
    recipe = Recipe(*(options[name] for name in Recipe._fields[:5]))  # type: ignore[arg-type]
    problems = list(map(benchmark.paper_problem, benchmark.training_instances(context.size)))
    return recipe, list(lessons(problems, recipe, lambda _: None).values())


def fit_quadratic(samples: Samples, rho: float) -> leaf.Cost:
    """Fit grad M = H q + h by least squares, and hold H's eigenvalues between 0 and rho."""
    centre, slope = samples.points.mean(axis=0), samples.gradients.mean(axis=0)
    fitted = np.linalg.lstsq(samples.points - centre, samples.gradients - slope)[0]
    values, vectors = np.linalg.eigh(fitted + fitted.T)
    curvature = vectors * (values / 2).clip(0, rho) @ vectors.T
    matrix, shift = np.eye(len(centre)) - curvature / rho, (curvature @ centre - slope) / rho

    @numba.njit
    def prox(q: Any, rho: float) -> Any:
        z = np.empty_like(q)
        for row in range(len(q)):
            for i in range(len(shift)):
                total = shift[i]
                for j in range(len(shift)):
                    total += matrix[i, j] * q[row, j]
                z[row, i] = total
        return z

    return leaf.Cost(lambda z: np.zeros(len(z)), prox=prox)  # the loop never asks for a value


class QuadraticLoop(PaperLoop):
    """It is fitted during the warm-up."""

    def __init__(self, context: Context, rho_ratio: float | None = None) -> None:
        super().__init__(context, split=True, learned=False, rho_ratio=rho_ratio)

    @classmethod
    def takes_paper_problem(cls, options: dict[str, Any], context: Context) -> bool:
        return True

    @functools.cached_property
    def _fitted(self) -> tuple[list[Any], list[leaf.Cost]]:
        start, (recipe, found) = time.perf_counter(), recipe_and_lessons(self.context)
        costs = [fit_quadratic(lesson.samples, recipe.rho or 1.0) for lesson in found]
        self.training = {"training_s": round(time.perf_counter() - start, 1)}
        return [lesson.kind.record for lesson in found], costs

    def state(self, task: Task) -> tuple[Any, Callable[[Any], Point]]:
        (problem, point_of), (records, costs) = super().state(task), self._fitted
        pairs = zip(problem.groups, matched(problem.cost["costs"], records), strict=True)
        swaps = {(group.cost, group.size): costs[number] for group, number in pairs}
        blocks = [(swaps.get((cost, size)), size) for cost, size in problem.arguments["blocks"]]
        return problem.replace(blocks=blocks), point_of
