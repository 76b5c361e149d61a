"""Maximum entropy as a PaperProblem: z is a multiple y of x, and then a slack for each row."""

from typing import Any

import numpy as np

import leaf
from leaf.numerics.jit import allocating
from leaf.problems.entropy.form import exact_prox


def _value(y: Any) -> Any:
    return np.where(y < 0, np.inf, y * np.log(np.maximum(y, 1e-300)))[:, 0]


@allocating
def _prox(q: Any, rho: float) -> Any:
    z = np.empty_like(q)
    exact_prox(q.ravel(), rho, z.ravel())
    return z


COST = leaf.Cost(_value, prox=_prox)


def problem(A: Any, b: Any) -> Any:
    """As the authors' code has it: y = 2n x, and s >= 0 is what is left of each limit."""
    m, n = A.shape
    rows, right = np.block([[A, np.eye(m)], [np.ones(n), np.zeros(m)]]), 2 * n * np.append(b, 1)
    return leaf.problems.PaperProblem([(COST, 1)] * n + [(None, m)], rows, right, bounds=(0, None))


def with_papers_slacks(A: Any, b: Any, total: float) -> Any:
    """As the paper writes it, if `total` is 1: y = total x, and s = A y <= total b."""
    m, n = A.shape
    rows, right = np.block([[A, -np.eye(m)], [np.ones(n), np.zeros(m)]]), np.append(0 * b, total)
    bounds = np.repeat([0, -np.inf], [n, m]), np.append(np.full(n, np.inf), total * b)
    return leaf.problems.PaperProblem([(COST, 1)] * n + [(None, m)], rows, right, bounds)
