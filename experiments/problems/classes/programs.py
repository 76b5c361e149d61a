"""Random QPs and portfolios, after Stellato et al., "OSQP" (2020), appendix A."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from experiments.problems.base import Point
from experiments.problems.classes.base import Data, ProblemClass, sparse_normal


class RandomQp(ProblemClass):
    """Ten two-sided rows for each variable. The linear cost changes."""

    counted, sizes = "n", (10, 50, 200)

    def __init__(self, size: int, rng: np.random.Generator) -> None:
        root = sparse_normal(rng, (size, size), 0.15)
        self.P = sparse.csc_array(root @ root.T + 0.01 * sparse.eye_array(size))
        self.A = sparse_normal(rng, (10 * size, size), 0.15)
        self.lower, self.upper = -rng.random(10 * size), rng.random(10 * size)

    def cost(self, x: cp.Variable) -> cp.Minimize:
        linear = cp.Parameter(x.size, name="q") @ x
        return cp.Minimize(cp.quad_form(x, self.P, assume_PSD=True) / 2 + linear)

    def formulate(self) -> cp.Problem:
        x = cp.Variable(self.A.shape[1], name="x")
        return cp.Problem(self.cost(x), [self.A @ x >= self.lower, self.A @ x <= self.upper])

    def draw(self, rng: np.random.Generator) -> Data:
        return {"q": rng.normal(size=self.A.shape[1])}

    def repair(self, data: Data, point: Point) -> Point:
        """Shrink towards 0, which is feasible."""
        rows = self.A @ point["x"]
        return {"x": point["x"] / np.max([rows / self.lower, rows / self.upper], initial=1.0)}


class EqualityQp(RandomQp):
    """Half as many equalities as variables. The linear cost and the right-hand side change."""

    sizes = 20, 100, 500

    def __init__(self, size: int, rng: np.random.Generator) -> None:
        super().__init__(size, rng)
        self.A = self.A[: max(size // 2, 1)]

    def formulate(self) -> cp.Problem:
        x, right = cp.Variable(self.A.shape[1], name="x"), cp.Parameter(self.A.shape[0], name="b")
        return cp.Problem(self.cost(x), [self.A @ x == right])

    def draw(self, rng: np.random.Generator) -> Data:
        """The right-hand side is that of a random point, as a row may be empty."""
        return super().draw(rng) | {"b": self.A @ rng.normal(size=self.A.shape[1])}

    def repair(self, data: Data, point: Point) -> Point:
        miss = self.A @ point["x"] - data["b"]
        return {"x": point["x"] - np.linalg.lstsq(self.A.toarray(), miss)[0]}


class Portfolio(ProblemClass):
    """A hundred assets for each factor of risk. The expected returns change."""

    counted, sizes = "factors", (2, 10, 30)

    def __init__(self, size: int, rng: np.random.Generator) -> None:
        self.loadings = sparse_normal(rng, (size, 100 * size), 0.5)
        self.own_risks = rng.uniform(0, np.sqrt(size), 100 * size)

    def exposures(self, x: cp.Variable) -> tuple[cp.Expression, list[cp.Constraint]]:
        return self.loadings @ x, []

    def formulate(self) -> cp.Problem:
        x = cp.Variable(len(self.own_risks), name="x")
        exposures, rules = self.exposures(x)
        risk = self.own_risks @ cp.square(x) + cp.sum_squares(exposures)
        cost = risk - cp.Parameter(x.size, name="returns") @ x
        return cp.Problem(cp.Minimize(cost), [cp.sum(x) == 1, x >= 0, *rules])

    def draw(self, rng: np.random.Generator) -> Data:
        return {"returns": rng.normal(size=len(self.own_risks))}

    def repair(self, data: Data, point: Point) -> Point:
        x = point["x"].clip(0) / point["x"].clip(0).sum()
        return {"x": x, "y": self.loadings @ x}


class FactorPortfolio(Portfolio):
    """The same with the exposures as variables, as Chari and Acikmese write it in "QOCO" (2025)."""

    sizes = 2, 10, 35

    def exposures(self, x: cp.Variable) -> tuple[cp.Expression, list[cp.Constraint]]:
        y = cp.Variable(self.loadings.shape[0], name="y")
        return y, [y == self.loadings @ x]
