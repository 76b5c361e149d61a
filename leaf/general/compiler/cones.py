"""The rows of CVXPY's own cones, as Clarabel wants them."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from leaf.general.compiler.traced import Cones
from leaf.general.errors import RefusedError
from leaf.numerics.arrays import Indices

#: The rows and the factors that give a constraint's dual, in the shape that CVXPY saves it from.
Dual = tuple[Indices, Any]


def cone_rows(rule: Any, number: Callable[[Any], Indices]) -> tuple[list[Cones], Dual]:
    """`number` gives an expression rows, and returns those in its shape."""
    name = type(rule).__name__
    if name == "PSD":
        return _semidefinite(rule.args[0], number)
    parts = [number(argument) for argument in rule.args]
    if name == "SvecPSD":
        rows = parts[0].reshape(rule._n * (rule._n + 1) // 2, -1, order="F")
        return [Cones("PSDTriangleConeT", (rule._n,), rows)], (parts[0], -1.0)
    if name == "SOC":
        rows = np.vstack([parts[0], _as_columns(parts[1], rule.axis)])
        return [Cones("SecondOrderConeT", (len(rows),), rows)], (rows.ravel("F"), -1.0)
    if name == "PowConeND":
        rows = np.vstack([_as_columns(parts[0], rule.axis), parts[1]])
        shares = _as_columns(rule.alpha.value, rule.axis).T.tolist()
        cones = _each("GenPowerConeT", [(tuple(own), 1) for own in shares], rows)
        return cones, (rows, -1.0)
    rows = np.array([part.ravel("F") for part in parts])
    if name == "ExpCone":
        return [Cones("ExponentialConeT", (), rows)], (rows.ravel("F"), -1.0)
    if name == "PowCone3D":
        shares = np.ravel(rule.alpha.value, "F").tolist()
        cones = _each("PowerConeT", [(share,) for share in shares], rows)
        return cones, (rows.reshape(rule.shape, order="F"), -1.0)
    raise RefusedError(f"CVXPY has no convex cones for a {name} constraint")


def grouped(cones: list[Cones]) -> tuple[Cones, ...]:
    """Join the cones of one kind and size."""
    alike = defaultdict(list)
    for name, arguments, rows in cones:
        if rows.size:
            alike[name, arguments].append(rows)
    return tuple(Cones(*kind, np.hstack(rows)) for kind, rows in alike.items())


def _semidefinite(matrices: Any, number: Callable[[Any], Indices]) -> tuple[list[Cones], Dual]:
    """The symmetric part's triangle goes by columns, and off the diagonal times sqrt 2."""
    side, count = matrices.shape[-1], math.prod(matrices.shape[:-2])
    high, low = np.tril_indices(side)
    flat = cp.vec(matrices, order="C")
    firsts = side**2 * np.arange(count)
    pairs = flat[np.add.outer(high * side + low, firsts)]
    pairs += flat[np.add.outer(low * side + high, firsts)]
    scales = np.broadcast_to(np.where(high == low, 0.5, 0.5**0.5)[:, None], pairs.shape)
    rows = number(cp.multiply(scales, pairs))
    low, high = np.sort(np.indices((side, side)), axis=0)
    of_dual = rows.T[:, high * (high + 1) // 2 + low].reshape(matrices.shape)
    dual = of_dual, -np.where(low == high, 1, 0.5**0.5)
    return [Cones("PSDTriangleConeT", (side,), rows)], dual


def _as_columns(array: Any, axis: int) -> Any:
    return (array.T if axis else array) if array.ndim == 2 else array.reshape(-1, 1)


def _each(name: str, arguments: list[tuple[Any, ...]], rows: Indices) -> list[Cones]:
    return [Cones(name, own, rows[:, k : k + 1]) for k, own in enumerate(arguments)]
