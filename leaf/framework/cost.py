"""A convex cost of the user's own, written in NumPy or Numba."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from leaf.framework.newton import smooth_prox
from leaf.numerics.arrays import Matrix, Vector, as_number

#: Two costs are taken for one if their probes agree to this share. A solver may be behind each.
_ALIKE = 1e-5


class Cost:
    """A closed convex function f of one block of variables.

    Each function takes many blocks at once, as the rows of a matrix. `value(z)` returns f at each
    row, and infinity outside its domain. `gradient(z)` and `prox(q, rho)` return a matrix of the
    same shape, where prox(q) minimises f(z) + rho |z - q|^2 / 2. A smooth cost needs only its
    gradient, and one with kinks needs its prox. f - strong_convexity |z|^2 / 2 must be convex.
    """

    def __init__(
        self,
        value: Callable[[Matrix], Any],
        gradient: Callable[[Matrix], Any] | None = None,
        prox: Callable[[Matrix, float], Any] | None = None,
        strong_convexity: float = 0,
    ) -> None:
        for name, function in ("value", value), ("gradient", gradient), ("prox", prox):
            if not callable(function) and (function is not None or name == "value"):
                raise ValueError(f"{name} must be a function, but is {function!r}")
        if gradient is None and prox is None:
            raise ValueError("a Cost needs its gradient if it is smooth, and else its prox")
        self.value, self.gradient, self.prox = value, gradient, prox
        self.strong_convexity = as_number("strong_convexity", strong_convexity, 0)
        self._records: dict[int, dict[str, Any]] = {}

    def __repr__(self) -> str:
        return f"Cost({getattr(self.value, '__name__', 'value')})"


def values(cost: Cost, z: Matrix) -> Vector:
    found = _called("value", cost.value, z, ())
    if found.shape not in ((len(z),), (len(z), 1)):
        raise _wrong_shape("value", z, found, (len(z),))
    found = found.reshape(-1)
    if (is_bad := ~(found > -np.inf)).any():
        raise ValueError(
            f"the cost's value is {_spelt(found[is_bad][0])} at {shown(z[is_bad][0])}; outside its "
            "domain it must be np.inf"
        )
    return found


def gradients(cost: Cost, z: Matrix) -> Matrix:
    """Return the gradients at points where the value is finite."""
    assert cost.gradient is not None
    return _like(z, "gradient", _called("gradient", cost.gradient, z, ()))


def proxes(cost: Cost, q: Matrix, rho: float) -> Matrix:
    if cost.prox is not None:
        return _like(q, "prox", _called("prox", cost.prox, q, (rho,)))
    functions = functools.partial(values, cost), functools.partial(gradients, cost)
    return smooth_prox(*functions, q, rho, probes(q.shape[1]))


def _called(name: str, function: Callable[..., Any], z: Matrix, more: tuple[float, ...]) -> Matrix:
    with np.errstate(all="ignore"):  # as np.where evaluates both of its branches
        found = function(z.copy(), *more)
    try:
        return np.array(found, float)
    except (TypeError, ValueError):
        raise ValueError(f"the cost's {name} must return real numbers, not {found!r}") from None


def _like(z: Matrix, name: str, found: Matrix) -> Matrix:
    if found.shape != z.shape and (z.shape[1], found.shape) != (1, (len(z),)):
        raise _wrong_shape(name, z, found, z.shape)
    found = found.reshape(z.shape)
    if (is_bad := ~np.isfinite(found)).any():
        where = shown(z[is_bad.any(axis=1)][0])
        raise ValueError(f"the cost's {name} is {_spelt(found[is_bad][0])} at {where}")
    return found


def _wrong_shape(name: str, z: Matrix, found: Matrix, right: tuple[int, ...]) -> ValueError:
    return ValueError(
        f"the cost's {name} has the wrong shape: it takes blocks as rows, so for the shape "
        f"{z.shape} it must return {right}, but returns {found.shape}"
    )


def _spelt(number: float) -> str:
    return "NaN" if np.isnan(number) else str(number)


def shown(block: Vector) -> str:
    return np.array2string(block, precision=4, separator=", ", threshold=8, max_line_width=200)


def probes(size: int) -> Matrix:
    """Return fixed points of several sizes, half of them positive. Model files depend on them."""
    index = np.arange(1, 16 * size + 1, dtype=float).reshape(16, size)
    points = (2 * (index * index * 0.6180339887498949 % 1) - 1) * np.logspace(-1.5, 1, 16)[:, None]
    points[::2] = np.abs(points[::2])
    return points


def record(cost: Cost, size: int) -> dict[str, Any]:
    """Return what a model recognises the cost by: its values and proxes at the probes."""

    def probed(function: Callable[..., Any] | None, *more: float) -> list[float | None] | None:
        try:
            found = function and _called("", function, probes(size), more).ravel()
        except Exception:  # training and the exact loop say what is wrong
            return None
        return None if found is None else [x if np.isfinite(x) else None for x in found.tolist()]

    if size not in cost._records:
        found = {"values": probed(cost.value), "proxes": probed(cost.prox, 1.0)}
        cost._records[size] = {"size": size, **found}
    return cost._records[size]


def is_same(first: dict[str, Any], second: dict[str, Any]) -> bool:
    """Return whether two records are of one function, however it was written."""
    if first["size"] != second["size"] or (first["values"] is None) != (second["values"] is None):
        return False
    for key in "values", "proxes":
        if first[key] is not None and second[key] is not None:
            one, other = np.array(first[key], float), np.array(second[key], float)
            floor = _ALIKE * np.median(np.nan_to_num(np.abs(one)))
            if one.shape != other.shape or not np.allclose(one, other, _ALIKE, floor, True):
                return False
    return True
