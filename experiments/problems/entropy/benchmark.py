"""The paper's Example 2: maximum entropy."""

import functools
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.optimize

import leaf
from experiments.conic import Conic, from_cvxpy
from experiments.problems.base import (
    AUTHORS_NET,
    Benchmark,
    Instance,
    Nlp,
    Point,
    Split,
    random_stream,
    refuse_above,
)
from experiments.problems.entropy import stated
from leaf.numerics.jit import allocating
from leaf.problems.entropy import dual
from leaf.problems.entropy.problem import MAX_ENTRIES, MAX_ROWS


def _shape(size: Any) -> tuple[int, int]:
    match = re.fullmatch(r"([1-9]\d*)x([1-9]\d*)", str(size))
    if not match or int(match[1]) < 2:
        raise ValueError(f"sizes holds {size!r}; a size is outcomes x constraints, such as 100x10")
    return int(match[1]), int(match[2])


class EntropyBenchmark(Benchmark):
    def case(self, size: Any) -> str:
        n, m = _shape(size)
        refuse_above(size, m, MAX_ROWS, "rows")
        refuse_above(size, n * m, MAX_ENTRIES, "numbers")
        return f"n={n} m={m}"

    def instance(self, size: Any, index: int, seed: int, split: Split) -> Instance:
        n, m = _shape(size)
        A = random_stream(seed, split, n, m, index).random((m, n))
        return {"A": A, "b": A.mean(axis=1) / 1.06}

    def leaf_problem(self, instance: Instance) -> Any:
        return leaf.problems.MaxEntropy(instance["A"], instance["b"])

    def training_key(self, size: Any) -> Any:
        return None

    def training_instances(self, size: Any) -> list[Instance]:
        sizes = ("100x1", "100x10", "1000x100", "10000x100")
        return [self.instance(sizes[index % 4], index, 0, "training") for index in range(20)]

    def paper_problem(self, instance: Instance) -> Any:
        return stated.problem(instance["A"], instance["b"])

    def paper_point(self, instance: Instance, z: Any) -> Point:
        n = instance["A"].shape[1]
        return {"x": z[:n] / (2 * n)}

    def paper_recipe(self, size: Any) -> dict[str, Any]:
        return AUTHORS_NET

    def restated(self, instance: Instance, way: str) -> tuple[Any, Callable[[Any], Point]]:
        A, b, n = instance["A"], instance["b"], instance["A"].shape[1]
        if way not in (totals := {"as written": 1.0, "scaled only": 2.0 * n}):
            return super().restated(instance, way)
        return stated.with_papers_slacks(A, b, totals[way]), lambda z: {"x": z[:n] / totals[way]}

    def score(self, instance: Instance, point: Point) -> tuple[float, float]:
        x = point["x"]
        violation = np.max([abs(x.sum() - 1), -x.min(), (instance["A"] @ x - instance["b"]).max()])
        return float(-x @ np.log(np.maximum(x, 1e-300))), float(violation)

    def repair(self, instance: Instance, point: Point) -> Point:
        x = np.maximum(point["x"], 0)
        return {"x": x / x.sum()}

    def for_first_order(self, instance: Instance, conic: Conic, gap_pct: float) -> Conic:
        """Tighten b, and solve for n x. Both help SCS, and neither helps Clarabel."""
        A, b = instance["A"], instance["b"]
        spread = A.std(axis=1)
        pull = np.maximum((A.mean(axis=1) - b) / spread, 0).sum() + 1e-3
        right, margin = conic.b.copy(), min(0.003 * gap_pct * np.log(A.shape[1]) / pull, 0.05)
        right[conic.dims.zero :][: len(b)] -= margin * spread  # the only linear inequalities
        right[: conic.dims.zero + len(b)] *= A.shape[1]
        return conic._replace(b=right, to_point=lambda y: {"x": y / len(y)})

    def conic(self, instance: Instance) -> Conic:
        import cvxpy as cp

        x = cp.Variable(instance["A"].shape[1])
        constraints = [cp.sum(x) == 1, instance["A"] @ x <= instance["b"]]
        problem = cp.Problem(cp.Maximize(cp.sum(cp.entr(x))), constraints)
        return from_cvxpy(problem, [x], lambda x: {"x": x})

    def scaled_cost(self, instance: Instance) -> tuple[Any, Any]:
        import cvxpy as cp

        y = cp.Variable(instance["A"].shape[1])
        return -cp.sum(cp.entr(y)), y

    paper_cost = scaled_cost

    def nlp(self, instance: Instance) -> Nlp:
        m, n = instance["A"].shape
        lower, upper = np.append(np.full(m, -np.inf), n), np.append(n * instance["b"], n)
        bounds = np.zeros(n), np.full(n, np.inf)
        smooth = _Smooth(instance["A"])

        def symbolic(casadi: Any, y: Any) -> tuple[Any, Any]:
            return casadi.dot(y, casadi.log(y)), casadi.mtimes(casadi.DM(smooth.rows), y)

        parts = smooth, np.ones(n), bounds, (lower, upper), lambda y: {"x": y / n}, symbolic
        return Nlp(*parts, is_linearly_constrained=True)

    def first_guess(self, instance: Instance, gap_pct: float) -> Point:
        """Return LEAF's start, which is about one Newton step on the dual."""
        problem = self.leaf_problem(instance)
        form = problem.data.setup(problem.rho, gap_pct / 100, True)
        start = np.empty(form.sizes()[0])
        form.start(start)
        y = problem.envelopes()["x log x"].prox(start[: problem.size, None], problem.rho)[:, 0]
        return {"x": y / y.sum()}

    def specialist(self, instance: Instance, gap: float, limit: int) -> tuple[Point, int]:
        x, iterations = _by_dual_steps(instance["A"], instance["b"], gap, limit)
        return {"x": x}, iterations

    def optimum(self, instance: Instance) -> float:
        """Minimise the dual by SciPy's L-BFGS-B: Clarabel takes seconds on the large sizes."""
        slack = instance["b"][:, None] - instance["A"]
        found = scipy.optimize.minimize(
            lambda y: _dual(slack, y)[:2],
            np.zeros(len(slack)),
            jac=True,
            method="L-BFGS-B",
            bounds=scipy.optimize.Bounds(0, np.inf),
            options={"ftol": 1e-15, "gtol": 1e-9},
        )
        return float(found.fun)

    def second_opinion(self, instance: Instance) -> float:
        """Return the entropy of the primal point that Newton's method on the dual reaches."""
        slack = instance["b"][:, None] - instance["A"]
        y = np.zeros(len(slack))
        value, gradient, x = _dual(slack, y)
        for _ in range(100):
            free = (y > 0) | (gradient < 0)
            if np.abs(gradient[free]).max(initial=0) < 1e-9:
                break
            rows = slack[free] * np.sqrt(x)
            hessian = rows @ rows.T - np.outer(gradient[free], gradient[free])
            step = np.zeros(len(y))
            step[free] = -np.linalg.solve(hessian + 1e-12 * np.eye(len(hessian)), gradient[free])
            while (trial := _dual(slack, np.maximum(y + step, 0)))[0] > value + 1e-14:
                step /= 2
            y, (value, gradient, x) = np.maximum(y + step, 0), trial
        entropy, violation = self.score(instance, {"x": x})
        return entropy if violation < 1e-7 else np.nan


@allocating
def _by_dual_steps(A: Any, b: Any, gap: float, limit: int) -> tuple[Any, int]:
    """LEAF's own first method, with no copy of the data, no certificate and no end to patience."""
    descent = dual.new_descent(A, dual.summarise(A, b), len(b), gap, b[:0], np.empty(A.shape[1]))
    dual.descend(descent, gap, limit)
    return descent.x, descent.progress[0].steps


def _dual(slack: Any, multipliers: Any) -> tuple[float, Any, Any]:
    exponents = multipliers @ slack
    weights = np.exp(exponents - exponents.max())
    x = weights / weights.sum()
    return exponents.max() + np.log(weights.sum()), slack @ x, x


@functools.lru_cache(maxsize=4)
def _dense_pattern(rows: int, columns: int) -> tuple[Any, ...]:
    return tuple(np.indices((rows, columns), np.int32).reshape(2, -1))


class _Smooth:
    """sum y log y in y = n x, the scaling that LEAF also uses."""

    def __init__(self, A: Any) -> None:
        self.rows = np.vstack([A, np.ones(A.shape[1])])
        self.diagonal = np.arange(A.shape[1], dtype=np.int32)

    def objective(self, y: Any) -> float:
        return y @ np.log(y)

    def gradient(self, y: Any) -> Any:
        return np.log(y) + 1

    def constraints(self, y: Any) -> Any:
        return self.rows @ y

    def jacobian(self, y: Any) -> Any:
        return self.rows.ravel()

    def jacobianstructure(self) -> tuple[Any, ...]:
        return _dense_pattern(*self.rows.shape)

    def hessian(self, y: Any, multipliers: Any, factor: float) -> Any:
        return factor / y

    def hessianstructure(self) -> tuple[Any, ...]:
        return self.diagonal, self.diagonal
