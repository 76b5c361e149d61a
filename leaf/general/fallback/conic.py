"""A Program in Clarabel's conic form.

Everything is first written in symbols: the Program's rows, then its numbers that stand alone, such
as bounds, then 1, and then new variables. So new offsets, bounds and linear costs need only two
products with fixed matrices.
"""

import numpy as np

from leaf.general.atoms.base import BALL, COST, EPIGRAPH, Group, arguments, group_rows, limit_rows
from leaf.general.atoms.catalogue import ATOMS
from leaf.general.atoms.cones import Cones, Linear
from leaf.general.atoms.kink import sharp_epigraph
from leaf.general.atoms.maximum import MAX
from leaf.general.compiler.affine import joined
from leaf.general.compiler.layout import Layout
from leaf.general.program import Program
from leaf.numerics.arrays import Flags, Indices, Vector
from leaf.numerics.csr import Csr
from leaf.numerics.jit import kernel

_MAX = MAX.kind


def lone_numbers(program: Program) -> list[Vector]:
    return [program.scalars.lower, program.scalars.upper, program.scalars.centre, program.radii]


class Conic:
    """Minimise x'Px / 2 + c'x, with G x + h in the cones. x starts with the plan."""

    def __init__(self, layout: Layout, sizes: Vector, is_used: Flags) -> None:
        """`sizes` is about how large each row is, and `is_used` is from `numbers_in_use`.

        The Layout must have no heavy terms.
        """
        self._program = program = layout.program
        self._sizes, self.is_used, matrix = sizes, is_used, layout.rows
        height, ends = matrix.shape[0], np.cumsum([len(one) for one in lone_numbers(program)])
        self._lower, self._upper, self._centre, self._radii = np.split(
            height + np.arange(ends[-1]), ends[:-1]
        )
        of_lone, self._is_near, self._is_weighted = np.split(
            is_used, [ends[-1], ends[-1] + program.at.heavy]
        )
        self._is_known = np.append(np.ones(height, bool), of_lone)
        self._cones = cones = Cones(len(self._is_known))
        #: (new variables, their costs for a weight of 1, their weights' places); and the symbols
        #: that are squared, with their curvatures.
        self._levels: list[tuple[Linear, Indices]] = []
        self._squared: list[tuple[Indices, Vector]] = []

        cones.zero(
            program.at.objective - program.at.equalities,
            Linear.of(np.arange(program.at.equalities, program.at.objective)),
        )
        self._add_squares(matrix.lengths)
        self._add_scalars()
        for group in program.groups:
            self._add_group(group)
        for name, settings, rows in layout.cones:
            cones.add_whole(name, settings, rows)
        self.runs = cones.runs
        self._assemble(layout)
        self.take_entries()

    def _add_squares(self, widths: Indices) -> None:
        """A row of several variables gets a variable of its own, lest P fill in."""
        at, weights = self._program.at, self._program.square_weights.values
        rows = np.arange(at.squares, at.cones)
        is_wide = widths[rows] > 1
        wide, sizes = rows[is_wide], self._sizes[rows[is_wide]]
        own = self._cones.new(len(wide))
        self._cones.zero(len(wide), Linear.of(wide) - sizes * own)
        self._squared.append((rows[~is_wide], 2 * weights[~is_wide]))
        self._squared.append((own.symbols, 2 * weights[is_wide] * sizes**2))

    def _add_scalars(self) -> None:
        """A smoothed kink is the least, over s, of s^2 / (2 mu) + the sharp kink at x - s."""
        cones, kinks, scalars = self._cones, self._program.kinks, self._program.scalars
        for limits, sign in (self._lower, 1.0), (self._upper, -1.0):
            (rows,) = np.nonzero(self._is_known[limits])
            cones.nonnegative(len(rows), sign * (Linear.of(rows) - Linear.of(limits[rows])))
        is_kink = self._is_known[self._centre]
        for is_smooth in False, True:
            (rows,) = np.nonzero(is_kink & ((kinks.mu > 0) == is_smooth))
            sizes = self._sizes[rows]
            x = Linear.of(rows) - Linear.of(self._centre[rows])
            if is_smooth:
                smooth = cones.new(len(rows))
                self._squared.append((smooth.symbols, sizes**2 / scalars.mu[rows]))
                x -= sizes * smooth
            level = sizes * cones.new(len(rows))
            sharp_epigraph(cones, len(rows), (kinks.low[rows], kinks.high[rows]), x, level)
            self._levels.append((level, rows))

    def _add_group(self, group: Group) -> None:
        atom, rows, own = ATOMS[group.kind], group_rows(group), group.own + np.arange(group.count)
        if group.role == BALL:
            is_used = self._is_known[self._radii[own]]
            radii = Linear.of(self._radii[own[is_used]])
            self._cones.second_order(is_used.sum(), radii, *map(Linear.of, rows[:, is_used]))
            return
        is_used = self._is_weighted[own] if group.role == COST else self._is_near[limit_rows(group)]
        if atom.has_edge:  # an idle atom keeps its domain
            self._cones.nonnegative((~is_used).sum(), Linear.of(rows[0, ~is_used]))
        rows = rows[:, is_used]
        if not rows.size:
            return
        if atom is MAX:  # an entry that is far below the others gives way to the highest
            highest = self._program.rows.offsets.values[rows].argmax(axis=0)
            rows = np.where(self._is_near[rows], rows, rows[highest, np.arange(len(highest))])
        sizes = self._sizes[rows].max(axis=0)
        if group.role == COST:
            limit = sizes ** atom.degree(group.power) * self._cones.new(len(sizes))
            self._levels.append((limit, self._program.at.groups + own[is_used]))
        else:
            limit = Linear.of(limit_rows(group)[is_used])
        atom.epigraph(self._cones, group, [Linear.of(row) for row in rows], limit, sizes)

    def _assemble(self, layout: Layout) -> None:
        cones, known, matrix = self._cones, len(self._is_known) + 1, layout.rows
        self._layout, self._mix, by_symbols = layout, (mix := cones.matrix()), mix.T
        self._to_h, self._to_rows = (
            by_symbols[:known].T,
            by_symbols[: self._program.at.objective + 1],
        )
        squared = joined([symbols for symbols, _ in self._squared])
        curvatures = joined([curvatures for _, curvatures in self._squared], float)
        self._curvatures = np.bincount(squared, curvatures, cones.symbols).astype(float)
        terms = [(level.terms[0], places) for level, places in self._levels]
        self._level_columns = (
            joined([symbols for (symbols, _), _ in terms]) - known + matrix.shape[1]
        )
        self._level_units = joined([units for (_, units), _ in terms], float)
        self._level_weights = joined([places for _, places in terms])

    def take_entries(self) -> None:
        """Make G and P for the Program's present entries."""
        matrix, symbols, known = self._layout.rows, self._cones.symbols, len(self._is_known) + 1
        lone, added = known - matrix.shape[0], symbols - known
        # Each symbol, as a row of coefficients of x.
        meaning = Csr.stack([matrix, Csr.empty(lone, 0), Csr.identity(added)], is_diagonal=True)
        to_c = meaning.T @ Csr.selection(np.arange(symbols), symbols, self._curvatures)
        quadratic = Csr.stack([self._layout.quadratic_rows, Csr.empty(added, added)], True)
        self.G, self.P = self._mix @ meaning, to_c @ meaning + quadratic
        self._to_c = to_c.T[: matrix.shape[0]].T

    def vectors(self) -> tuple[Vector, Vector]:
        """Return c and h for the Program's present numbers."""
        program, rows = self._program, self._program.rows
        c = self._to_c @ rows.offsets.values
        linear = slice(*rows.starts[program.at.objective :][:2])
        c[rows.columns[linear]] += rows.entries.values[linear]
        weights = np.concatenate([program.kinks.weights.values, program.weights.values])
        c[self._level_columns] = self._level_units * weights[self._level_weights]
        return c, self._to_h @ np.concatenate([rows.offsets.values, *lone_numbers(program), [1.0]])

    def row_duals(self, z: Vector, values: Vector) -> Vector:
        """Return the rows' multipliers up to the objective, from the cones' and the values."""
        curvatures = self._curvatures[: len(values)]
        duals = np.where(curvatures > 0, curvatures * values, 0.0) - self._to_rows @ z
        duals[-1] = 1.0
        return duals


def numbers_in_use(program: Program, far: float) -> Flags:
    """Return what counts: of the lone numbers, of the rows' offsets, and of the groups' weights.

    A limit beyond `far` does not, nor an entry of a maximum that far below 0, nor a weight of 0.
    """
    at, weights = program.at, program.weights.values
    is_used = np.empty(3 * at.groups + len(program.radii) + at.heavy + len(weights), bool)
    _mark_numbers(program, far, is_used)
    return is_used


@kernel
def _mark_numbers(program: Program, far: float, is_used: Flags) -> None:
    scalars, count, offsets = program.scalars, program.at.groups, program.rows.offsets.values
    for i in range(count):
        is_used[i], is_used[count + i] = scalars.lower[i] > -far, scalars.upper[i] < far
        is_reached = scalars.low[i] < 0 or scalars.centre[i] < min(far, 1e300)
        is_used[2 * count + i] = scalars.high[i] > scalars.low[i] and is_reached
    for j in range(len(program.radii)):
        is_used[3 * count + j] = program.radii[j] < far
    is_near = is_used[3 * count + len(program.radii) :]
    for i in range(program.at.heavy):
        is_near[i] = True
    for index in range(len(program.groups)):
        group = program.groups[index]
        rows = arguments(group)
        for i in range(rows.start, rows.stop if group.kind == _MAX else 0):
            is_near[i] = offsets[i] > -far
        for i in range(rows.stop, rows.stop + group.count * (group.role == EPIGRAPH)):
            is_near[i] = offsets[i] < far
    for j in range(len(program.weights.values)):
        is_near[program.at.heavy + j] = program.weights.values[j] > 0
