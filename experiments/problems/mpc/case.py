"""What the MPC benchmarks ask of a controlled system, and the linear ones' share of it."""

import abc
import functools
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.linalg

import leaf
from experiments.problems.base import Point

Data = dict[str, Any]


class Formulation(NamedTuple):
    problem: Any
    states: Any
    inputs: Any

    def at(self, data: Data) -> Any:
        """Return the problem, with its Parameters set."""
        for name, parameter in self.problem.param_dict.items():
            parameter.value = data[name]
        return self.problem


class Case(abc.ABC):
    """A system and its cost. An instance's data are the values of its Parameters, by name."""

    name: str
    #: The length of the state.
    order: int

    @abc.abstractmethod
    def draw(self, rng: np.random.Generator) -> Data: ...

    @abc.abstractmethod
    def formulate(self) -> Formulation:
        """Return the problem in CVXPY, as a user would write it."""

    @abc.abstractmethod
    def score(self, data: Data, states: Any, inputs: Any) -> tuple[float, float]:
        """Return the cost and the largest violation, in NumPy."""

    @abc.abstractmethod
    def repair(self, data: Data, states: Any, inputs: Any) -> Point:
        """Bring the inputs within their limits, and return the trajectory that follows."""

    def advance(self, data: Data, plan: Point, rng: np.random.Generator) -> Data:
        """Return the data one step on, after a small disturbance."""
        return {"x0": plan["states"][1] + 0.02 * rng.normal(size=len(data["x0"]))}

    def lean(self) -> Formulation:
        """Return the same problem, in the way that gives other solvers the smallest matrices."""
        return self.formulate()

    @functools.cached_property
    def for_peers(self) -> Formulation:
        return self.lean()

    def leaf_problem(self, data: Data) -> Any:
        return leaf.problems.CvxpyProblem(self.formulate().at(data))


class LinearCase(Case):
    """A time-invariant plant with bounds, which LEAF gets as a `LinearMpc`."""

    A: Any
    B: Any
    horizon: int
    u_bounds: tuple[Any, Any]
    x_bounds: tuple[Any, Any] = -np.inf, np.inf

    @abc.abstractmethod
    def stage(self, x: Any, u: Any) -> Any: ...

    @abc.abstractmethod
    def terminal(self, x: Any) -> Any: ...

    @abc.abstractmethod
    def cost(self, states: Any, inputs: Any) -> float:
        """Return the whole cost, in NumPy."""

    @property
    def order(self) -> int:  # type: ignore[override]
        return len(self.A)

    def total(self, x: Any, u: Any) -> Any:
        return sum(self.stage(x[k], u[k]) for k in range(self.horizon)) + self.terminal(x[-1])

    def formulate(self) -> Formulation:
        nx, nu = self.B.shape
        x, u = cp.Variable((self.horizon + 1, nx)), cp.Variable((self.horizon, nu))
        rules = [x[0] == cp.Parameter(nx, name="x0"), x[1:] == x[:-1] @ self.A.T + u @ self.B.T]
        for variable, (lower, upper) in (u, self.u_bounds), (x[1:], self.x_bounds):
            for sign, limit in (1, upper), (-1, lower):
                limits = np.broadcast_to(limit, variable.shape)
                if (held := np.isfinite(limits[0])).any():
                    rules.append(sign * variable[:, held] <= sign * limits[:, held])
        return Formulation(cp.Problem(cp.Minimize(self.total(x, u)), rules), x, u)

    def leaf_problem(self, data: Data) -> Any:
        plant, costs = (self.A, self.B, data["x0"], self.horizon), (self.stage, self.terminal)
        return leaf.problems.LinearMpc(*plant, *costs, self.u_bounds, self.x_bounds)

    def score(self, data: Data, states: Any, inputs: Any) -> tuple[float, float]:
        drift = states - np.vstack([data["x0"], states[:-1] @ self.A.T + inputs @ self.B.T])
        outside = states[1:] - states[1:].clip(*self.x_bounds), inputs - inputs.clip(*self.u_bounds)
        return self.cost(states, inputs), largest(*map(np.abs, (drift, *outside)))

    @functools.cached_property
    def gain(self) -> Any:
        A, B = self.A, self.B
        value = scipy.linalg.solve_discrete_are(A, B, np.eye(len(A)), np.eye(B.shape[1]))
        return np.linalg.solve(np.eye(B.shape[1]) + B.T @ value @ B, B.T @ value @ A)

    def repair(self, data: Data, states: Any, inputs: Any) -> Point:
        """Roll the plant out under the planned inputs, with feedback on the deviation."""
        path, applied = [data["x0"]], []
        for x, u in zip(states, inputs, strict=False):
            applied.append((u - self.gain @ (path[-1] - x)).clip(*self.u_bounds))
            path.append(self.A @ path[-1] + self.B @ applied[-1])
        return {"states": np.array(path), "inputs": np.array(applied)}


def largest(*arrays: Any) -> float:
    return float(np.concatenate(arrays, axis=None).max())
