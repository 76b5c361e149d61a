"""A domain has no tolerance."""

import cvxpy as cp
import numpy as np
import pytest

from leaf.general.check import domains, point
from tests.general.check.programs import layout_of


def roots(x):
    gain = cp.Parameter(value=2.0)
    return [-cp.sqrt(gain * x[0] - x[1] + 3) - cp.sqrt(x[0] + x[1]), x[0] - x[1] <= 5]


def in_a_cone(x):
    return [0, cp.ExpCone(x[0], 1, x[1])]


def test_the_room_is_the_arguments_value_and_its_terms_their_sizes():
    room, terms = domains.rooms(layout_of(roots, 2), np.array([-1.0, 4.0]))
    assert (room.tolist(), terms.tolist()) == ([-3, 3], [9, 5])


@pytest.mark.parametrize(
    ("write", "x", "is_feasible"),
    [
        (roots, [1, 2], True),
        (roots, [1, -1], True),
        (roots, [1, -1 - 1e-12], False),
        (roots, [9, 0], False),
        (in_a_cone, [0, 2], True),
        (in_a_cone, [1, 2], False),
    ],
)
def test_a_point_must_meet_the_constraints_the_cones_and_every_domain(write, x, is_feasible):
    found = point.new_point((layout := layout_of(write, 2)).program)
    found.x[:] = x
    domains.check_whole_point(layout, found)
    assert found.found.is_feasible == is_feasible
