"""Tests of the paper's Proposition 1, Theorem 1 and Proposition 2, on a trained net."""

from typing import Any

import numpy as np

import leaf
from leaf.admm.paper import Method
from leaf.envelope.lipschitz import sampled_curvatures
from leaf.framework import sampling
from leaf.framework.cost import proxes
from leaf.framework.running import PlainLoop

_SAMPLES = 2000
_MOST_STEPS, _SETTLED = {"Algorithm 1": 3000, "Algorithm 2": 30_000}, 1e-9


def test(problems: list[Any], model: leaf.Model, gamma: float) -> dict[str, Any]:
    """The problems have one cost. The samples are new ones, from the exact loop's runs on them."""
    (kind,), (net,), rho = problems[0].groups, model.networks.values(), model.rho
    (points,) = sampling.queries(problems, [kind], None, rho, _SAMPLES, np.random.default_rng(1))
    true = sampling.label(kind, points, rho)
    spread = float(np.ptp(true.values))
    gradients = lambda q: rho * (q - proxes(kind.cost, q, rho)), lambda q: net.evaluate(q)[1]
    envelopes = {}
    for name, values, gradient in zip(
        ("true", "learned"), (true.values, net.evaluate(points)[0]), gradients, strict=True
    ):
        curvatures, excess = sampled_curvatures(gradient, points)[0] / rho, values - true.costs
        envelopes[name] = {
            "above_cost_pct": 100 * float((excess > 1e-9 * spread).mean()),
            "most_above_cost_pct": 100 * max(0.0, float(excess.max())) / spread,
            "least_curvature": float(curvatures.min()),
            "most_curvature": float(curvatures.max()),
        }
    limits = {
        name: [_distance(one, model, name == "Algorithm 2", gamma, steps) for one in problems]
        for name, steps in _MOST_STEPS.items()
    }
    return {"samples": _SAMPLES, **envelopes, "limits": limits}


def _distance(problem: Any, model: leaf.Model, split: bool, gamma: float, steps: int) -> float:
    """Return how far the loop ends from minimising the net's own function g, relative to |z|.

    At z = q - grad M(q) / rho, g has the slope grad M(q). So z is the minimiser if and only if a
    step down that slope projects back onto z. Clarabel makes the projection.
    """
    import cvxpy as cp

    run = PlainLoop(model, model.rho, Method(split, gamma, 1.0, model.precise)).start(problem)
    run.advance(steps, _SETTLED)
    q, ((name, _),), (kind,) = run.it.w + run.it.alpha, model.networks.items(), problem.groups
    move = np.zeros(len(q))
    move[kind.variables] = model.envelope(name, q[kind.variables])[1] / model.rho
    z, nearest, (lower, upper) = q - move, cp.Variable(len(q)), problem.bounds
    rules = [problem.A @ nearest == problem.b]
    for side, bound in (-1, lower), (1, upper):
        if (at := np.isfinite(bound)).any():
            rules.append(side * nearest[at] <= side * bound[at])
    if not np.isfinite(z).all():
        return np.inf
    exact = {f"tol_{name}": 1e-12 for name in ("gap_abs", "gap_rel", "feas")}
    cp.Problem(cp.Minimize(cp.sum_squares(nearest - z + move)), rules).solve(cp.CLARABEL, **exact)
    # A cone is left out of the projection, which is exact if z also lies inside it.
    outside = np.linalg.norm(problem.project(z) - z) if problem.project else 0.0
    return float((np.linalg.norm(nearest.value - z) + outside) / np.linalg.norm(z))
