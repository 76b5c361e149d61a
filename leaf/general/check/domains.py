"""The atoms' domains. A point may not miss these at all, as CVXPY then has no value for it."""

import numpy as np

from leaf.general.check.cones import check_cone_point
from leaf.general.check.point import Point, check_point
from leaf.general.compiler.layout import Layout
from leaf.numerics.arrays import Vector


def check_whole_point(layout: Layout, point: Point) -> None:
    """Check the point against the Program, the cones and the domains."""
    check_point(layout.program, point)
    check_cone_point(layout.cones, point)
    point.found.is_feasible &= is_in_domains(layout, point.x)


def is_in_domains(layout: Layout, x: Vector) -> bool:
    return layout.edges is None or bool((rooms(layout, x)[0] >= 0).all())


@np.errstate(invalid="ignore")
def rooms(layout: Layout, x: Vector) -> tuple[Vector, Vector]:
    """Return how far x is inside each edge of a domain, and the sum of the sizes of its terms."""
    assert layout.edges is not None
    rows, columns, parameters, coefficients = layout.edges
    terms = coefficients * layout.program.parameters[parameters] * np.append(x, 1.0)[columns]
    return np.bincount(rows, terms).astype(float), np.bincount(rows, np.abs(terms)).astype(float)
