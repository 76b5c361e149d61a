"""A Layout in Clarabel's conic form, with each atom's arguments brought to a size near 1."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from leaf.general.atoms import kinds
from leaf.general.compiler.affine import joined
from leaf.general.compiler.layout import Layout
from leaf.general.splitting import workspace as t
from leaf.general.splitting.workspace import Tables
from leaf.numerics.arrays import Vector

#: A coordinate of many cones: a sum of (symbols, coefficients). A symbol is one of the Layout's
#: rows, the constant 1, or a new variable.
Coordinate = list[tuple[Any, Any]]


class Conic(NamedTuple):
    """Minimise x'Px / 2 + c'x, with G x + h in the cones. x starts with the plan."""

    P: Any
    c: Vector
    G: Any
    h: Vector
    #: (Clarabel's name, its arguments, the rows of one such cone, how many follow each other).
    cones: list[tuple[str, tuple[Any, ...], int, int]]
    #: Gives G's rows from the Layout's rows.
    mix: Any


def _times(coordinate: Coordinate, factor: Any) -> Coordinate:
    return [(symbols, coefficients * factor) for symbols, coefficients in coordinate]


class _Builder:
    def __init__(self, height: int) -> None:
        self.one, self.symbols, self.rows = height, height + 1, 0
        self.terms: list[tuple[Any, ...]] = []
        self.cones: list[tuple[str, tuple[Any, ...], int, int]] = []
        self.costs: Coordinate = []

    def new(self, count: int) -> Coordinate:
        self.symbols += count
        return [(np.arange(self.symbols - count, self.symbols), 1.0)]

    def add(self, name: str, arguments: Any, count: int, coordinates: Sequence[Coordinate]) -> None:
        if not count:
            return
        for k, coordinate in enumerate(coordinates):
            rows = self.rows + k + len(coordinates) * np.arange(count)
            for symbols, coefficients in coordinate:
                self.terms.append(tuple(np.broadcast_arrays(rows, symbols, coefficients)))
        self.rows += count * len(coordinates)
        self.cones.append((name, tuple(arguments), len(coordinates), count))

    def positive(self, count: int, *coordinates: Coordinate) -> None:
        for coordinate in coordinates:
            self.add("NonnegativeConeT", (1,), count, [coordinate])

    def epigraph(
        self, kind: int, constants: Any, x: list[Coordinate], limit: Coordinate, sizes: Vector
    ) -> None:
        """Add h(x) <= limit. `sizes` is about how large each atom's arguments are."""
        count, p, one = len(sizes), constants[0], [(self.one, 1.0)]
        scaled, minus = [_times(entry, 1 / sizes) for entry in x], _times(limit, -1)
        if kind == kinds.NORM:
            self.add("SecondOrderConeT", (len(x) + 1,), count, [limit, *x])
        elif kind == kinds.SQUARES:
            level = _times(limit, sizes**-2)
            cone = [level + one, level + _times(one, -1), *(_times(entry, 2) for entry in scaled)]
            self.add("SecondOrderConeT", (len(cone),), count, cone)
        elif kind in (kinds.MAX, kinds.NORM_INF):
            signs = (-1,) if kind == kinds.MAX else (-1, 1)
            self.positive(count, *(limit + _times(entry, sign) for entry in x for sign in signs))
        elif kind == kinds.KINK:
            smooth, square = _times(self.new(count), sizes), _times(self.new(count), sizes**2)
            self.epigraph(kinds.SQUARES, constants, [smooth], square, sizes)
            rest = limit + _times(square, -0.5 / constants[2])
            self.kink(count, constants, x[0] + _times(smooth, -1), rest)
        elif kind == kinds.ABS_POWER:
            self.add("PowerConeT", (1 / p,), count, [_times(limit, sizes**-p), one, *scaled])
        elif kind == kinds.POWER and p > 0:
            root = _times(self.new(count), sizes**p)
            self.add("PowerConeT", (p,), count, [*scaled, one, _times(root, sizes**-p)])
            self.positive(count, limit + root)
        elif kind == kinds.POWER:
            self.add("PowerConeT", (1 / (1 - p),), count, [_times(limit, sizes**-p), *scaled, one])
        elif kind == kinds.P_NORM:
            shares = [_times(self.new(count), sizes) for _ in x]
            for share, entry in zip(shares, x, strict=True):
                self.add("PowerConeT", (1 / p,), count, [share, limit, entry])
            self.positive(count, limit + [term for share in shares for term in _times(share, -1)])
        elif kind == kinds.EXP:
            self.add("ExponentialConeT", (), count, [*x, one, limit])
        elif kind == kinds.MINUS_LOG:
            self.add(
                "ExponentialConeT", (), count, [minus + _times(one, -np.log(sizes)), one, *scaled]
            )
        elif kind == kinds.X_LOG_X:
            moved = minus + _times(x[0], np.log(sizes))
            self.add("ExponentialConeT", (), count, [moved, *x, _times(one, sizes)])
        else:  # the logistic function is the log of a sum of exponentials too
            exponents = [*x, []] if kind == kinds.LOGISTIC else x
            shares = [self.new(count) for _ in exponents]
            for share, entry in zip(shares, exponents, strict=True):
                self.add("ExponentialConeT", (), count, [entry + minus, one, share])
            self.positive(count, one + [term for share in shares for term in _times(share, -1)])

    def kink(self, count: int, slopes: Any, x: Coordinate, limit: Coordinate) -> None:
        """Add max(low x, high x) <= limit. An infinite slope bars that side."""
        for slope in slopes[:2]:
            is_barred = np.isinf(slope)
            face = _times(x, -np.where(is_barred, np.sign(slope), slope))
            self.positive(count, face + _times(limit, 1.0 - is_barred))


def to_conic(layout: Layout, tables: Tables, sizes: Vector) -> Conic:
    """`sizes` is about how large each of the Layout's rows is. The Layout must have no lumps."""
    program, at, scalars = layout.program, layout.program.at, tables.scalars
    matrix, numbers = layout.matrix(), program.numbers.values
    builder = _Builder(matrix.shape[0])
    one, equalities = builder.one, np.arange(at.equalities, at.objective)
    builder.add("ZeroConeT", (1,), len(equalities), [[(equalities, 1.0)]])
    for side, sign in (scalars[t.LOWER], 1.0), (scalars[t.UPPER], -1.0):
        (rows,) = np.nonzero(np.isfinite(side))
        builder.positive(len(rows), [(rows, sign), (one, -sign * side[rows])])

    # A smoothed kink is the least, over s, of s^2 / (2 mu) + the sharp kink at x - s.
    (rows,) = np.nonzero(scalars[t.HIGH] > scalars[t.LOW])
    kink, low, high, mu = scalars[: t.MU + 1, rows]
    spans, is_smooth = sizes[rows] + np.abs(kink), mu > 0
    smooth = np.full(len(rows), one)
    smooth[is_smooth] = builder.new(int(is_smooth.sum()))[0][0]
    levels = _times(
        builder.new(len(rows)),
        spans * np.where(np.isinf(high), spans / np.where(is_smooth, mu, 1), high),
    )
    argument = [(rows, 1.0), (one, -kink), (smooth, -spans * is_smooth)]
    builder.kink(len(rows), (low, high), argument, levels)
    builder.costs += [*levels, (at.objective, 1.0)]
    squared = joined([np.arange(at.squares, at.equalities), smooth[is_smooth]])
    of_squares = 2 * numbers[len(numbers) - (at.equalities - at.squares) :]
    curvatures = np.append(of_squares, spans[is_smooth] ** 2 / mu[is_smooth])

    for (kind, role, size, count, first, partner), constants in zip(
        program.groups.tolist(), program.constants, strict=False
    ):
        group: Any = first + np.arange((size + 1) * count).reshape(-1, count)
        partners, spans = numbers[partner : partner + count], sizes[group[:-1]].max(axis=0)
        if role == kinds.BALL:
            group, partners, spans = (
                group[:, partners < np.inf],
                *np.array([partners, spans])[:, partners < np.inf],
            )
            radii = np.sign(partners) * np.abs(partners) ** (0.5 if kind == kinds.SQUARES else 1)
            kind, limit = kinds.NORM, [(one, radii)]
        elif role == kinds.EPIGRAPH:
            limit = [(group[-1], 1.0)]
        else:
            degree = constants[0] if kind in (kinds.ABS_POWER, kinds.POWER) else 1.0
            is_free = kind in (kinds.EXP, kinds.MINUS_LOG, kinds.LOGISTIC, kinds.LOG_SUM_EXP)
            limit = _times(builder.new(count), 1.0 if is_free else spans**degree)
            builder.costs += _times(limit, partners)
        builder.epigraph(kind, constants, [[(row, 1.0)] for row in group[:-1]], limit, spans)
    for name, arguments, cone in layout.cones:
        builder.add(name, arguments, cone.shape[1], [[(row, 1.0)] for row in cone])

    # Each symbol, as a row of coefficients of x and an offset.
    added = builder.symbols - one - 1
    meaning = sparse.block_diag([matrix, sparse.eye_array(added + 1, added, k=-1)], format="csr")
    offsets = np.concatenate([program.rows.offsets.values, [1.0], np.zeros(added)])
    places, symbols, coefficients = (
        joined([term[k] for term in builder.terms], kind)
        for k, kind in enumerate((int, int, float))
    )
    mix = sparse.csr_array((coefficients, (places, symbols)), (builder.rows, builder.symbols))
    slopes = np.zeros(builder.symbols)
    for symbols, coefficients in builder.costs:
        slopes[symbols] += coefficients
    slopes[squared] += curvatures * offsets[squared]
    roots = sparse.diags_array(np.sqrt(curvatures)) @ meaning[squared]
    return Conic(
        P=roots.T @ roots,
        c=meaning.T @ slopes,
        G=mix @ meaning,
        h=mix @ offsets,
        cones=builder.cones,
        mix=mix[:, :one],
    )
