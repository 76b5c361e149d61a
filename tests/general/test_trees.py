"""Random expression trees, judged in CVXPY's own terms.

Each tree is solved through `problem.solve`, and then by one kept `Solver` at three sets of values
of its Parameters. Run as a script with the arguments `0 5000`, this tallies those seeds.
"""

import contextlib
import sys
import warnings
from collections import Counter

import cvxpy as cp
import numpy as np
import pytest

import leaf
from leaf.problems import CvxpyProblem

leaf.register_cvxpy()
SHAPES = [(), (3,), (3,), (2, 3), (3, 2), (1, 3)]
#: Convex atoms. Those that rise with their argument take a convex one, and the others an affine
#: one.
RISING = [
    cp.exp,
    cp.logistic,
    cp.pos,
    lambda x: cp.square(cp.pos(x)),
    lambda x: cp.huber(cp.pos(x), 0.5),
    lambda x: cp.power(cp.pos(x), 1.5),
]
ANY_SIGN = [
    cp.abs,
    cp.square,
    cp.neg,
    cp.huber,
    lambda x: x**4,
    lambda x: cp.abs(x) ** 2.5,
    lambda x: cp.scalene(x, 0.5, 2),
    lambda x: x**0,
    lambda x: x**1,
]
#: Convex atoms of an argument that is positive at the known point; concave for the first list.
FALLING = [
    cp.inv_pos,
    lambda x: -cp.log(x),
    lambda x: -cp.log1p(x),
    lambda x: -cp.sqrt(x),
    lambda x: -cp.power(x, 0.25),
    lambda x: x**-2,
]
POSITIVE = [lambda x: -cp.entr(x), lambda x: x**3, lambda x: x**1.5]
RISING_ALONG = [cp.max, cp.log_sum_exp, cp.sum, cp.mean]
ALONG = [cp.norm1, cp.norm_inf, lambda x, **axis: cp.norm(x, 2, **axis), cp.sum_squares]
OF_VECTORS = [
    lambda x: cp.pnorm(x, 3),
    lambda x: cp.pnorm(x, 1.5),
    lambda x: cp.norm(x) ** 2,
    lambda x: cp.quad_form(x, np.eye(x.size) + 0.5),
    lambda x: cp.quad_over_lin(x, 4),
    lambda x: cp.max(cp.abs(x)),
    cp.ptp,
    cp.std,
    cp.tv,
]
REARRANGED = [
    cp.cumsum,
    lambda x: cp.cumsum(cp.vstack([x, x[::-1]]), axis=0)[1],
    lambda x: cp.convolve(np.array([1, 0.5]), x)[:3],
    lambda x: cp.vec(cp.diag(cp.outer(x, np.ones(3))), order="F"),  # a bare one can crash CVXPY
    lambda x: cp.hstack([x[1:], cp.sum(x[:2])]),
]
#: Those that only Clarabel takes, of a vector and of another that is positive at the known point.
FOREIGN = [
    lambda x, p: cp.sum_largest(x, 2),
    lambda x, p: cp.dotsort(x, [1, 2]),
    lambda x, p: cp.cvar(x, 0.4),
    lambda x, p: cp.sum(cp.cummax(x)),
    lambda x, p: cp.quad_over_lin(x, p[0]),
    lambda x, p: -cp.geo_mean(p),
    lambda x, p: -cp.geo_mean(p, approx=False),
    lambda x, p: -cp.harmonic_mean(p),
    lambda x, p: -cp.pnorm(p, 0.5),
    lambda x, p: cp.inv_prod(p),
    lambda x, p: cp.sum(cp.kl_div(p, p[::-1])),
    lambda x, p: cp.sum(cp.rel_entr(p, 2)),
    lambda x, p: cp.sum(cp.xexp(cp.pos(x))),
    lambda x, p: cp.lambda_max(cp.bmat([[x[0], x[1]], [x[1], x[2]]])),
    lambda x, p: cp.lambda_sum_largest(cp.diag(x) + 1, 2),
    lambda x, p: cp.sigma_max(cp.vstack([x, p])),
    lambda x, p: cp.normNuc(cp.vstack([x, p])),
    lambda x, p: -cp.log_det(cp.diag(p) + 1),
    lambda x, p: cp.matrix_frac(x, cp.diag(p) + 1),
    lambda x, p: cp.tr_inv(cp.diag(p) + 1),
]


class Tree:
    """A convex problem that is feasible at a known point, for the Parameters' first values."""

    def __init__(self, seed):
        rng = self.rng = np.random.default_rng(seed)
        self.parameters, self.is_wild = [], rng.random() < 0.4
        self.units, self.other_rng = {}, np.random.default_rng([seed, 1])
        self.may_be_foreign = rng.random() < 0.3
        self.variables = [self.variable(f"x{k}") for k in range(rng.integers(1, 4))]
        cost = sum(cp.sum(self.weighted(self.convex(self.pick(SHAPES), 2))) for _ in range(2))
        rules = [self.rule() for _ in range(rng.integers(0, 4))]
        self.is_boxed = True
        for variable in self.variables:
            kind = rng.choice(["box", "square", "free"], p=[0.5, 0.4, 0.1])
            self.is_boxed &= kind != "free"
            rules += [cp.abs(variable) <= 3] * int(kind == "box")
            cost += cp.sum_squares(variable - rng.normal()) if kind == "square" else 0
        objective = cp.Minimize(cost) if rng.random() < 0.7 else cp.Maximize(-cost)
        self.problem = cp.Problem(objective, rules)
        self.sign = 1 if isinstance(objective, cp.Minimize) else -1
        self.known = {variable: variable.value for variable in self.problem.variables()}

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def variable(self, name):
        shape, attributes = self.pick(SHAPES), self.pick([{}] * 4 + [{"nonneg": True}])
        value = self.rng.uniform(0.1, 1, shape)
        match self.rng.integers(14):
            case 0:
                attributes, value = {"nonpos": True}, -value
            case 1:
                attributes = {"bounds": [-1, self.parameter(shape, 2.0 + value, is_fixed=True)]}
            case 2:
                attributes = {"bounds": [np.where(value > 0.5, 0, -np.inf), 2]}
            case 3 | 4:
                kinds = ["symmetric"] + ["PSD"] * self.may_be_foreign
                shape, attributes, value = (2, 2), {self.pick(kinds): True}, np.eye(2) + 0.3
        return cp.Variable(shape, name=name, value=value, **attributes)

    def parameter(self, shape, value, is_fixed=False, **attributes):
        parameter = cp.Parameter(shape, f"p{len(self.parameters)}", value=value, **attributes)
        self.parameters.append((parameter, is_fixed))
        return parameter

    def number(self, shape, value, **attributes):
        value = np.broadcast_to(value, shape).copy()
        return self.parameter(shape, value, **attributes) if self.rng.random() < 0.2 else value

    def size(self):
        """Return 1 or, now and then in a wild tree, any size from 1e-12 to 1e9."""
        return (
            10.0 ** self.rng.integers(-12, 10) if self.is_wild and self.rng.random() < 0.15 else 1.0
        )

    def without_some_limits(self, limits, sign=1):
        is_absent = self.rng.random(np.shape(limits)) < (
            0.3 if self.is_wild and np.ndim(limits) else 0
        )
        return np.where(is_absent, sign * self.pick([1e12, 1e20, 1e30, np.inf]), limits)

    def weighted(self, expression):
        shape = self.pick([(), expression.shape])
        weight = self.size() * self.rng.uniform(0.2, 2, shape) * (self.rng.random(shape) < 0.93)
        return cp.multiply(self.number(shape, weight, nonneg=True), expression)

    def affine(self, shape):
        variable, count = self.pick(self.variables), int(np.prod(shape))
        if variable.shape in (shape, ()) and self.rng.random() < 0.5:
            linear = variable
        else:
            matrix = self.rng.normal(size=(count, variable.size))
            matrix *= self.rng.random(matrix.shape) < 0.7
            flat = self.number(matrix.shape, matrix) @ cp.vec(variable, order="F")
            linear = cp.reshape(flat, shape, order=self.pick("CF"))
        return self.rearranged(linear) + self.number(
            shape, self.rng.normal(size=shape) * min(self.size(), 1)
        )

    def rearranged(self, expression):
        """Now and then apply a rising affine atom, for some of which CVXPY adds variables."""
        if expression.shape != (3,) or self.other_rng.random() > 0.1:
            return expression
        return REARRANGED[self.other_rng.integers(len(REARRANGED))](expression)

    def positive(self, expression):
        return expression + self.rng.uniform(0.2, 2) * self.size() - np.minimum(expression.value, 0)

    def convex(self, shape, depth):
        """Return a convex expression that is finite at the known point."""
        while True:
            with np.errstate(all="ignore"):
                found = self.rearranged(self.any_convex(shape, depth))
                if (np.abs(found.value) < (1e10 if self.is_wild else 1e3)).all():
                    return found

    def any_convex(self, shape, depth):
        if depth < 0 or self.rng.random() < 0.1:
            return self.affine(shape)
        inner = lambda shape=shape: self.convex(shape, depth - self.rng.integers(1, 4))  # noqa: E731
        match self.rng.integers(10):
            case 0:
                return self.pick(RISING)(inner())
            case 1 | 2:
                return self.pick(ANY_SIGN)(self.affine(shape))
            case 3:
                return self.pick(FALLING)(self.positive(-inner()))
            case 4:
                return self.pick(POSITIVE)(self.positive(self.affine(shape)))
            case 5:
                floor = self.without_some_limits(self.rng.normal(size=shape) * self.size(), -1)
                others = self.pick([[self.number(shape, floor)], [inner(())], [inner(), 0.5]])
                if self.rng.random() < 0.5:
                    return cp.maximum(inner(), *others)
                return -cp.minimum(*(-one for one in (inner(), *others)))
            case 6:
                return self.weighted(inner()) + inner(self.pick([(), shape]))
        return self.reduced(shape, inner)

    def reduced(self, shape, inner):
        if len(shape) == 2 and shape[0] > 1:
            return cp.vstack([inner(shape[1:]) for _ in range(shape[0])])
        if not shape and self.may_be_foreign and self.rng.random() < 0.7:
            return self.pick(FOREIGN)(self.affine((3,)), self.positive(self.affine((3,))))
        if not shape and self.rng.random() < 0.5:
            return self.pick(OF_VECTORS)(self.affine((3,)))
        whole, axis = (3,), {}
        if shape:
            along = 0 if len(shape) == 2 else int(self.rng.integers(2))
            whole = (2, shape[-1]) if along == 0 else (shape[-1], 2)
            axis = {"axis": along, "keepdims": len(shape) == 2}
        if self.rng.random() < 0.5:
            return self.pick(RISING_ALONG)(inner(whole), **axis)
        return self.pick(ALONG)(self.affine(whole), **axis)

    def rule(self):
        shape = self.pick(SHAPES)
        match self.rng.integers(8):
            case 0:
                expression = self.affine(self.pick([(), (1,)]))
                return expression == self.number(expression.shape, expression.value)
            case 1:
                vector, limit = self.affine((3,)), self.affine(())
                return cp.SOC(limit - limit.value + np.linalg.norm(vector.value) + 0.5, vector)
        expression, unit = self.convex(shape, 2) - self.pick([0, self.affine(shape)]), self.size()
        limit = expression.value + self.rng.uniform(0.05, 1, shape) * (
            1 + abs(expression.value) / 10
        )
        rule = unit * expression <= self.number(shape, self.without_some_limits(unit * limit))
        self.units[rule.id] = min(unit, 1.0)
        return rule

    def is_met(self, misses, tolerance):
        """A rule that is written in tiny units must be met in those, to refute another solver."""
        units = [1.0, *(self.units.get(rule.id, 1.0) for rule in self.problem.constraints)]
        return (misses <= tolerance).all() and (
            misses[: len(units)] <= tolerance * np.array(units)
        ).all()

    def assign(self, values):
        for name, value in values.items():
            self.problem.param_dict[name].value = value

    def largest_number(self):
        """Return the largest finite value of any part of the tree, but for its far limits."""
        waiting, largest = [self.problem.objective, *self.problem.constraints], 0.0
        while waiting:
            waiting += (node := waiting.pop()).args
            if isinstance(node, cp.Expression) and node.size:
                with np.errstate(all="ignore"), contextlib.suppress(ValueError):
                    sizes = np.abs(node.value)
                    largest = max(largest, np.max(sizes, where=sizes < 5e11, initial=0))
        return largest

    def new_values(self):
        """Return values that drift, change sign or vanish."""
        values = {}
        for parameter, is_fixed in self.parameters:
            if parameter.name() in self.problem.param_dict:
                factors = [1, 1.1, 0.9] + [0, 2 if parameter.is_nonneg() else -1] * (not is_fixed)
                old, factor = parameter.value, self.pick(factors)
                with np.errstate(invalid="ignore"):
                    values[parameter.name()] = np.where(np.abs(old) < 1e12, factor * old, old)
        return values


def measure(tree, point):
    """Return CVXPY's cost at a point, and the largest miss of each constraint and domain."""
    problem = tree.problem
    for variable, value in point.items():
        variable.save_value(value)
    domains = [
        rule for one in (problem.objective.expr, *problem.constraints) for rule in domain(one)
    ]
    with np.errstate(all="ignore"):
        try:
            misses = [np.max(rule.residual) for rule in (*problem.constraints, *domains)]
            return tree.sign * float(problem.objective.value), np.array([0.0, *misses])
        except (ValueError, np.linalg.LinAlgError):
            return np.nan, np.array([np.nan])


def domain(node):
    return (
        node.domain if isinstance(node, cp.Expression) else [r for a in node.args for r in a.domain]
    )


def reference(tree):
    """Return Clarabel's status, its point's cost if feasible, and what its misses gained."""
    twin = cp.Problem(tree.problem.objective, tree.problem.constraints)
    try:
        twin.solve(cp.CLARABEL, ignore_dpp=True)
    except BaseException as error:  # a Rust panic is no Exception
        return repr(error), np.inf, 0.0
    if twin.status != "optimal":
        return twin.status, np.inf, 0.0
    cost, misses = measure(tree, {})
    if not (np.isfinite(cost) and (misses <= 1e-6).all()):
        return "failed", np.inf, 0.0
    duals = [
        sum(np.abs(dual.value).sum() for dual in one.dual_variables) for one in twin.constraints
    ]
    outside = misses[1 + len(duals) :].max(initial=0)
    return (
        "optimal",
        cost,
        10 * np.dot(duals, misses[1:][: len(duals)])
        + (np.inf if outside > 1e-9 or not tree.is_met(misses, 1e-6) else 0),
    )


def judged(tree, solve, gap_pct, theirs):
    """Return "right", "wrong", "raises", "lost", or "open" if neither solver has an answer."""
    (status, best, gained), (known_cost, known_misses) = theirs, measure(tree, tree.known)
    if np.isfinite(known_cost) and tree.is_met(known_misses, 1e-12) and known_cost < best:
        best, gained = known_cost, 0.0
    no_answer = "lost" if status in ("optimal", "infeasible", "unbounded") else "open"
    try:
        result = solve()
    except Exception as error:
        is_cvxpys = repr(error) == status  # as from `cvar`, once its variables have values
        is_refusal = is_cvxpys or "cannot be proved" in str(error)
        return (no_answer if is_refusal else "raises"), repr(error)
    if "agree with" in result.message:
        return "mistranslated", result
    if result.status == "iteration_limit":
        is_better = result.violation <= 1e-6 and tree.sign * result.objective < best - 0.01 * abs(
            best
        )
        return "open" if is_better else no_answer, result  # which refutes Clarabel's answer
    if result.status == "infeasible":
        return ("wrong" if best < np.inf and gained < 1e-9 else "right"), result
    if result.status == "unbounded":
        is_infeasible = status == "infeasible" and best == np.inf  # a known point refutes Clarabel
        return ("wrong" if tree.is_boxed or is_infeasible else "right"), result
    if status == "unbounded" and result.bound is None and not tree.is_boxed:
        return "wrong", result

    cost, misses = measure(tree, {v: result.solution[v.name()] for v in tree.known})
    objective, largest = tree.sign * result.objective, tree.largest_number()
    noise = 2e-6 + 1e-7 * abs(objective) + 1e-12 * largest
    # CVXPY has no value for a point that rounding leaves just outside an atom's domain, or
    # an infinite one. The domains' own misses are among these, and are always finite.
    is_right = not misses[np.isfinite(misses)].max(initial=0) > 1.001e-6 + 1e-9 * largest
    is_right &= not abs(cost - objective) > noise or not np.isfinite(cost)
    is_right &= objective <= best + gained + gap_pct / 100 * abs(best) + noise
    is_right &= result.bound is None or tree.sign * result.bound <= best + gained + noise
    return ("right" if is_right else "wrong"), (result, cost, best, np.nanmax(misses))


def verdicts(seed):
    tree = Tree(seed)
    problem, theirs = tree.problem, reference(tree)

    def through_cvxpy():
        problem.solve(method="leaf")
        return problem.solver_stats.extra_stats

    yield judged(tree, through_cvxpy, 0.1, theirs)
    kept = []
    for step, gap_pct in enumerate([0.1, 1, 0.01]):
        values = tree.new_values() if step else {}
        before = {name: problem.param_dict[name].value for name in values}

        def by_solver(values=values, before=before, gap_pct=gap_pct, prove=step == 0):
            """The Solver gets the new values by `update` alone."""
            tree.assign(before)
            try:
                kept[:] = kept or [leaf.Solver(CvxpyProblem(problem))]
                kept[0].update(**values)
                return kept[0].solve(gap_pct, prove=prove)
            finally:
                tree.assign(values)

        tree.assign(values)
        theirs = reference(tree) if values else theirs
        yield judged(tree, by_solver, gap_pct, theirs)


@pytest.mark.filterwarnings("ignore")
def test_random_trees_are_never_wrong_and_seldom_lost():
    tally = Counter(word for seed in range(30) for word, _ in verdicts(seed))
    assert tally.keys() <= {"right", "lost", "open"}
    assert tally["lost"] <= 1 and tally["right"] >= 110  # Clarabel fails on one tree too


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", [700248, 701133])
def test_infeasibility_is_proved_at_the_edge_of_a_cone(seed):
    word, result = list(verdicts(seed))[2]
    assert (word, result.status) == ("right", "infeasible")


@pytest.mark.filterwarnings("ignore")
def test_a_small_price_on_a_free_variable_is_not_lost_in_a_large_cost():
    assert [result.status for _, result in verdicts(24731)] == ["unbounded"] * 4


@pytest.mark.filterwarnings("ignore")
def test_a_panic_of_clarabels_is_one_more_run_with_no_answer():
    assert {word for word, _ in verdicts(40992)} == {"right"}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    tally = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        for step, (word, result) in enumerate(verdicts(seed)):
            tally[word] += 1
            if word not in ("right", "open"):
                print(seed, step, word, result, flush=True)
    print(dict(tally))
