"""The prox of a smooth cost, by BFGS on all blocks at once."""

from collections.abc import Callable

import numpy as np

from leaf.numerics.arrays import Flags, Matrix, Vector

_STEPS, _HALVINGS = 300, 60
#: The error that ends a block's steps, and the one that is still accepted, relative to its move.
_AIM, _ACCEPTED = 1e-10, 1e-5


def smooth_prox(
    value: Callable[[Matrix], Vector],
    gradient: Callable[[Matrix], Matrix],
    q: Matrix,
    rho: float,
    spare_starts: Matrix,
) -> Matrix:
    """Minimise h(z) = f(z) / rho + |z - q|^2 / 2 for each row. The error is at most |grad h|."""

    def height(z: Matrix, rows: Flags) -> Vector:
        return value(z) / rho + 0.5 * ((z - q[rows]) ** 2).sum(axis=1)

    z, is_open = _inside(value, q, spare_starts), np.ones(len(q), bool)
    heights, slopes = height(z, is_open), gradient(z) / rho + z - q
    inverses = np.tile(np.eye(q.shape[1]), (len(q), 1, 1))
    for _ in range(_STEPS):
        is_open &= _errors(z, q, slopes) > _AIM
        if not is_open.any():
            break
        moves, is_searching = -np.einsum("kij,kj->ki", inverses, slopes), is_open.copy()
        for _ in range(_HALVINGS):
            rows = np.flatnonzero(is_searching)
            found = height(z[rows] + moves[rows], is_searching)
            fall = 1e-4 * (moves[rows] * slopes[rows]).sum(axis=1)
            is_lower = found <= heights[rows] + fall + 1e-14 * np.abs(heights[rows])
            heights[rows[is_lower]], is_searching[rows[is_lower]] = found[is_lower], False
            if not is_searching.any():
                break
            moves[is_searching] /= 2
        is_open &= ~is_searching & (z + moves != z).any(axis=1)
        if is_open.any():
            z[is_open] += moves[is_open]
            change = gradient(z[is_open]) / rho + (z - q - slopes)[is_open]
            slopes[is_open] += change
            inverses[is_open] = _updated(inverses[is_open], moves[is_open], change)
    _check(value, z, q, slopes)
    return z


def _errors(z: Matrix, q: Matrix, slopes: Matrix) -> Vector:
    return np.abs(slopes).max(axis=1) / (np.abs(z - q) + 1e-3 * np.abs(q) + 1e-100).max(axis=1)


def _inside(value: Callable[[Matrix], Vector], q: Matrix, spare: Matrix) -> Matrix:
    """Return q, with the rows that lie outside the domain replaced by a point inside it."""
    z, is_outside = q.copy(), value(q) == np.inf
    if is_outside.any():
        candidates = np.concatenate([spare, q])
        if not (found := value(candidates)).min() < np.inf:
            raise ValueError("the cost is infinite at every point that was tried; give its prox")
        z[is_outside] = candidates[found.argmin()]
    return z


def _updated(inverses: Matrix, moves: Matrix, changes: Matrix) -> Matrix:
    """Return the BFGS update. h is 1-strongly convex, which bounds move'change from below."""
    bends = np.maximum((moves * changes).sum(axis=1), (moves**2).sum(axis=1) + 1e-300)
    scaled = moves / bends[:, None]
    turn = np.eye(moves.shape[1]) - scaled[:, :, None] * changes[:, None]
    return turn @ inverses @ turn.transpose(0, 2, 1) + scaled[:, :, None] * moves[:, None]


def _check(value: Callable[[Matrix], Vector], z: Matrix, q: Matrix, slopes: Matrix) -> None:
    """A slope may be left where a single variable's steps end at the edge of the domain."""
    is_left = _errors(z, q, slopes) > _ACCEPTED
    if is_left.any() and z.shape[1] == 1:
        beyond = z - np.sign(slopes) * _ACCEPTED * np.abs(z - q)
        is_left &= value(beyond) < np.inf
    if is_left.any():
        raise ValueError(
            f"no prox was found from the cost's gradient at {q[is_left][0].round(4).tolist()}; "
            "a cost with a kink or an edge to its domain needs prox="
        )
