"""A chain of oscillating masses, and its stage costs."""

import functools
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

HORIZON, STEP_S, FORCE_LIMIT, START_RANGE = 30, 0.5, 0.5, 2.0


def _norms(x: Any, u: Any) -> Any:
    import cvxpy as cp

    return cp.norm(x) + cp.max(cp.abs(x[:2])) + 0.5 * cp.norm(u) + 0.2 * cp.norm1(u)


def _norms_value(x: Any, u: Any) -> Any:
    norm = functools.partial(np.linalg.norm, axis=1)
    return norm(x) + np.abs(x[:, :2]).max(axis=1) + 0.5 * norm(u) + 0.2 * np.abs(u).sum(axis=1)


def _pieces(x: Any, u: Any) -> list[Any]:
    """Four affine terms in the first masses' positions and forces; `x` and `u` index by entry."""
    return [
        x[0] - x[1] + 0.5 * u[0],
        x[1] - 0.5 * x[0] - 0.5 * u[1],
        -x[0] - x[1] - 0.2,
        0.3 * u[1],
    ]


def _huber(x: Any, u: Any) -> Any:
    import cvxpy as cp

    return cp.sum(cp.huber(x, 0.5)) + cp.maximum(*_pieces(x, u)) + 0.1 * cp.sum_squares(u)


def _huber_value(x: Any, u: Any) -> Any:
    huber = np.where(np.abs(x) <= 0.5, x**2, np.abs(x) - 0.25).sum(axis=1)
    return huber + np.max(_pieces(x.T, u.T), axis=0) + 0.1 * (u**2).sum(axis=1)


#: Each cost in CVXPY for the solvers, and in NumPy for the referee.
_COSTS = {"norms": (_norms, _norms_value), "huber": (_huber, _huber_value)}


class Plant(NamedTuple):
    A: Any
    B: Any
    gain: Any
    stage: Callable[[Any, Any], Any]
    stage_value: Callable[[Any, Any], Any]


@functools.cache
def plant(size: Any) -> Plant:
    """Unit masses between two walls, joined by unit springs, with a force on each mass."""
    match = re.fullmatch(r"(norms|huber)(\d+)", str(size))
    if not match or int(match[2]) % 3 or int(match[2]) < 6:
        raise ValueError(
            f"sizes holds {size!r}; a size is norms or huber, then 6, 9, 12, ..., such as norms6"
        )
    k = int(match[2]) // 3
    rates = np.zeros((3 * k, 3 * k))
    rates[: 2 * k, k:] = np.eye(2 * k)
    rates[k : 2 * k, :k] = np.eye(k, k=1) + np.eye(k, k=-1) - 2 * np.eye(k)
    A, B = np.hsplit(scipy.linalg.expm(STEP_S * rates)[: 2 * k], [2 * k])
    value = scipy.linalg.solve_discrete_are(A, B, np.eye(2 * k), np.eye(k))
    gain = np.linalg.solve(np.eye(k) + B.T @ value @ B, B.T @ value @ A)
    return Plant(A, B, gain, *_COSTS[match[1]])
