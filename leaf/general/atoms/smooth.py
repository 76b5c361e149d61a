"""Proxes that need a root: each is found by Newton's method, from a side on which it converges."""

import math

from leaf.general.atoms import kinds
from leaf.numerics.arrays import Vector
from leaf.numerics.jit import kernel

_STEPS = 100


@kernel
def _omega(t: float) -> float:
    """Return the w with w + log w = t, which is Wright's omega function."""
    u = math.log(t) if t > 1 else t
    for _ in range(_STEPS):
        w = math.exp(u)
        change = (w + u - t) / (w + 1.0)
        u -= change
        if not change > 1e-9:
            break
    return math.exp(u)


@kernel
def _shrink_power(q: float, gain: float, p: float) -> float:
    """Return the x >= 0 with x + gain x^(p - 1) = q, for p > 1 and q >= 0."""
    if not (q > 0 and gain > 0):
        return q
    u = min(math.log(q), math.log(q / gain) / (p - 1.0))
    for _ in range(_STEPS):
        x, pull = math.exp(u), gain * math.exp((p - 1.0) * u)
        change = (x + pull - q) / (x + (p - 1.0) * pull)
        u -= change
        if not change > 1e-9:
            break
    return math.exp(u)


@kernel
def _grow_power(q: float, gain: float, p: float) -> float:
    """Return the x > 0 with x - gain x^(p - 1) = q, for p < 1."""
    root = gain ** (1.0 / (2.0 - p))
    x = max(q, root) if q >= 0 else (gain / (root - q)) ** (1.0 / (1.0 - p))
    for _ in range(_STEPS):
        push = gain * x ** (p - 1.0)
        change = (q + push - x) / (x + (1.0 - p) * push)
        if not change > 1e-15:
            break
        x += change * x
    return x


@kernel
def _logistic_prox(q: float, step: float) -> float:
    """Solve x + step sigmoid(x) = q, by symmetry on the side x <= 0 where the left is convex."""
    mirrored = q > 0.5 * step
    q = step - q if mirrored else q
    x = min(q, 0.0)
    for _ in range(_STEPS):
        slope = 1.0 / (1.0 + math.exp(-x))
        change = (x + step * slope - q) / (1.0 + step * slope * (1.0 - slope))
        x -= change
        if not change > 1e-9:
            break
    return -x if mirrored else x


@kernel
def scalar_prox(kind: int, p: float, step: float, q: float) -> float:
    """Return the prox of step * h at q."""
    step = max(step, 1e-300)
    if kind == kinds.ABS_POWER:
        return math.copysign(_shrink_power(abs(q), step * p, p), q)
    if kind == kinds.POWER:
        return _grow_power(q, step * abs(p), p)
    if kind == kinds.EXP:
        pull = _omega(q + math.log(step))
        return q - pull if pull < 1 else math.log(pull / step)
    if kind == kinds.X_LOG_X:
        return step * _omega(q / step - 1.0 - math.log(step))
    if kind == kinds.MINUS_LOG:
        root = math.sqrt(q * q + 4.0 * step)
        return 0.5 * (q + root) if q > 0 else 2.0 * step / (root - q)
    return _logistic_prox(q, step)


@kernel
def log_sum_exp_prox(step: float, x: Vector, first: int, stride: int) -> None:
    """In place, on x[first::stride]. Each entry falls by omega(x - level); these sum to `step`."""
    if not step > 0:
        return
    top = -math.inf
    for i in range(first, len(x), stride):
        top = max(top, x[i])
    level = top - step - math.log(step)
    for _ in range(_STEPS):
        total = rate = 0.0
        for i in range(first, len(x), stride):
            fall = _omega(x[i] - level)
            total, rate = total + fall, rate + fall / (1.0 + fall)
        level += (total - step) / rate
        if not total - step > 1e-9 * step:
            break
    for i in range(first, len(x), stride):
        x[i] -= _omega(x[i] - level)


@kernel
def p_norm_prox(p: float, step: float, x: Vector, first: int, stride: int) -> None:
    """In place, on x[first::stride], by bisection on the norm r of the answer.

    Given r, each entry over r is the y with y + (step / r) y^(p - 1) = |x| / r; and |y|_p = 1.
    """
    if not step > 0:
        return
    dual = high = 0.0
    for i in range(first, len(x), stride):
        dual, high = dual + (abs(x[i]) / step) ** (p / (p - 1.0)), high + abs(x[i])
    low = 0.0
    for _ in range(52 if dual > 1 else 0):
        middle, total = 0.5 * (low + high), 0.0
        for i in range(first, len(x), stride):
            total += _shrink_power(abs(x[i]) / middle, step / middle, p) ** p
        low, high = (middle, high) if total > 1 else (low, middle)
    for i in range(first, len(x), stride):
        length = high * _shrink_power(abs(x[i]) / high, step / high, p) if dual > 1 else 0.0
        x[i] = math.copysign(length, x[i])
