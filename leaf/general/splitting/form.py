"""The general form, as the ADMM loops see it: a prox atom by atom, and one sparse projection."""

import math
from typing import NamedTuple

from leaf.admm import state as at
from leaf.admm.state import State
from leaf.general.atoms import kinds
from leaf.general.atoms.prox import project_onto_balls, project_onto_epigraphs, prox
from leaf.general.check.measuring import radius
from leaf.general.linear.kkt import Kkt, solve
from leaf.general.program import COUNT, FIRST, KIND, PARTNER, ROLE, SIZE, Program, apply_rows
from leaf.general.splitting import workspace as t
from leaf.general.splitting.adapting import adapt, remember
from leaf.general.splitting.judging import judge, review_margins, take_plan
from leaf.general.splitting.surrogates import stand_in_prox
from leaf.general.splitting.workspace import Projection, Tables
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Indices, Matrix, Singles, Vector
from leaf.numerics.bands import multiply
from leaf.numerics.jit import inlined, kernel, part
from leaf.numerics.vecmath import clamp

_MARGIN_EVERY = 6
#: Each round between changes of the penalties is this much longer than the last.
_GROWTH = 1.1
#: Early in a solve, an iterate within this factor of its next look is not worth a new factor.
_HURRIED, _NEARLY = 60, 2.5


@part
class GeneralForm(NamedTuple):
    program: Program
    projection: Projection
    #: The linear system of the bound.
    absorber: Kkt
    tables: Tables
    #: The lumps' stand-ins as they are, and at a cold start.
    memory: Matrix
    cold_memory: Matrix
    #: Each iterated row's twin in the next stage, and the first row of its atom.
    successors: Indices
    owners: Indices

    @inlined
    def sizes(self) -> tuple[int, int]:
        sections = self.program.at
        return sections.squares, len(self.program.rows.starts) - 1 - sections.outputs

    @inlined
    def prox(self, nets: Singles, learned: bool, q: Vector, z: Vector, scratch: Singles) -> None:
        program, tables = self.program, self.tables
        _kink_prox(tables.scalars, q, z)
        weights, numbers = self.projection.kkt.weights, program.numbers.values
        _group_prox(program.groups, program.constants, numbers, weights, tables, q, z)
        if len(self.memory):
            stand_in_prox(program.lumps.blocks, self.memory, tables, nets, q, z, scratch)

    @inlined
    def clip(self, z: Vector) -> None:
        lower, upper = self.tables.scalars[t.TIGHT_LOWER], self.tables.scalars[t.TIGHT_UPPER]
        for i in range(len(lower)):
            z[i] = clamp(z[i], lower[i], upper[i])

    @inlined
    def confine(self, z: Vector) -> None:
        self.clip(z)

    @inlined
    def project(self, v: Vector) -> None:
        kkt = self.projection.kkt
        multiply(self.projection.gather, v, kkt.x, False)
        la.add_multiple(1.0, self.projection.constant, kkt.x)
        solve(kkt.forward, kkt.backward, kkt.x)
        multiply(self.projection.spread, kkt.x, v, False)
        la.add_multiple(1.0, self.tables.rows[t.OFFSET][: len(v)], v)

    @inlined
    def start(self, q: Vector) -> None:
        """Start from the least-squares plan."""
        aim_first_plan(self.tables, q, False)
        self.project(q)

    @inlined
    def repair(self, v: Vector, out: Vector) -> None:
        """Write the last projection's plan, which meets the equalities."""
        take_plan(self.projection.kkt, self.tables)
        plan = self.tables.columns[t.PLAN]
        apply_rows(self.program.rows, self.program.at.outputs, plan, out, out)

    @inlined
    def certify(self, state: State, residual: float, target: float, forced: bool) -> None:
        distance, notes = _distance(state.z, state.v), self.tables.notes
        if not distance < math.inf:
            state.score[0].status = at.STALLED
        elif forced or (distance <= notes[t.GATE] and _is_in_box(self.tables.scalars, state.v)):
            kkt = self.projection.kkt
            judge(
                self.program,
                kkt,
                self.absorber,
                self.tables,
                self.memory,
                state,
                target,
                distance,
                forced,
            )

    @inlined
    def retune(self, state: State, residual: float, target: float) -> bool:
        iteration, notes = int(state.score[0].iterations), self.tables.notes
        sections, start, end = self.program.at, notes[t.ROUND_START], notes[t.ROUND_END]
        if iteration == (start + end) // 2:
            remember(sections.lumps, self.tables, state)
        elif iteration == end and sections.lumps:
            notes[t.ROUND_START], notes[t.ROUND_END] = (end, end + int(_GROWTH * (end - start)))
            if end > _HURRIED or _distance(state.z, state.v) > _NEARLY * notes[t.GATE]:
                adapt(self.program.rows, sections, self.owners, self.projection, self.tables, state)
                return True
        changed = len(self.memory) > 0 and notes[t.LAST_LOOK] == iteration
        if iteration % _MARGIN_EVERY == 0:
            changed |= review_margins(sections.lumps, self.tables, state, target)
        return changed


@inlined
def _distance(z: Vector, v: Vector) -> float:
    total = 0.0
    for i in range(len(z)):
        total += (v[i] - z[i]) ** 2
    return math.sqrt(total)


@inlined
def _is_in_box(scalars: Matrix, v: Vector) -> bool:
    lower, upper, outside = scalars[t.LOOSE_LOWER], scalars[t.LOOSE_UPPER], 0
    for i in range(len(lower)):
        outside += (v[i] < lower[i]) | (v[i] > upper[i])
    return outside == 0


@inlined
def _kink_prox(scalars: Matrix, q: Vector, z: Vector) -> None:
    kinks, gains = scalars[t.SCALED_KINK], scalars[t.GAIN]
    low, high = scalars[t.SCALED_LOW], scalars[t.SCALED_HIGH]
    for i in range(len(kinks)):
        z[i] = q[i] - clamp((q[i] - kinks[i]) * gains[i], low[i], high[i])


@kernel
def _group_prox(
    groups: Indices,
    constants: Matrix,
    numbers: Vector,
    penalties: Vector,
    tables: Tables,
    q: Vector,
    z: Vector,
) -> None:
    for group in range(len(groups)):
        kind, role = groups[group, KIND], groups[group, ROLE]
        count, first = groups[group, COUNT], groups[group, FIRST]
        length = groups[group, SIZE] * count
        span = slice(first, first + length + count * (role == kinds.EPIGRAPH))
        x, query, roots, inverses = (
            z[span],
            q[span],
            tables.rows[t.ROOT][span],
            tables.rows[t.INVERSE][span],
        )
        partners, margins = numbers[groups[group, PARTNER] :], tables.rows[t.MARGIN][span]
        own, work = tables.work[0][:count], tables.work[1]
        for i in range(len(x)):
            x[i] = query[i] * inverses[i]
        if role == kinds.COST:
            for j in range(count):
                own[j] = partners[j] * inverses[j] ** 2
            prox(kind, constants[group], own, x, work)
        elif role == kinds.BALL:
            for j in range(count):
                reach = radius(kind, partners[j])
                own[j] = max(reach - margins[j], 0.9 * reach)
            project_onto_balls(own, x, work)
        else:
            project_onto_epigraphs(
                kind,
                constants[group],
                penalties[span],
                margins[length:],
                x[:length],
                x[length:],
                work,
            )
        for i in range(len(x)):
            x[i] *= roots[i]


@kernel
def aim_first_plan(tables: Tables, out: Vector, warm: bool) -> None:
    """Write the rows' least-squares targets: each cost's lowest point, and else POINT or z = 0."""
    rows, scalars = tables.rows, tables.scalars
    for i in range(len(out)):
        rest = rows[t.POINT, i] * rows[t.ROOT, i] if warm else rows[t.OFFSET, i]
        out[i] = rows[t.ANCHOR, i] * rows[t.ROOT, i] if rows[t.PULLS, i] else rest
    for i in range(scalars.shape[1]):
        wanted, root = scalars[t.SCALED_KINK, i] if rows[t.PULLS, i] else out[i], rows[t.ROOT, i]
        out[i] = clamp(wanted, root * scalars[t.LOWER, i], root * scalars[t.UPPER, i])
