"""Small Programs for the tests of the check, which use no solver and no fixture.

`make test-mutants` calls these tests directly, with the check's functions interpreted. So they take
those functions from their modules at each call.
"""

import copy
import functools
from unittest import mock

import cvxpy as cp
import numpy as np

from leaf.general.check import bound, point
from leaf.general.compiler.layout import lay_out
from leaf.general.program import load
from leaf.problems import CvxpyProblem


@functools.cache
def layout_of(write, size):
    """`write` gives the cost, and then the constraints, from a variable of that size."""
    x = cp.Variable(size)
    cost, *rules = write(x)
    problem = CvxpyProblem(cp.Problem(cp.Minimize(cost + 0 * cp.sum(x)), rules))
    with mock.patch("leaf.general.compiler.quadratics.SMALL", 1):  # so that P keeps its matrix
        traced = problem.source.traced_at(problem.values())
    layout = lay_out(traced, "none" if traced.foreign else "found")
    load(layout.program, problem.values())
    return layout


def changed(layout, **fields):
    other = copy.copy(layout)
    program = type(layout.program)(**layout.program.__getstate__() | fields)
    object.__setattr__(other, "program", program)
    return other


def measured(layout, x):
    """Return the checked point. Its arrays start full of rubbish, as a used one's are."""
    found = point.new_point(layout.program)
    for name in "x", "values", "terms", "heavy_slopes":
        getattr(found, name)[:] = 7.0
    found.found.cost = found.found.heavy_cost = found.found.violation = 7.0
    found.x[user_columns(layout)] = x
    point.check_point(layout.program, found)
    return found


def user_columns(layout):
    return layout.matrix()[layout.program.at.outputs :].indices


def proved(layout, found, y, share=1.0, tangent=None):
    """Return the checked multipliers. `y` is for the first rows, or is a dict by row."""
    dual = bound.new_dual(layout.program)
    dual.residual[:] = dual.terms[:] = 7.0
    for row, value in y.items() if isinstance(y, dict) else enumerate(y):
        dual.y[row] = value
    dual.heavy.share, dual.tangent[:] = share, found.x if tangent is None else tangent
    bound.check_bound(layout.program, found, dual)
    return dual


def rows_on(layout, *coefficients):
    """Return the rows that have just these coefficients on the user's variables."""
    dense = layout.matrix()[: layout.program.at.objective].toarray()[:, user_columns(layout)]
    return np.flatnonzero((dense == coefficients).all(axis=1))
