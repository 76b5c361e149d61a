"""Newton's method on the entropy dual, for the degenerate problems on which ADMM stalls."""

from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.optimize

from leaf.admm import state as at
from leaf.admm.state import Score
from leaf.numerics.arrays import Matrix, Vector
from leaf.numerics.jit import shielded
from leaf.problems.entropy import certificate
from leaf.problems.entropy.form import EntropyData

_MAX_STEPS = 300


def polish(
    data: EntropyData, best: Vector, score: Score, target: float, go_on: Callable[[], bool]
) -> None:
    """Minimise logsumexp(l'(b - A)), offering every iterate to the compiled certificate."""
    rows, limits, inequalities = data
    stats = shielded(data.setup, 1.0, target, True).stats
    spread = stats[certificate.SPREAD]
    # A constant row is either met or, by its own multiplier, a proof of infeasibility.
    excess = np.abs(stats[certificate.MEAN] - limits)
    broken = (spread == 0) & (excess > 16 * np.spacing(np.abs(limits)))
    scale = np.where(spread > 0, spread, np.where(broken, excess, np.inf))
    slack = (limits[:, None] - rows) / scale[:, None]

    multipliers, damping, work = np.zeros(len(rows)), 1e-3, np.empty(sum(rows.shape))
    value, x = _dual(slack, multipliers)
    for _ in range(_MAX_STEPS):
        stats[certificate.MULTIPLIER] = multipliers / scale
        certificate.offer(rows, limits, inequalities, stats, x, work, best, score)
        if score.gap <= target or score.status == at.INFEASIBLE or not go_on():
            return
        gradient = slack @ x
        step = _newton_step(slack, x, gradient, multipliers, inequalities, damping)
        length, rounding = 1.0, 1e-15 * (1 + np.abs(multipliers).sum())
        while length > 1e-12:
            trial, trial_x = _dual(slack, multipliers + length * step)
            if trial <= value + 1e-4 * length * (gradient @ step) + rounding:
                multipliers, value, x = multipliers + length * step, trial, trial_x
                break
            length /= 2
        multipliers[:inequalities] = np.maximum(multipliers[:inequalities], 0)
        damping = float(np.clip(damping / 4 if length == 1 else damping * 4, 1e-9, 1e3))


def _dual(slack: Matrix, multipliers: Vector) -> tuple[float, Vector]:
    exponents = multipliers @ slack
    weights = np.exp(exponents - exponents.max())
    return exponents.max() + np.log(weights.sum()), weights / weights.sum()


def _newton_step(
    slack: Matrix,
    x: Vector,
    gradient: Vector,
    multipliers: Vector,
    inequalities: int,
    damping: float,
) -> Vector:
    """Minimise the damped quadratic model, keeping the inequalities' multipliers non-negative."""
    signed = np.arange(len(slack)) < inequalities
    moving = np.flatnonzero(~signed | (multipliers > 0) | (gradient < 0))
    step = np.zeros(len(slack))
    if not len(moving):
        return step
    centred = (slack[moving] - gradient[moving, None]) * np.sqrt(x)
    hessian = centred @ centred.T
    shift = damping * np.abs(gradient[moving]).max() + 1e-13 * hessian.trace() + 1e-30
    root = scipy.linalg.cholesky(hessian + shift * np.eye(len(moving)))
    right = -scipy.linalg.solve_triangular(root, gradient[moving], trans="T")
    lower = np.where(signed, -multipliers, -np.inf)[moving]
    # bvls stops on absolute tolerances, so the problem is brought to unit size.
    size = max(float(np.linalg.norm(right)), 1e-300)
    step[moving] = scipy.optimize.lsq_linear(
        root / size, right / size, (lower, np.inf), method="bvls", tol=1e-14
    ).x
    return step
