"""Random problems in units from 1e-6 to 1e10, against their twins in units of 1.

Run as a script with the arguments `0 2000`, this makes two solves for each of those seeds.
"""

import sys
import warnings
from collections import Counter

import cvxpy as cp
import numpy as np
import pytest

import leaf
from leaf.problems import CvxpyProblem

leaf.register_cvxpy()
#: Each gives a cost and constraints for six variables x, from their unit u, and random data.
KINDS = {
    "lp": lambda x, u, F, g: (g @ x / u, [F[:3] @ x <= u]),
    "qp": lambda x, u, F, g: (cp.sum_squares(F @ x - u * g) / u**2, [cp.sum(x) == u]),
    "norms": lambda x, u, F, g: ((cp.norm(F @ x - u * g) + cp.norm1(x)) / u, [F[0] @ x >= u / 9]),
    "ball": lambda x, u, F, g: (g @ x / u, [cp.norm(F @ x) <= u]),
    "logs": lambda x, u, F, g: (g @ x / u - cp.sum(cp.log(x / u + 2)), [cp.sum(x) <= u]),
    "largest": lambda x, u, F, g: (cp.sum_largest(F @ x - u * g, 2) / u + 5, []),
    "exponential": lambda x, u, F, g: (near(x, u, g), [cp.ExpCone(x[:2], x[2:4], x[4:])]),
    "power": lambda x, u, F, g: (near(x, u, g), [cp.PowCone3D(x[:2], x[2:4], x[4:], 0.3)]),
    "mean": lambda x, u, F, g: (near(x, u, g), [cp.geo_mean(x[:3] + u) >= x[3] + u]),
    "matrix": lambda x, u, F, g: (near(x, u, g), [cp.bmat([[x[0], x[1]], [x[1], x[2]]]) >> 0]),
}


def near(x, unit, aim):
    return cp.sum_squares(x - unit * aim) / unit**2 + 0.1


def twins(seed):
    """Return the plain problem and its x; the other, its units and its cost's; and if boxed."""
    rng = np.random.default_rng(seed)
    write, F, g = KINDS[rng.choice(list(KINDS))], rng.normal(size=(6, 6)), rng.normal(size=6)
    unit, worth = 10 ** rng.uniform(-6, 10), 10 ** rng.uniform(-6, 10) if rng.random() < 0.5 else 1
    units = 10 ** rng.uniform(-6, 10, 6) if rng.random() < 0.5 else np.full(6, unit)
    lower, upper = -rng.uniform(0, 2, 6) * (rng.random(6) < 0.7), rng.uniform(1, 2, 6)
    x, z = cp.Variable(6), cp.Variable(6, name="z")
    is_boxed = write is KINDS["lp"] or write is KINDS["largest"] or rng.random() < 0.6
    cost, rules = write(x, 1.0, F, g)
    plain = cp.Problem(cp.Minimize(cost), rules + [x >= lower, x <= upper] * is_boxed)
    cost, rules = write(cp.multiply(unit / units, z), unit, F, g)
    rules += [z >= units * lower, z <= units * upper] * is_boxed
    return plain, x, cp.Problem(cp.Minimize(worth * cost), rules), units, worth, is_boxed


def verdicts(seed):
    """Yield a word and the result, for a solve without a proof and one with."""
    plain, x, problem, units, worth, is_boxed = twins(seed)
    optimum = plain.solve(cp.CLARABEL)
    for prove in (False, True) if plain.status == "optimal" else ():
        try:
            result = leaf.solve(CvxpyProblem(problem), prove=prove)
        except ValueError as error:
            yield "box with no bound" if is_boxed else "lost", error
            continue
        if result.solution is None or result.status == "iteration_limit":
            yield "wrong" if result.solution is None else "lost", result
            continue
        x.value, allowed = result.solution["z"] / units, 1.001e-3 * abs(optimum) + 1e-7
        is_right = abs(result.objective / worth - optimum) <= allowed
        is_right &= not abs(plain.objective.value - optimum) > allowed
        is_right &= result.bound is None or result.bound / worth <= optimum + 1e-6
        has_bound = result.bound is not None or not is_boxed
        yield ("right" if has_bound else "box with no bound") if is_right else "wrong", result


@pytest.mark.filterwarnings("ignore")
def test_no_unit_makes_an_answer_wrong_and_few_lose_it():
    tally = Counter(word for seed in range(40) for word, _ in verdicts(seed))
    assert tally.keys() <= {"right", "lost"} and tally["lost"] <= 1 and tally["right"] >= 70


@pytest.mark.parametrize(
    "limit",
    [
        lambda y: [y <= 1e10],
        lambda y: [cp.abs(y - 5e9) <= 5e9],
        lambda y: [y + cp.Variable(nonneg=True) <= 1e10],
        lambda y: [cp.norm(cp.hstack([y, cp.Variable()])) <= 1e10],
        lambda y: [y == cp.Variable(bounds=[-1, 1e10])],
    ],
)
def test_a_tiny_price_on_a_huge_range_counts(limit):
    x, y = cp.Variable(bounds=[1, 2]), cp.Variable(nonneg=True)
    problem = cp.Problem(cp.Minimize(x - 1e-9 * y), limit(y))
    assert problem.solve(solver="LEAF") == pytest.approx(-9, 1e-3) and problem.status == "optimal"
    assert leaf.solve(CvxpyProblem(problem), prove=True).bound <= -9 + 1e-8


def test_a_tiny_price_on_an_endless_range_is_unbounded():
    x, y = cp.Variable(bounds=[1, 2]), cp.Variable(nonneg=True)
    assert cp.Problem(cp.Minimize(x - 1e-9 * y)).solve(solver="LEAF") == -np.inf


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tally = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        for word, result in verdicts(seed):
            tally[word] += 1
            if word != "right":
                print(seed, word, result, flush=True)
    print(dict(tally))
