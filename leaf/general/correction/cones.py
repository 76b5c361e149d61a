"""Move the multipliers of CVXPY's cones just inside their dual cones."""

import numpy as np

from leaf.general.check.cones import as_matrices, at_unit_diagonal, is_in_dual, shares
from leaf.general.compiler.traced import Cones
from leaf.numerics.arrays import Matrix, Vector

_INSIDE = 1 + 2e-15


@np.errstate(all="ignore")
def move_inside(
    cones: tuple[Cones, ...], y: Vector, overshoot: float = 1.0, keeps_first: bool = False
) -> bool:
    """Return whether any had to move. Each goes `overshoot` times as far as it must.

    The dual equation often fixes a cone's first entry, or a matrix's diagonal, and would undo a
    move of those. `keeps_first` scales each cone back, so that the rest moves instead.
    """
    has_moved = False
    for cone in cones:
        rows = cone.rows[:, ~is_in_dual(cone, -y[cone.rows])]
        if rows.size:
            start = np.nan_to_num(-y[rows])
            moved = _MOVES.get(cone.name, _into_power)(cone, start.copy())
            further = start + overshoot * (moved - start)
            if keeps_first:
                further *= np.where(start[0] * further[0] > 0, start[0] / further[0], 1.0)
            y[rows], has_moved = -np.where(is_in_dual(cone, further), further, moved), True
    return has_moved


def _into_second_order(cone: Cones, y: Matrix) -> Matrix:
    y[0] = _INSIDE * np.linalg.norm(y[1:], axis=0)
    return y


def _into_semidefinite(cone: Cones, y: Matrix) -> Matrix:
    rows, columns = np.tril_indices(*cone.arguments)
    is_positive = y[rows == columns] > 0
    y *= is_positive[rows] & is_positive[columns]
    least = np.linalg.eigvalsh(as_matrices(cone, at_unit_diagonal(cone, y)))[:, 0]
    y[rows == columns] *= _INSIDE ** cone.arguments[0] - least
    return y


def _into_exponential(cone: Cones, y: Matrix) -> Matrix:
    """The dual cone is -u exp(v / u - 1) <= w with u < 0, or else u = 0 with v, w >= 0."""
    u, _, w = y
    is_curved = (u < 0) & (w > 0)
    least = u * (1.0 + np.log(w / -u))
    return np.where(
        is_curved, [u, least + (_INSIDE - 1) * (abs(least) - u), w], y.clip(0) * [[0], [1], [1]]
    )


def _into_power(cone: Cones, y: Matrix) -> Matrix:
    weights = shares(cone)[:, None]
    y[:-1] = y[:-1].clip(0)
    y[-1] = np.sign(y[-1]) * np.prod((y[:-1] / weights) ** weights, axis=0) / _INSIDE
    return y


_MOVES = {
    "SecondOrderConeT": _into_second_order,
    "PSDTriangleConeT": _into_semidefinite,
    "ExponentialConeT": _into_exponential,
}
