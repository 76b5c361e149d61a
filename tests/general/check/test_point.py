"""A point's cost and misses, against values worked out by hand."""

import functools

import cvxpy as cp
import numpy as np
import pytest

from leaf.general.check import point
from tests.general.check.programs import layout_of, measured

approx, EPS = pytest.approx, 2.0**-52
SPREAD = np.linspace(-3, 5, 48)
#: At x = (3, -4): a cost, and then its value, its magnitude and its sensitivity.
COSTS = [
    (lambda x: 2 * x[0] + 3 * x[1] - 5, -11, 18, 23),
    (lambda x: 2 * cp.abs(x[1] + 1), 6, 6, 10),
    (lambda x: 3 * cp.huber(x[0] - 1, 5), 12, 12, 48),
    (lambda x: 3 * cp.huber(x[1], 1) + cp.pos(x[1]), 21, 21, 24),
    (lambda x: 2 * cp.norm(x), 10, 10, 10),
    (lambda x: 2 * cp.norm(x - np.array([3, -9])), 10, 10, 19),
    (lambda x: 3 * cp.max(x - 9), -18, 18, 37.5),
    (lambda x: 5 * cp.exp(x[0] - 3) - 2 * cp.log(x[1] + 4 + np.e), 3, 7, 7),
    (lambda x: 3 * cp.square(x[1] + 1), 27, 27, 90),
    (lambda x: cp.quad_form(x, np.array([[2, 1], [1, 3]])), 42, 42, 180),
    (lambda x: 2 * cp.exp(cp.norm(x) - 5) + cp.huber(cp.norm_inf(x), 9), 18, 18, 34),
    (lambda x: cp.sum(cp.abs(x[0] - SPREAD)), *[np.abs(3 - SPREAD).sum()] * 3),
    (lambda x: cp.sum(cp.maximum(x[1] - SPREAD, -50 - SPREAD, x[1] - 99)), -240, 240, 240),
]
COSTS = [(lambda x, cost=cost: [cost(x)], *values) for cost, *values in COSTS]


def all_costs(x):
    return [sum(write(x[2 * k : 2 * k + 2])[0] for k, (write, *_) in enumerate(COSTS))]


@pytest.mark.parametrize("case", range(len(COSTS)))
def test_a_cost_its_magnitude_and_its_sensitivity(case):
    write, *expected = COSTS[case]
    found = measured(layout_of(write, 2), [3, -4]).found
    assert [found.cost, found.magnitude, found.sensitivity] == approx(expected, 1e-12)
    assert (found.is_feasible, found.violation) == (True, 0)


def test_the_costs_add_up():
    found = measured(layout_of(all_costs, 2 * len(COSTS)), [3, -4] * len(COSTS)).found
    totals = np.sum([values for _, *values in COSTS], axis=0)
    assert [found.cost, found.magnitude] == approx(totals[:2], 1e-12)
    assert found.sensitivity == approx(totals[2], 0.02)
    assert (found.squares, found.heavy_cost) == approx((69, COSTS[-2][1] + COSTS[-1][1]))


def test_the_heavy_terms_give_their_slope_and_may_be_left_out():
    layout = layout_of(COSTS[-2][0], 2)
    found = measured(layout, [3, -4])
    assert found.heavy_slopes[layout.program.at.heavy] == np.sign(3 - SPREAD).sum()
    point.measure_cost(layout.program, found, False)
    assert found.found.cost == found.found.heavy_cost == 0


def far_square(x):
    return [3 * cp.square(x[0] - 1e9)]


def test_a_square_at_zero_is_as_sensitive_as_its_rounding():
    assert measured(layout_of(far_square, 1), [1e9]).found.sensitivity == approx(6 * EPS * 4e18)


def nested_columns(x):
    return [np.arange(1, 4) @ cp.exp(cp.norm(cp.reshape(x, (2, 3), order="F"), axis=0))]


def test_each_nested_atom_gets_its_own_value():
    found = measured(layout_of(nested_columns, 6), [3, 4, 0, 1, 0, -2]).found
    assert found.cost == approx(np.exp([5, 1, 2]) @ [1, 2, 3])


def all_but_convex(x):
    return [cp.quad_form(x, cp.psd_wrap(np.ones((2, 2)) - 1e-6 * np.eye(2)))]


def test_a_magnitude_is_never_negative():
    found = measured(layout_of(all_but_convex, 2), [1, -1]).found
    assert (found.cost, found.magnitude) == approx((-2e-6, 2e-6))


def steep(x):
    return [1e300 * cp.max(x)]


def test_a_cost_that_overflows_downwards_is_no_bargain():
    assert measured(layout_of(steep, 2), [-1e300, -1e300]).found.cost == np.inf


def idle_last(x):
    return [np.array([2, 0]) @ -cp.log(x[:2]) + cp.abs(x[2])]


def test_every_atom_of_a_group_keeps_its_domain():
    assert sorted(measured(layout_of(idle_last, 3), [1, -0.5, 0]).misses)[::-1][:2] == [0.5, 0]
    assert not measured(layout_of(idle_last, 3), [1, 1, 0]).misses.any()


def with_edges(x):
    return [np.array([0, 2]) @ -cp.log(x[:2]) + 0 * cp.exp(x[2]) + cp.abs(x[3])]


def test_an_atom_of_no_weight_costs_nothing_but_keeps_its_domain():
    layout = layout_of(with_edges, 4)
    assert measured(layout, [0, 1, 1e4, 2]).found.cost == 2
    assert measured(layout, [5, 1, -9, 2]).misses.max() == 0
    outside = measured(layout, [-0.5, 1, 0, 2])
    assert (outside.found.is_feasible, outside.found.violation, outside.misses.max()) == (
        False,
        0.5,
        0.5,
    )


@pytest.mark.parametrize(
    "x", [[1, 0, 0, 2], [1, 1, 0, np.nan], [1, 1, np.inf, 2], [1, np.inf, 0, 0]]
)
def test_a_point_with_no_finite_cost_is_not_feasible(x):
    found = measured(layout_of(with_edges, 4), x).found
    assert (found.cost, found.is_feasible) == (np.inf, False)


def test_an_infinite_term_is_no_part_of_the_magnitude():
    assert measured(layout_of(with_edges, 4), [1, 0, 0, 2]).found.magnitude == 2


def boxed(x):
    return [cp.sum(x), x >= -1, x <= 2]


def test_a_point_is_clipped_to_its_bounds():
    found = measured(layout_of(boxed, 3), [-5, 1, 5])
    assert (found.x.tolist(), found.found.cost, found.found.is_feasible) == ([-1, 1, 2], 2, True)


#: A constraint that x = (3, -4) misses: by how much in the user's units, and in its rows; and the
#: sum of the sizes of its terms.
RULES = [
    (lambda x, more: 2 * x[0] + x[1] <= more - 1, 3, 3, 10),
    (lambda x, more: x[0] + x[1] == 2 - more, 3, 3, 7),
    (lambda x, more: 2 * cp.norm(x) <= 4 + more, 6, 3, 0),
    (lambda x, more: 2 * cp.sum_squares(x) <= 8 + more, 42, 3, 0),
    (lambda x, more: 3 * cp.norm(x) <= x[0] + more, 12, 4, 3),
    (lambda x, more: 5 * cp.exp(x[0] - 3) <= x[1] + more, 9, 1.8, 4),
]


@functools.cache
def rule_at(case, scale, miss):
    """Return the rule in units of `scale`, and moved so that the point misses it by `miss`."""
    return lambda x: [0, scaled(case, x, scale, miss)]


def scaled(case, x, scale, miss):
    rule = RULES[case][0](x, RULES[case][1] - miss / scale)
    return type(rule)(scale * rule.args[0], scale * rule.args[1])


@pytest.mark.parametrize("case", range(len(RULES)))
def test_a_miss_is_measured_in_the_users_units(case):
    _, miss, of_rows, _ = RULES[case]
    found = measured(layout_of(rule_at(case, 1, miss), 2), [3, -4])
    assert (found.found.violation, found.misses.max()) == approx((miss, of_rows))
    assert not found.found.is_feasible


@pytest.mark.parametrize("case", range(len(RULES)))
@pytest.mark.parametrize("scale", [1, 1e6])
def test_a_constraint_may_miss_by_a_millionth_or_by_the_tenth_digit_of_its_terms(case, scale):
    limit = [2, 1, 10, 50, 12, 9][case]
    allowed = max(1e-6, 1e-10 * scale * (RULES[case][3] + limit))
    for share, is_feasible in (0.98, True), (1.02, False):
        found = measured(layout_of(rule_at(case, scale, share * allowed), 2), [3, -4])
        assert found.found.is_feasible == is_feasible


def all_rules(x):
    own = [write(x[2 * k : 2 * k + 2], 0) for k, (write, *_) in enumerate(RULES)]
    twice = [write(x[12 + 2 * k : 14 + 2 * k], 0) for k, (write, *_) in enumerate(RULES)]
    return [0, *own, *twice]


@pytest.mark.parametrize("case", range(2 * len(RULES)))
def test_each_of_many_constraints_has_its_own_miss(case):
    met = [[-1, 0], [1, 1], [0.5, 0], [0.5, 0], [0, 0], [-9, 1]] * 2
    met[case], (_, miss, of_rows, _) = [3, -4], RULES[case % len(RULES)]
    found = measured(layout_of(all_rules, 24), np.ravel(met))
    assert found.found.violation == approx(miss)
    rows = 2 if case % len(RULES) in (2, 3) else 1
    assert np.sort(found.misses) == approx([0] * (len(found.misses) - rows) + [of_rows] * rows)


def two_sided(x):
    return [0, cp.sum(x) >= 1, 3 * cp.sum(x) <= 6, cp.norm(x) <= 1e9]


def test_both_sides_of_a_row_count_each_in_its_own_units():
    layout = layout_of(two_sided, 2)
    assert [measured(layout, [s, s]).found.violation for s in (0, 0.7, 2)] == approx([1, 0, 6])
    assert [measured(layout, [s, s]).misses.max() for s in (0, 0.7, 2)] == approx([1, 0, 2])


def two_sided_and_large(x):
    return [0, 1e6 * cp.sum(x) >= 1e6, 3e6 * cp.sum(x) <= 6e6]


@pytest.mark.parametrize(("limit", "allowed"), [(1, -2e-10), (2, 4e-10)])
def test_each_side_of_a_row_has_its_own_terms(limit, allowed):
    for share in 0.95, 1.05:
        found = measured(layout_of(two_sided_and_large, 2), [limit + share * allowed, 0]).found
        assert found.is_feasible == (share < 1)


UNITS, LIMITS = np.arange(2.0, 11), np.arange(1, 10) / 10


def many_of_a_kind(x):
    values = [cp.norm(x[2 * k :][:2]) for k in range(3)]
    values += [cp.sum_squares(x[2 * k :][:2]) for k in range(3, 6)]
    values += [cp.exp(x[2 * k] - 3) - x[2 * k + 1] for k in range(6, 9)]
    return [0, *(u * v <= u * limit for u, v, limit in zip(UNITS, values, LIMITS, strict=True))]


@pytest.mark.parametrize("k", range(9))
def test_each_constraint_of_a_kind_has_its_own_unit_and_limit(k):
    x = np.zeros((9, 2))
    x[k] = 3, -4
    found, is_squared = measured(layout_of(many_of_a_kind, 18), x.ravel()), 3 <= k < 6
    assert found.found.violation == approx(UNITS[k] * ((25 if is_squared else 5) - LIMITS[k]))
    assert found.misses.max() == approx(5 - LIMITS[k] ** (0.5 if is_squared else 1))


def empty_ball(x):
    return [0, cp.norm(x) <= -2]


def test_a_ball_of_negative_radius_is_missed_everywhere():
    found = measured(layout_of(empty_ball, 2), [3, -4])
    assert (found.found.violation, found.misses.max()) == (7, 5)


@pytest.mark.parametrize(("miss", "terms"), [(np.nan, 1.0), (np.inf, np.inf), (1.0, np.inf)])
def test_no_size_excuses_a_miss_that_is_not_known(miss, terms):
    found = point.Findings(is_feasible=True)
    point.note_miss(found, miss, terms)
    assert not found.is_feasible
