"""Model predictive control of a linear plant, with costs written in CVXPY."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from leaf.blocks.cost import BlockCost
from leaf.blocks.structure import Structure
from leaf.general.block import MAX_BLOCK_SIZE, MAX_VARIABLES, BlockProblem, as_bounds
from leaf.numerics.arrays import Matrix, Vector, as_array, as_count
from leaf.result import Solution


class LinearMpc(BlockProblem):
    """Minimise sum_k stage_cost(x_k, u_k) + terminal_cost(x_N) with x_{k+1} = A x_k + B u_k.

    The bounds are `(lower, upper)`, each a number, a vector or None. Those on the state apply
    from x_1 on, since x_0 is given. Solution: `states` (N + 1, nx) and `inputs` (N, nu).
    """

    _varying = "x0"

    def __init__(
        self,
        A: Any,
        B: Any,
        x0: Any,
        horizon: int,
        stage_cost: Callable[[Any, Any], Any],
        terminal_cost: Callable[[Any], Any] | None = None,
        u_bounds: tuple[Any, Any] | None = None,
        x_bounds: tuple[Any, Any] | None = None,
    ) -> None:
        from scipy import sparse

        A, B = as_array("A", A, 2), as_array("B", B, 2)
        nx, nu = B.shape
        if A.shape != (nx, nx) or not (nx and nu):
            raise ValueError(f"A must be square with B's rows, but A is {A.shape} and B {B.shape}")
        width = as_count("the number of states and inputs of B", nx + nu, high=MAX_BLOCK_SIZE)
        horizon = as_count("horizon", horizon, high=MAX_VARIABLES // width)
        u_bounds, x_bounds = (
            as_bounds("u_bounds", u_bounds, nu),
            as_bounds("x_bounds", x_bounds, nx),
        )
        n = horizon * width + nx
        lower, upper = (
            np.resize(np.append(x, u), n) for x, u in zip(x_bounds, u_bounds, strict=True)
        )
        lower[:nx], upper[:nx] = -np.inf, np.inf

        stages = np.arange(horizon * width).reshape(horizon, width).T
        self._states = np.add.outer(width * np.arange(horizon + 1), np.arange(nx))
        self._inputs = np.ascontiguousarray(stages[nx:].T)
        groups = [(BlockCost("stage_cost", stage_cost, [nx, nu]), stages)]
        if terminal_cost is not None:
            last = np.arange(n - nx, n)[:, None]
            groups.append((BlockCost("terminal_cost", terminal_cost, [nx]), last))
        self._plant = np.hstack([A, B])
        matrix = sparse.kron(sparse.identity(horizon + 1), np.eye(nx, width), format="csr")
        matrix -= sparse.kron(sparse.eye(horizon + 1, k=-1), self._plant, format="csr")
        self.arguments = {
            "A": A,
            "B": B,
            "x0": None,
            "horizon": horizon,
            "stage_cost": stage_cost,
            "terminal_cost": terminal_cost,
            "u_bounds": u_bounds,
            "x_bounds": x_bounds,
        }
        self._adopt(Structure(tuple(groups), sparse.csr_array(matrix[:, :n]), lower, upper))
        self._set(x0)

    def _set(self, value: Any) -> None:
        x0, nx = as_array("x0", value, 1), len(self._plant)
        if len(x0) != nx:
            raise ValueError(f"x0 has {len(x0)} entries, but A has {nx} rows")
        self._b = np.zeros(self._structure.matrix.shape[0])
        self._b[:nx] = x0
        self.arguments = self.arguments | {"x0": x0}

    def name_parts(self, point: Vector) -> Solution:
        return Solution(states=point[self._states], inputs=point[self._inputs])

    def _gain(self, scale: Vector) -> Matrix:
        """Return an LQR gain, with `scale` as the unit of a stage's variables; 0 if none exists."""
        import scipy.linalg

        A, B = self.arguments["A"], self.arguments["B"]
        state_weight, input_weight = (np.diag(s**-2.0) for s in np.split(scale, [len(A)]))
        try:
            with warnings.catch_warnings(action="ignore"):
                value = scipy.linalg.solve_discrete_are(A, B, state_weight, input_weight)
        except ValueError:  # the plant cannot be stabilised
            return np.zeros(B.T.shape)
        return np.ascontiguousarray(
            np.linalg.solve(input_weight + B.T @ value @ B, B.T @ value @ A)
        )
