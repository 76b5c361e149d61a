"""J* for a stochastic system of any size, from a small QP, and a dual bound that confirms it.

Near a good plan, only a few hinges are close to their kinks. Clarabel gets those, and every other
term as the linear or quadratic piece that it is on. The hinges that change sides join the next
round. The bound is then worked out over all the scenarios, so it trusts neither the plan nor that.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from experiments.problems.scenarios.systems import Stochastic

_NEAREST, _ROUNDS, _ACCURACY = 30, 25, 3e-7


def bracket(system: Stochastic, x0: Any, states: Any, inputs: Any) -> tuple[float, float]:
    """Return a feasible plan's cost and a lower bound, starting from the given plan."""
    kept = np.zeros((system.horizon, len(system.g)), bool)
    cost, bound = np.inf, -np.inf
    for _ in range(_ROUNDS):
        misses, excesses = system.arguments(states, inputs)
        nearest = np.argsort(np.abs(excesses), axis=1)[:, :_NEAREST]
        np.put_along_axis(kept, nearest, True, axis=1)
        # With few terms, the quadratic pieces change too much between rounds to stand in.
        exact = misses.shape[1] <= 200
        states, inputs, shares = _solve_near(system, x0, misses, excesses, kept, exact)
        states, inputs = system.repair({"x0": x0}, states, inputs).values()
        kept |= (system.arguments(states, inputs)[1] > 0) != (excesses > 0)
        cost = min(cost, system.cost(states, inputs))
        bound = max(bound, _dual_bound(system, x0, states, inputs, shares))
        if cost - bound <= _ACCURACY * cost:
            break
    return cost, bound


def _solve_near(
    system: Stochastic, x0: Any, misses: Any, excesses: Any, kept: Any, exact: bool
) -> tuple[Any, Any, Any]:
    """Return the states, the inputs, and each hinge's slope."""
    (nx, nu), count, H = system.B.shape, system.horizon, system.H
    x, u = cp.Variable((count + 1, nx)), cp.Variable((count, nu))
    z = cp.hstack([x[:-1], u])
    flat, is_near, shares = cp.vec(z, order="C"), np.abs(misses) <= 1, 1.0 * (excesses > 0)
    if exact:
        heavy = cp.sum(cp.huber(z @ H.T - np.tile(system.h, (count, 1))))
    else:
        curvature = sparse.block_diag([H[near].T @ H[near] for near in is_near], format="csc")
        slopes = 2 * np.where(is_near, -system.h, np.sign(misses)) @ H
        heavy = cp.quad_form(flat, curvature, assume_PSD=True) + slopes.ravel() @ flat
    rows = sparse.block_diag([system.G[chosen] for chosen in kept], format="csr")
    levels = cp.Variable(rows.shape[0])
    hinges = levels >= rows @ flat - system.g[np.nonzero(kept)[1]]
    heavy += cp.sum(levels) + ((shares * ~kept) @ system.G).ravel() @ flat
    lower, upper = (np.broadcast_to(side, u.shape) for side in system.u_bounds)
    rules = [x[0] == x0, x[1:] == x[:-1] @ system.A.T + u @ system.B.T, u >= lower, u <= upper]
    light = cp.sum(cp.abs(u) @ system.effort) + system.terminal(x[-1])
    problem = cp.Problem(
        cp.Minimize(heavy / system.scenarios + light), [*rules, hinges, levels >= 0]
    )
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    shares[kept] = (system.scenarios * hinges.dual_value).clip(0, 1)
    return x.value, u.value, shares


def _dual_bound(system: Stochastic, x0: Any, states: Any, inputs: Any, shares: Any) -> float:
    """Put a linear function under each term, and minimise their sum by a backward pass."""
    pulls = 2 * system.arguments(states, inputs)[0].clip(-1, 1)
    slopes = (pulls @ system.H + shares @ system.G) / system.scenarios
    offsets = pulls @ system.h + (pulls**2).sum(axis=1) / 4 + shares @ system.g
    bound, price = -offsets.sum() / system.scenarios - states[-1] @ states[-1], 2 * states[-1]
    choices = np.array(np.broadcast_arrays(*system.u_bounds, 0 * system.effort))
    for of_state, of_input in (np.split(slope, [len(x0)]) for slope in slopes[::-1]):
        costs = choices * (of_input + price @ system.B) + np.abs(choices) * system.effort
        bound, price = bound + costs.min(axis=0).sum(), of_state + price @ system.A
    return float(bound + price @ x0)
