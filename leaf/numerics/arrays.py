"""Array aliases, and the checks that turn users' input into arrays and numbers."""

import functools
import math
import numbers
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from leaf.numerics.jit import kernel

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Floats: TypeAlias = NDArray[np.floating[Any]]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.integer[Any]]

_FLOAT = np.dtype(np.float64)
_KEPT_DRAWS = 50_000


@kernel
def _copy_if_finite(values: Floats, out: Floats) -> bool:
    """Copy and check in one pass, and return whether every value is finite."""
    source, target, total = values.flat, out.flat, 0.0
    for i in range(values.size):
        target[i] = source[i]
        total += float(source[i]) * 0.0
    return total == 0.0


def as_floats(name: str, value: Any, max_size: float = math.inf) -> Vector:
    """Return a C-ordered float64 copy of `value`, refusing an oversized one before copying it."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and hasattr(value, "toarray"):
            _check_size(name, math.prod(value.shape), max_size)
            array = value.toarray()
        if array.dtype.kind not in "fiubO":
            raise TypeError(f"got values of type {array.dtype}")
        _check_size(name, array.size, max_size)
        copy = array.astype(np.float64, order="C")
    except _TooLargeError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers: {error}") from None
    if type(value) is not np.ndarray and np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill or drop them")
    return copy


class _TooLargeError(ValueError):
    pass


def _check_size(name: str, size: int, max_size: float) -> None:
    if size > max_size:
        raise _TooLargeError(f"{name} has {size:,} entries, above the limit of {max_size:,}")


def is_plain(value: Any, ndim: int) -> bool:
    """Return whether compiled code can read `value` as it is."""
    return (
        type(value) is np.ndarray
        and value.dtype is _FLOAT
        and value.ndim == ndim
        and value.flags.carray
    )


def copy_if_plain(value: Any, ndim: int, max_size: float = math.inf) -> Vector | None:
    """Return a copy of a plain array of finite numbers, quickly; or None for any other value."""
    if is_plain(value, ndim) and value.size <= max_size:
        array = np.empty(value.shape)
        if _copy_if_finite(value, array):
            return array
    return None


def as_array(name: str, value: Any, ndim: int, max_size: float = math.inf) -> Vector:
    """Return a finite float64 copy of `value` with `ndim` axes, or raise ValueError."""
    if (array := copy_if_plain(value, ndim, max_size)) is not None:
        return array
    array = as_floats(name, value, max_size)
    if array.ndim != ndim:
        if ndim == 1 and (array.ndim == 0 or (array.ndim == 2 and array.shape[1] == 1)):
            array = array.reshape(-1)
        else:
            kind = "a vector" if ndim == 1 else "a matrix"
            raise ValueError(f"{name} must be {kind} ({ndim}-D), but has shape {array.shape}")
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0]
        where = ", ".join(map(str, index))
        raise ValueError(f"{name} must be finite, but {name}[{where}] is {array[tuple(index)]}")
    return array


def as_number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, above: bool = False
) -> float:
    """Return `value` as a finite float in [low, high], or in (low, high] if `above`."""
    if type(value) is not float:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise ValueError(f"{name} must be a number, but is {value!r}")
        try:
            value = float(value)
        except OverflowError:
            raise ValueError(f"{name} is too large for a float") from None
    if math.isfinite(value) and low <= value <= high and not (above and value == low):
        return value
    limits = [f"{'above' if above else 'at least'} {low:g}"] if low > -math.inf else []
    limits += [f"at most {high:g}"] if high < math.inf else []
    raise ValueError(f"{name} must be {' and '.join(['finite', *limits])}, but is {value:g}")


def as_count(name: str, value: Any, low: int = 1, high: int = 2**53) -> int:
    """Return `value` as an integer in [low, high], or raise ValueError."""
    if type(value) is not int and (
        isinstance(value, bool) or not isinstance(value, numbers.Integral)
    ):
        raise ValueError(f"{name} must be a whole number, but is {value!r}")
    value = int(value)
    if value < low:
        raise ValueError(f"{name} must be at least {low}, but is {value}")
    if value > high:
        raise ValueError(f"{name} is {value:,}, above the limit of {high:,}")
    return value


def distinct(keys: Any) -> tuple[Any, Indices, Indices]:
    """Return the sorted distinct keys, where each first appears, and each key's place among them.

    It is `np.unique` in a third of the time on short arrays. Each NaN is distinct.
    """
    order = keys.argsort(kind="stable")
    ranked, is_new, found = keys[order], np.empty(len(keys), bool), np.empty(len(keys), np.int64)
    is_new[:1], is_new[1:] = True, ranked[1:] != ranked[:-1]
    found[order] = is_new.cumsum() - 1
    return ranked[is_new], order[is_new], found


def fixed_draws(count: int, seed: int = 0) -> Vector:
    """Return numbers that are uniform on [0, 1), and the same at every call. Do not change them."""
    if count > _KEPT_DRAWS:
        return np.random.default_rng(seed).random(count)
    return _first_draws(seed)[:count]


@functools.cache
def _first_draws(seed: int) -> Vector:
    return np.random.default_rng(seed).random(_KEPT_DRAWS)


def mask_of(chosen: Indices, size: int) -> Flags:
    mask = np.zeros(size, bool)
    mask[chosen] = True
    return mask


def as_bounds(name: str, bounds: Any, size: int) -> tuple[Vector, Vector]:
    """Return (lower, upper) as vectors, with infinities where there is no bound."""
    try:
        pair = zip((None, None) if bounds is None else bounds, (-np.inf, np.inf), strict=True)
        lower, upper = (
            np.broadcast_to(absent if side is None else as_floats(name, side), size).copy()
            for side, absent in pair
        )
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be (lower, upper), each None, a number or {size} numbers, "
            f"but is {bounds!r}"
        ) from None
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise ValueError(f"{name} must have lower <= upper and no NaN, but is {bounds!r}")
    return lower, upper
