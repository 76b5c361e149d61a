"""ADMM on one Layout: its arrays, its penalties, and the pauses between compiled calls."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from leaf.admm.request import Request
from leaf.admm.state import RUNNING, new_state, relative_gap
from leaf.envelope.learned import NO_NETS
from leaf.envelope.model import Model
from leaf.general import heavy
from leaf.general.check.measuring import TOLERANCE, measure, new_measurement
from leaf.general.compiler.layout import Layout
from leaf.general.splitting import running
from leaf.general.splitting.adapting import new_adaptation
from leaf.general.splitting.bound import new_correction
from leaf.general.splitting.fitting import start_surrogates
from leaf.general.splitting.form import GeneralForm
from leaf.general.splitting.guesses import new_guesses
from leaf.general.splitting.judging import Checks, Judge
from leaf.general.splitting.margins import new_margins
from leaf.general.splitting.penalties.choosing import choose
from leaf.general.splitting.projection import new_projection
from leaf.general.splitting.proxes import new_proxes
from leaf.general.splitting.surrogates import new_surrogates
from leaf.general.tuning import TUNING
from leaf.numerics.arrays import Vector
from leaf.numerics.jit import interpreted, shielded, unchecked

#: Compiled code returns to Python after about this many operations, for Ctrl-C and the clock.
_BETWEEN_PAUSES, _BETWEEN_CLOCKS = 50_000_000, 500_000

_run = unchecked(running.run)


class Outcome(NamedTuple):
    status: int
    objective: float
    bound: float
    gap: float
    violation: float
    is_feasible: bool
    iterations: int


class Admm:
    """With a `model`, each heavy term's surrogate is its net in `nets`; and else a quadratic."""

    def __init__(
        self, layout: Layout, model: Model | None = None, nets: list[int] | None = None
    ) -> None:
        self.layout, self._model, program = layout, model, layout.program
        blocks, chunks = program.heavy.blocks, heavy.chunks(program.heavy.pieces["count"])
        projection = new_projection(layout)
        self._work = len(projection.kkt.factor) * 4 + 40 * program.at.squares
        self._work += int(chunks.sum()) * len(blocks) * 200
        columns = np.diff(projection.kkt.pattern.column_starts).astype(float)

        passes, gain, self._patience = TUNING.net_passes, 0.0, TUNING.patience
        if model is not None:
            gain = math.sqrt(model.rho)
        elif len(blocks):  # around a quadratic an iteration is cheap, and what would follow is not
            passes = min(passes + TUNING.passes_per_chunk * int(chunks.max()), TUNING.most_passes)
            self._patience *= TUNING.quadratic_patience
        self.form = GeneralForm(
            program=program,
            guesses=new_guesses(layout),
            projection=projection,
            proxes=new_proxes(program),
            margins=new_margins(program),
            adaptation=new_adaptation(layout, columns @ columns / self._work),
            surrogates=new_surrogates(blocks, nets or [], gain, passes),
            judge=Judge(
                new_measurement(layout),
                new_correction(layout),
                np.zeros(layout.variables),
                Checks(),
            ),
            tuning=TUNING,
        )
        history = TUNING.heavy_history if len(blocks) else TUNING.history
        state = shielded(new_state, program.at.squares, np.empty(0), history)
        packed = NO_NETS if model is None else model.packed
        self._loop = running.Run(self.form, state, packed, layout.successors, running.Kept())

    def solve(
        self, parameters: Vector, out: Vector, start: int, request: Request, limit: int
    ) -> Outcome:
        """Iterate, up to `limit` times, and write the best plan's outputs to `out`."""
        self.form.judge.checks.must_prove = request.prove
        is_timed = request.deadline < math.inf
        stride = max(1, (_BETWEEN_CLOCKS if is_timed else _BETWEEN_PAUSES) // self._work)
        patience = self._patience
        done, limit = 0, min(limit, patience + 100)
        while True:
            pause = min(done + stride, max(patience - 1, done + 1))
            is_last = done >= patience - 1 or (is_timed and request.is_spent(0))
            end = done + 1 if is_last else limit
            found = Outcome(*_run(self._loop, parameters, out, start, request.target, end, pause))
            done = found.iterations
            if found.status == running.UNSCALED:
                choose(self.layout, self.form, start_surrogates(self.form, self._model))
            elif found.status == running.NOT_A_NUMBER:
                raise ValueError("a parameter of the problem is NaN")
            elif found.status != RUNNING or done >= end:
                return found
            else:
                start = running.RESUME

    @np.errstate(all="ignore")
    def mended(self, mend: Callable[[Vector], None], out: Vector, found: Outcome) -> Outcome:
        """Return the outcome of the best plan after `mend`, if that has made it feasible."""
        measured = self.form.judge.measured
        measured.plan[:] = self.form.judge.best
        mend(measured.plan)
        measure(self.layout.program, measured, True)
        now = measured.found
        if not now.excess <= TOLERANCE:
            return found
        out[:] = self.layout.outputs(measured.plan)
        gap = interpreted(relative_gap)(now.cost, found.bound, now.floor)
        return found._replace(
            objective=now.cost, gap=gap, violation=now.violation, is_feasible=True
        )
