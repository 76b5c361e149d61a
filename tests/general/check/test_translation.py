"""A point's findings against the user's own evaluation."""

import numpy as np
import pytest

from leaf.general.check import point, translation
from leaf.general.compiler.original import Evaluation

INF = np.inf


def user(
    cost=-5.0, cost_size=0.0, misses=(-1.0, 2.0), sizes=(0.0, 0.0), is_in_domain=True, is_whole=True
):
    def evaluate(with_sizes):
        known = np.array(sizes) * with_sizes
        return Evaluation(
            cost, cost_size * with_sizes, np.array(misses), known, is_in_domain, is_whole
        )

    return evaluate


@pytest.mark.parametrize(
    ("cost", "violation", "seen", "agrees"),
    [
        (-5, 2, user(), True),
        (-5 - 4e-9, 2 + 0.9e-9, user(), True),
        (-5 + 4e-9, 2 - 0.9e-9, user(), True),
        (-5 - 6e-9, 2, user(), False),
        (-5 + 6e-9, 2, user(), False),
        (-5, 2 + 1.1e-9, user(), False),
        (-5, 2 - 1.1e-9, user(), False),
        (-5 + 1.4e-8, 2, user(cost_size=10), True),
        (-5, 2.9, user(sizes=(0, 1e9)), True),
        (-5, 1.1, user(sizes=(0, 1e9)), True),
        (-5, 3.1, user(sizes=(0, 1e9)), False),
        (-5, 2.1, user(sizes=(1e9, 0)), False),
        (-5, 0, user(misses=(-1, -INF)), True),
        (-5, 1e-7, user(misses=(-1, -3)), True),
        (-5, 0, user(), False),
        (-5, 1e-5, user(misses=(-1, -3)), False),
        (9, 9, user(is_in_domain=False), True),
        (9, 9, user(cost=INF), True),
        (INF, 9, user(), True),
        (9, 9, lambda _: None, True),
    ],
)
def test_the_cost_and_the_violation_must_agree_to_rounding(cost, violation, seen, agrees):
    assert translation.agrees(point.Findings(violation < 1e-6, violation, cost), seen) == agrees


@pytest.mark.parametrize(
    ("was_feasible", "seen", "expected"),
    [
        (False, user(misses=(-1, 9e-7)), (True, 9e-7, -5)),
        (True, user(misses=(-1, -2)), (True, 0, -5)),
        (True, user(misses=(-1, 1.1e-6)), (False, 1.1e-6, -5)),
        (True, user(misses=(0, 0.9), sizes=(0, 1e10)), (True, 0.9, -5)),
        (True, user(misses=(0.9, 0.9), sizes=(1e10, 1e10)), (True, 0.9, -5)),
        (True, user(misses=(0, 5e-5), sizes=(0, 1e7)), (True, 5e-5, -5)),
        (True, user(misses=(0, 1.1), sizes=(0, 1e10)), (False, 1.1, -5)),
        (True, user(misses=(9e-7, 0.9), sizes=(0, 1e10)), (True, 0.9, -5)),
        (True, user(cost=np.nan, misses=(0, 0)), (False, 0, INF)),
        (True, user(misses=(0, 0), is_whole=False), (True, 0.5, -5)),
        (False, user(misses=(0, 0), is_whole=False), (False, 0.5, -5)),
        (True, user(is_whole=False), (False, 2, -5)),
        (True, user(misses=(0, np.nan)), (False, INF, -5)),
        (True, user(misses=(0, INF)), (False, INF, -5)),
        (True, lambda _: None, (True, 0.5, 3)),
    ],
)
def test_the_users_findings_replace_those_of_the_conic_form(was_feasible, seen, expected):
    found = point.Findings(was_feasible, 0.5, 3.0)
    translation.take_users_findings(found, seen)
    assert (found.is_feasible, found.violation, found.cost) == expected
