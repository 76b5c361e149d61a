"""Fits to sparse data. The group lasso is from the QOCO paper, and the rest from OSQP's."""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from experiments.problems.classes.base import Data, ProblemClass, sparse_normal


class _Fit(ProblemClass):
    """A hundred observations for each feature."""

    counted, sizes = "features", (10, 40, 120)

    def __init__(self, size: int, rng: np.random.Generator) -> None:
        self.A = sparse_normal(rng, (100 * size, size), 0.15)

    def residuals(self) -> tuple[cp.Variable, Any]:
        x = cp.Variable(self.A.shape[1], name="x")
        return x, self.A @ x - cp.Parameter(self.A.shape[0], name="b")


class Lasso(_Fit):
    """The observations change, and with them the weight."""

    def formulate(self) -> cp.Problem:
        (x, residuals), weight = self.residuals(), cp.Parameter(nonneg=True, name="weight")
        return cp.Problem(cp.Minimize(cp.sum_squares(residuals) + weight * cp.norm1(x)))

    def draw(self, rng: np.random.Generator) -> Data:
        m, n = self.A.shape
        truth = rng.normal(size=n) * (rng.random(n) < 0.5) / np.sqrt(n)
        b = self.A @ truth + rng.normal(size=m)
        return {"b": b, "weight": np.abs(self.A.T @ b).max() / 5}


class HuberFit(_Fit):
    """The observations change. One in twenty is an outlier."""

    def formulate(self) -> cp.Problem:
        return cp.Problem(cp.Minimize(cp.sum(cp.huber(self.residuals()[1]))))

    def draw(self, rng: np.random.Generator) -> Data:
        m, n = self.A.shape
        noise = np.where(rng.random(m) < 0.95, rng.normal(0, 0.5, m), rng.uniform(0, 10, m))
        return {"b": self.A @ rng.normal(size=n) / np.sqrt(n) + noise}


class Svm(_Fit):
    """Two clouds that overlap. The weight of the hinges changes."""

    def __init__(self, size: int, rng: np.random.Generator) -> None:
        shape = 100 * size, size
        labels = np.where(np.arange(shape[0]) < shape[0] // 2, 1.0, -1.0)[:, None]
        points = rng.normal(labels / size, 1 / np.sqrt(size), shape)
        self.A = sparse.csc_array(labels * points * (rng.random(shape) < 0.15))

    def formulate(self) -> cp.Problem:
        x, weight = cp.Variable(self.A.shape[1], name="x"), cp.Parameter(nonneg=True, name="weight")
        return cp.Problem(cp.Minimize(cp.sum_squares(x) + weight * cp.sum(cp.pos(self.A @ x + 1))))

    def draw(self, rng: np.random.Generator) -> Data:
        return {"weight": 10 ** rng.uniform(-0.5, 0.5)}


class GroupLasso(_Fit):
    """Groups of ten features, with 250 observations for each. The observations change."""

    counted, sizes = "groups", (1, 5, 16)

    def __init__(self, size: int, rng: np.random.Generator) -> None:
        self.A = sparse_normal(rng, (250 * size, 10 * size), 0.1)

    def formulate(self) -> cp.Problem:
        x, residuals = self.residuals()
        lengths = cp.norm(cp.reshape(x, (x.size // 10, 10), order="C"), axis=1)
        return cp.Problem(cp.Minimize(cp.sum_squares(residuals) + cp.sum(lengths)))

    def draw(self, rng: np.random.Generator) -> Data:
        m, n = self.A.shape
        truth = rng.normal(size=n) * np.repeat(np.arange(n // 10) % 2 == 0, 10)
        return {"b": self.A @ truth + rng.normal(size=m) / np.sqrt(n)}
