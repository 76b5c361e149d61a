"""Random problems of many kinds, in disguises that cannot change the optimum.

The reference is Clarabel on the undisguised problem. Run as a script with the arguments `0 5000`,
this makes four solves for each of those seeds, and prints the tally.
"""

import sys
import warnings
from collections import Counter

import cvxpy as cp
import numpy as np
from scipy import sparse

import leaf
from leaf.problems import CvxpyProblem

LOSSES = [
    cp.sum_squares,
    cp.norm,
    cp.norm1,
    cp.norm_inf,
    cp.log_sum_exp,
    lambda r: cp.max(r) + 0.1 * cp.norm1(r),
    lambda r: cp.sum(cp.huber(r, 0.5)),
    lambda r: cp.sum(cp.logistic(r)),
    lambda r: cp.sum(cp.pos(1 - r)),
    lambda r: cp.sum(cp.abs(r) ** 1.5),
    lambda r: cp.huber(cp.norm(r)),
    lambda r: cp.sum_largest(cp.abs(r), 2),
]
KINDS = ["lp", "qp", "large qp", "cone", "fit", "fit", "utility", "matrix"]
DISGUISES = ["far bounds", "noise", "penalty", "origin", "repeats", "units"]


class Draw:
    """Minimise cost(x), with G x <= h, A x = b and its kind's constraints, around a known point."""

    def __init__(self, seed):
        rng = self.rng = np.random.default_rng(seed)
        self.kind = rng.choice(KINDS)
        n = self.size = int(
            rng.integers(34, 50) if self.kind == "large qp" else rng.integers(4, 16)
        )
        self.inside = rng.uniform(0.1, 1, n) * (rng.random(n) < 0.8)
        self.G, self.A = self.rows(rng.integers(1, 2 * n)), self.rows(rng.integers(0, n // 2))
        if self.kind in ("lp", "utility") or rng.random() < 0.4:
            self.G = np.vstack([self.G, -np.eye(n)])
        if self.kind == "utility" or rng.random() < 0.5:
            self.G = np.vstack([self.G, np.ones(n) if self.kind == "utility" else np.eye(n)])
        self.h = np.maximum(self.G @ self.inside + rng.uniform(0.01, 1, len(self.G)), 0)
        self.h[(self.G.sum(axis=1) == -1) & (rng.random(len(self.G)) < 0.7)] = 0
        self.b = self.A @ self.inside
        if rng.random() < 0.05:  # two of the inequalities' sum is ruled out
            self.G = np.vstack([self.G, -self.G[0] - self.G[-1]])
            self.h = np.append(self.h, -self.h[0] - self.h[-1] - rng.uniform(0.5, 2))
        self.c, self.F = rng.normal(size=n), self.rows(rng.integers(3, 3 * n))
        self.g, self.loss, self.extra = (
            rng.normal(size=len(self.F)),
            rng.choice(LOSSES),
            rng.choice(LOSSES[:3]),
        )
        self.weight = 10 ** rng.uniform(-2, 1) * (rng.random() < 0.8)
        self.disguises = {name for name in DISGUISES if rng.random() < 0.3}

    def rows(self, count):
        shape = count, self.size
        return self.rng.normal(size=shape) * (self.rng.random(shape) < self.rng.choice([0.3, 1]))

    def cost_and_cones(self, x):
        F, g, linear = self.F, self.g, self.c @ x
        if self.kind == "lp":
            return linear, []
        if self.kind == "qp":
            return cp.quad_form(x, F.T @ F, assume_PSD=True) + linear, []
        if self.kind == "large qp":
            P = sparse.diags_array(
                [-1.0, 2 + self.weight, -1.0], offsets=[-1, 0, 1], shape=(x.size,) * 2
            )
            return cp.quad_form(x, P.tocsc(), assume_PSD=True) + linear, []
        if self.kind == "cone":
            cone = cp.norm(F[1:3] @ (x - self.inside)) <= F[0] @ (x - self.inside) + 1
            return linear + self.weight * cp.norm1(x), [cp.norm(x - self.inside) <= 2, cone]
        if self.kind == "utility":
            parts = (
                cp.log(x[0] + 1),
                cp.sqrt(x[1] + 0.5),
                cp.entr(x[2] + 0.5),
                -cp.inv_pos(x[3] + 1),
            )
            return -sum(parts) - cp.sum(cp.log(x + 2)) + self.weight * linear, []
        if self.kind == "matrix":
            matrix = cp.bmat([[x[0], x[1]], [x[1], x[2]]]) + g[:2, None] * g[:2]
            return cp.lambda_max(matrix) + cp.norm(F @ x - g), []
        return self.loss(F @ x - g) + self.weight * self.extra(x), []

    def plain(self):
        x = cp.Variable(self.size)
        cost, rules = self.cost_and_cones(x)
        rules = [self.G @ x <= self.h, *rules, *([self.A @ x == self.b] if len(self.A) else [])]
        return cp.Problem(cp.Minimize(cost), rules), x

    def disguised(self, plain):
        """Return the problem, what gives the plain x from its variable, and the cost's unit."""
        rng, worn, n = self.rng, self.disguises, self.size
        G, h, A, b = self.G, self.h, self.A, self.b
        units, worth, origin, z = np.ones(n), 1.0, np.zeros(n), cp.Variable(n, name="z")
        if "repeats" in worn:
            G, h, A, b = (
                np.vstack([G, 3 * G[::2]]),
                np.append(h, 3 * h[::2]),
                np.vstack([A, A]),
                np.append(b, b),
            )
        if "noise" in worn:
            h, b = (v + rng.normal(size=len(v)) * 10 ** rng.uniform(-17, -10) for v in (h, b))
        if "origin" in worn:
            origin = np.round(rng.uniform(-1, 1, n) * 10 ** rng.uniform(2, 7))
        if "units" in worn:
            units, worth = 10 ** rng.uniform(-3, 3, n), 10 ** rng.uniform(-4, 4)
            of_rows = 10 ** rng.uniform(-2, 2, len(G))
            G, h = of_rows[:, None] * G, of_rows * h
        x = cp.multiply(units, z) - origin if worn & {"units", "origin"} else z
        cost, rules = self.cost_and_cones(x)
        rules += [A @ x == b] if len(A) else []
        if "penalty" in worn and plain.status == "optimal" and "units" not in worn:
            weight = max(10 ** rng.uniform(2, 7), 10 * plain.constraints[0].dual_value.max())
            slack = cp.Variable(len(G), nonneg=True)
            is_named = rng.random() < 0.5
            cost += weight * cp.sum(slack if is_named else cp.pos(G @ x - h))
            rules += [G @ x <= h + slack] if is_named else []
        else:
            rules.append(G @ x <= h)
        if "far bounds" in worn and plain.status != "unbounded":
            far = 10.0 ** rng.choice([12, 15, 20, 30])
            rules += [z <= far, z >= -far][: rng.integers(1, 3)]
        return cp.Problem(cp.Minimize(worth * cost), rules), lambda z: units * z - origin, worth


def verdicts(seed):
    """Yield "right", "wrong" or "failed", and the result, for four requests; or nothing."""
    draw = Draw(seed)
    plain, x = draw.plain()
    with warnings.catch_warnings(action="ignore"):
        try:
            optimum = plain.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9)
        except cp.SolverError:
            return
    if "inaccurate" in plain.status or plain.status == "user_limit" or 1e5 < abs(optimum) < np.inf:
        return
    if plain.status == "unbounded":  # Clarabel says so of a ray, even if no point is feasible
        bare = cp.Problem(cp.Minimize(0), plain.constraints)
        plain = bare if bare.solve(cp.CLARABEL) == np.inf else plain
    problem, undo, worth = draw.disguised(plain)
    problem = CvxpyProblem(problem)
    for gap_pct, prove in zip(
        draw.rng.permutation([1, 0.1, 0.1, 0.01]), [True, False] * 2, strict=True
    ):
        yield judged(problem, gap_pct, prove, draw, plain, x, undo, worth, optimum)


def judged(problem, gap_pct, prove, draw, plain, x, undo, worth, optimum):
    try:
        result = leaf.solve(problem, gap_pct, prove=prove)
    except ValueError as error:
        return "failed", error
    if result.status == "iteration_limit":
        return "failed", result
    if result.solution is None or plain.status != "optimal":
        return "right" if result.status == plain.status else "wrong", result

    x.value = undo(result.solution["z"])
    # A shifted origin rounds the data, and the documented tolerance grows with the terms.
    terms = np.abs(undo(0)).max()
    noise = 1e-6 * abs(optimum) + 1e-7 + 1e-13 * terms + 1e-6 * gap_pct / 100 / worth
    allowed = gap_pct / 100 * abs(optimum) + noise
    is_right = abs(result.objective / worth - optimum) <= allowed
    is_right &= result.bound is None or result.bound / worth <= optimum + noise
    is_right &= result.status == ("solved" if prove else "converged")
    is_right &= plain.objective.value <= optimum + allowed
    rules = plain.constraints["penalty" in draw.disguises :]
    miss = 1e-6 * (100 if "units" in draw.disguises else 10)  # a row may be in units of 0.01
    is_right &= all(np.max(rule.violation()) <= miss + 1e-8 * terms for rule in rules)
    return "right" if is_right else "wrong", result


def test_a_disguised_problem_has_the_plain_ones_answer_or_seldom_none():
    """About one draw in 150 defeats both methods, and rounding decides which."""
    words = [{word for word, _ in verdicts(seed)} for seed in range(60)]
    assert not any("wrong" in found for found in words)
    assert sum("failed" in found for found in words) <= 1 and words.count({"right"}) >= 55


if __name__ == "__main__":
    tally = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        found = list(verdicts(seed))
        tally["problems with no reference"] += not found
        for word, result in found:
            tally[word] += 1
            tally["by Clarabel"] += getattr(result, "polished", False)
            if word != "right":
                draw = Draw(seed)
                print(seed, word, draw.kind, sorted(draw.disguises), result, flush=True)
    print(dict(tally))
