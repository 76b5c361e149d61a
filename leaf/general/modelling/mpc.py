"""Model predictive control of a linear plant, with costs written in CVXPY."""

from collections.abc import Callable
from typing import Any

import numpy as np

from leaf.general.modelling.block import MAX_BLOCK_SIZE, MAX_VARIABLES, BlockProblem, BlockSource
from leaf.general.modelling.cost import BlockCost
from leaf.general.splitting.starting import FRESH, SHIFTED, WARM
from leaf.numerics.arrays import Matrix, Vector, as_array, as_bounds, as_count
from leaf.numerics.jit import kernel
from leaf.numerics.vecmath import clamp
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
        groups = [(BlockCost.of("stage_cost", stage_cost, [nx, nu]), stages)]
        if terminal_cost is not None:
            last = np.arange(n - nx, n)[:, None]
            groups.append((BlockCost.of("terminal_cost", terminal_cost, [nx]), last))
        matrix = sparse.kron(sparse.identity(horizon + 1), np.eye(nx, width), format="csr")
        matrix -= sparse.kron(sparse.eye(horizon + 1, k=-1), np.hstack([A, B]), format="csr")
        self._fixed = {
            "A": A,
            "B": B,
            "horizon": horizon,
            "stage_cost": groups[0][0],
            "terminal_cost": None if terminal_cost is None else groups[1][0],
            "u_bounds": u_bounds,
            "x_bounds": x_bounds,
        }
        matrix = sparse.csr_array(matrix[:, :n])
        matrix.eliminate_zeros()
        self.source = BlockSource(groups, matrix, (lower, upper), given=nx, stage=width)
        self._input_bounds = np.array(u_bounds)
        self._set(x0)

    def start_from(self, last: Vector) -> int:
        return _start(last, self._values, self.source.given, self.source.stage)

    def mend(self, plan: Vector) -> bool:
        """Clip the inputs, and let the states be the plant's response to them."""
        A, B, x = self.arguments["A"], self.arguments["B"], self._values[:-1]
        plan[self._inputs] = plan[self._inputs].clip(*self.arguments["u_bounds"])
        plan[self._states[0]] = x
        for state, inputs in zip(self._states[1:], plan[self._inputs], strict=True):
            x = plan[state] = A @ x + B @ inputs
        return True

    def explain_infeasibility(self) -> str:
        return "no inputs within u_bounds keep the states within x_bounds and the costs' domains"

    def name_parts(self, point: Vector) -> Solution:
        states, inputs = np.empty(self._states.shape), np.empty(self._inputs.shape)
        _split(point, self._values, self._input_bounds, states, inputs)
        return Solution(states=states, inputs=inputs)


@kernel
def _start(last: Vector, values: Vector, nx: int, stage: int) -> int:
    """The last plan helps only if the plant is near its first state, or its second."""
    stay = miss = size = step = 0.0
    for i in range(nx):
        x0, first, second = values[i], last[i], last[stage + i]
        stay, miss = stay + (x0 - first) ** 2, miss + (x0 - second) ** 2
        size, step = size + x0**2, step + (first - second) ** 2
    if min(stay, miss) > 0.25 * max(size, step):
        return FRESH
    return SHIFTED if miss < stay else WARM


@kernel
def _split(point: Vector, values: Vector, bounds: Matrix, states: Matrix, inputs: Matrix) -> None:
    """Copy the stages apart, and take the last rounding off the first state and the inputs."""
    nx, nu = states.shape[1], inputs.shape[1]
    for k in range(len(states)):
        stage = point[k * (nx + nu) :]
        for i in range(nx):
            states[k, i] = stage[i] if k else values[i]
        for i in range(nu if k < len(inputs) else 0):
            inputs[k, i] = clamp(stage[nx + i], bounds[0, i], bounds[1, i])
