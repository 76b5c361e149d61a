"""ADMM on one Layout: its arrays, its penalties, and the pauses between compiled calls."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from leaf.admm import state as at
from leaf.admm.request import Request
from leaf.envelope.learned import NO_NETS
from leaf.envelope.model import Model
from leaf.general.atoms import kinds
from leaf.general.compiler.layout import Layout
from leaf.general.linear.kkt import COLUMN
from leaf.general.linear.ordering import analyse
from leaf.general.program import COUNT, SIZE
from leaf.general.splitting import fitting as stand_ins
from leaf.general.splitting import loading, penalties, running
from leaf.general.splitting import surrogates as lumps
from leaf.general.splitting import workspace as t
from leaf.general.splitting.form import GeneralForm
from leaf.general.splitting.workspace import Projection, Tables
from leaf.numerics import bands
from leaf.numerics.arrays import Flags, Vector
from leaf.numerics.jit import interpreted, shielded, unchecked

#: ADMM has stalled after this many iterations, which take about as long as Clarabel would.
PATIENCE = 600
#: A net has stalled after this many exact passes. A quadratic gets more for each chunk of atoms,
#: since the bound's floor falls, and the price of splitting rises, with their number.
_NET_PASSES, _PASSES_PER_CHUNK = 15, 4
#: Compiled code returns to Python after about this many operations, for Ctrl-C and the clock.
_BETWEEN_PAUSES, _BETWEEN_CLOCKS = 50_000_000, 500_000
#: A box or a ball absorbs the bound's residual at a price of first order, so squares go first. A
#: norm does so at a higher price still.
_BOX_SHARE, _NORM_SHARE = 1e-3, 1e-5
#: The length of Anderson's history.
_HISTORY, _HISTORY_WITH_LUMPS = 3, 4

_run = unchecked(running.run)


class Outcome(NamedTuple):
    status: float
    objective: float
    bound: float
    gap: float
    violation: float
    iterations: float


class Admm:
    """With a `model`, each lump's stand-in is its net in `nets`; and else a quadratic."""

    def __init__(
        self,
        layout: Layout,
        parameters: int,
        model: Model | None = None,
        nets: list[int] | None = None,
    ) -> None:
        self.layout, self.model = layout, model
        self.form = form = _new_form(layout, parameters)
        history = _HISTORY_WITH_LUMPS if len(form.memory) else _HISTORY
        self.state = shielded(at.new_state, layout.program.at.squares, np.empty(0), history)
        self.nets = NO_NETS if model is None else model.packed
        if nets:
            form.program.lumps.blocks[:, 4] = nets
        chunks = int(form.program.lumps.pieces[:, 2].max(initial=0))
        of_quadratic = min(_NET_PASSES + _PASSES_PER_CHUNK * chunks, 150)
        form.tables.notes[t.MAX_PASSES] = of_quadratic if model is None else _NET_PASSES
        form.tables.notes[t.NET_GAIN] = 0.0 if model is None else math.sqrt(model.rho)
        self._work = len(form.projection.kkt.factor) * 4 + 40 * len(self.state.q)
        self._work += form.program.lumps.pieces[:, 2].sum() * len(form.memory) * 200
        # Around a quadratic an iteration is cheap, and what would follow it is not.
        self._patience = PATIENCE * (10 if len(form.memory) and model is None else 1)
        self._prove = False
        # A round is long enough for its iterations to outweigh the new factor that ends it.
        columns = np.diff(form.projection.kkt.starts[COLUMN]).astype(float)
        form.tables.notes[t.FIRST_ROUND] = int(np.clip(columns @ columns / self._work * 7, 14, 100))

    def solve(
        self, parameters: Vector, out: Vector, start: int, request: Request, limit: int
    ) -> Outcome:
        """Iterate, up to `limit` times, and write the best plan's outputs to `out`."""
        form, state, target = self.form, self.state, request.target
        if request.prove != self._prove:
            form.tables.notes[t.PROVE] = self._prove = request.prove
        is_timed = request.deadline < math.inf
        stride = max(1, (_BETWEEN_CLOCKS if is_timed else _BETWEEN_PAUSES) // self._work)
        patience = self._patience
        done, limit = 0, min(limit, patience + 100)
        while True:
            pause = min(done + stride, max(patience - 1, done + 1))
            is_last = done >= patience - 1 or (is_timed and request.is_spent(0))
            end = done + 1 if is_last else limit
            found = _run(form, state, self.nets, parameters, out, start, target, end, pause)
            status, done = found[0], int(found[5])
            if status == running.UNSCALED:
                self.scale()
            elif status == running.NOT_A_NUMBER:
                raise ValueError("a parameter of the problem is NaN")
            elif status != at.RUNNING or done >= end:
                return Outcome(*found)
            else:
                start = running.RESUME

    @np.errstate(all="ignore")
    def mended(self, mend: Callable[[Vector], None], out: Vector, found: Outcome) -> Outcome:
        """Return the outcome of the best plan after `mend`, if that has made it feasible."""
        program, tables = self.form.program, self.form.tables
        plan, notes = tables.columns[t.PLAN], tables.notes
        plan[:] = tables.columns[t.BEST]
        mend(plan)
        penalties.measure(program, tables, True)
        if not notes[t.EXCESS] <= loading.TOLERANCE:
            return found
        self.state.score[0].is_feasible = True
        out[:] = self.layout.outputs(plan)
        objective, floor, violation = notes[[t.COST, t.FLOOR, t.VIOLATION]].tolist()
        gap = interpreted(at.relative_gap)(objective, found.bound, floor)
        return found._replace(objective=objective, gap=gap, violation=violation)

    @property
    def multipliers(self) -> tuple[Layout, Tables, Vector]:
        """What `traced_duals` needs."""
        return self.layout, self.form.tables, self.form.tables.rows[t.DUAL]

    def scale(self) -> None:
        """Choose the penalties for the numbers that were last loaded."""
        chosen = penalties.choose(self.layout, self.form, self._set_stand_ins())
        self.form.tables.rows[t.BASE, : len(chosen)] = chosen

    def _set_stand_ins(self) -> Vector:
        """Give each lump its anchor and its cold start, and return the lumps' penalties."""
        form, known = self.form, {}
        data, chosen = form.program.lumps, [np.zeros(0)]
        for block, (first, d, piece, _, net) in enumerate(data.blocks.tolist()):
            if self.model is not None:
                frame = self.model.cost["heavy"][net]
                form.tables.rows[t.ANCHOR, first : first + d] = frame["centre"]
                chosen.append(self.model.rho / np.square(frame["unit"]))
                continue
            if piece not in known:
                known[piece] = stand_ins.first_quadratic(data, block)
            centre, slope, curvature = known[piece]
            chosen.append(curvature.diagonal())
            roots, own = np.sqrt(chosen[-1]), form.cold_memory[block]
            form.tables.rows[t.ANCHOR, first : first + d] = centre
            own[lumps.CENTRE, :d], own[lumps.SLOPE, :d] = centre * roots, slope / roots
            own[lumps.CURVATURE :][:d, :d] = curvature / np.outer(roots, roots)
            lumps.set_quadratic(own, d, form.tables.work[2])
        return np.concatenate(chosen)


def new_tables(layout: Layout, parameters: int) -> Tables:
    program, sections = layout.program, layout.program.at
    listed = np.vstack([program.groups, program.definitions])
    longest = int(((listed[:, SIZE] + 5) * (listed[:, COUNT] + 2)).max(initial=0))
    width = max(
        longest, layout.variables, sections.objective + 1, stand_ins.work_size(program.lumps)
    )
    return Tables(
        rows=np.zeros((t.ROW_TABLE, sections.objective + 1)),
        scalars=np.zeros((t.SCALAR_TABLE, sections.groups)),
        columns=np.zeros((t.COLUMN_TABLE, layout.variables)),
        notes=np.zeros(t.NOTE_TABLE),
        parameters=np.full(parameters, np.nan),
        work=np.zeros((3, width)),
    )


def _new_form(layout: Layout, parameters: int) -> GeneralForm:
    program, matrix = layout.program, layout.matrix()
    sections, blocks = program.at, program.lumps.blocks
    matrix, shares = matrix[: sections.objective], _absorbing_shares(layout)
    everywhere = np.ones(sections.equalities, bool)
    kkt = analyse(matrix, everywhere, everywhere)

    count = matrix.indptr[sections.squares]
    rows = np.repeat(np.arange(sections.squares), np.diff(matrix.indptr[: sections.squares + 1]))
    unknowns = kkt.places[matrix.indices[:count]].astype(np.int64)
    gather, gather_places = bands.lay_out(len(kkt.x), unknowns, rows)
    spread, spread_places = bands.lay_out(sections.squares, rows, unknowns)
    places = np.array([gather_places, spread_places])

    tables = new_tables(layout, parameters)
    tables.rows[t.ABSORBS, : sections.equalities] = shares
    tables.notes[t.ABSORBS_SQUARES] = sections.equalities > sections.squares
    saved = len(kkt.weights) + sum(
        len(b.values) for b in (kkt.forward, kkt.backward, gather, spread)
    )
    size = int(blocks[:, 1].max(initial=0))
    memory = np.zeros((len(blocks), lumps.CURVATURE + 2 * size, size))
    return GeneralForm(
        program=program,
        projection=Projection(kkt, gather, spread, places, np.zeros(len(kkt.x)), np.zeros(saved)),
        absorber=analyse(matrix, shares > 0, (shares > 0) | _has_slack(layout)),
        tables=tables,
        memory=memory,
        cold_memory=memory.copy(),
        successors=layout.successors,
        owners=layout.owners,
    )


def _has_slack(layout: Layout) -> Flags:
    """Return which rows may absorb while their multipliers have room: scalars, and limits."""
    found = np.arange(layout.program.at.equalities) < layout.program.at.groups
    for _, role, size, count, first, _ in layout.program.groups.tolist():
        found[first + size * count :][:count] |= role == kinds.EPIGRAPH
    return found


def _absorbing_shares(layout: Layout) -> Vector:
    """Return each row's weight in the bound's linear system, as a share of its penalty."""
    program, sections = layout.program, layout.program.at
    of_norms = _NORM_SHARE if program.is_positive else 0.0
    shares = np.zeros(sections.equalities)
    shares[: sections.groups] = of_norms * (program.kinks[0] < 0)
    offsets = program.numbers.values[2 * sections.groups :][: len(program.side_rows)]
    rows, factors = program.side_rows[offsets < np.inf], program.side_factors[offsets < np.inf]
    shares[np.intersect1d(rows[factors > 0], rows[factors < 0])] = _BOX_SHARE
    for kind, role, size, count, first, _ in program.groups.tolist():
        is_norm = role == kinds.COST and kind in (kinds.NORM, kinds.NORM_INF)
        shares[first : first + size * count] = (
            _BOX_SHARE if role == kinds.BALL else of_norms * is_norm
        )
    shares[sections.squares :] = 1.0
    return shares
