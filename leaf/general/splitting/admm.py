"""ADMM on one Layout: its arrays, its penalties, and the pauses between compiled calls."""

import math
import time

import numpy as np

from leaf.admm import merged
from leaf.admm.request import Request
from leaf.admm.state import RUNNING, SOLVED, new_state
from leaf.envelope.learned import NO_NETS
from leaf.envelope.model import Model
from leaf.general import heavy
from leaf.general.answer import NET, QUADRATIC, SPLITTING, Answer
from leaf.general.compiler.layout import Layout
from leaf.general.linear.ordering import Ordering, TooDenseError, as_clarabel_would, find_ordering
from leaf.general.program import Program
from leaf.general.splitting import running
from leaf.general.splitting.adapting import new_adaptation
from leaf.general.splitting.bounding import new_bounding
from leaf.general.splitting.fitting import start_surrogates
from leaf.general.splitting.form import GeneralForm
from leaf.general.splitting.guesses import new_guesses
from leaf.general.splitting.judging import new_judge
from leaf.general.splitting.levels import new_levels
from leaf.general.splitting.margins import new_margins
from leaf.general.splitting.penalties.choosing import choose
from leaf.general.splitting.projection import new_projection
from leaf.general.splitting.proposing import new_proposer
from leaf.general.splitting.proxes import new_proxes
from leaf.general.splitting.shortcut import new_shortcut
from leaf.general.splitting.starting import NOT_A_NUMBER, RESUME, UNRELATED, UNSCALED, Kept, Run
from leaf.general.splitting.surrogates import new_surrogates
from leaf.general.splitting.work import count_work, of_clarabel, of_groups
from leaf.general.tuning import TUNING, Tuning
from leaf.numerics.arrays import Vector
from leaf.numerics.jit import shielded, unchecked
from leaf.result import Status

#: Compiled code returns to Python after about this many cycles, for Ctrl-C and the clock.
_BETWEEN_PAUSES, _BETWEEN_CLOCKS = 50_000_000, 500_000

#: Set-up may overrun a time limit by this much, so that a small problem always gets a plan.
GRACE_S = 0.1
#: The least time that set-up takes for each multiplication of a factor.
_LEAST_SECONDS = 1e-9

#: ADMM is not worth setting up for fewer iterations than this.
_FEW = 60
_LARGE_LINEAR = 10_000
#: A run of Clarabel with this much work takes several times as long as the Python of our set-up.
_LONG_RUN = 25e6

_SOLVED = Status.SOLVED  # looking up an enum's member is slow
_NO_GUIDE = new_proposer(None)
#: What a warm solve returns, at once, where a guide should start it instead.
JUMPED = Answer(None, 0)
_run = unchecked(running.run)


class Admm:
    """With a `model`, each heavy term's surrogate is its net in `nets`; and else a quadratic."""

    def __init__(
        self,
        layout: Layout,
        model: Model | None,
        nets: list[int] | None,
        deadline: float = math.inf,
        tuning: Tuning = TUNING,
    ) -> None:
        """Raises TooDenseError if Clarabel would be quicker, and TimeoutError if time is short."""
        self.layout, self._model, program = layout, model, layout.program
        blocks, chunks = program.heavy.blocks, heavy.chunks(program.heavy.pieces["count"])
        ordering = _affordable(find_ordering(layout), deadline)
        projection = new_projection(layout, ordering)
        shortcut = new_shortcut(projection)
        self.work = work = count_work(program, projection, shortcut)
        passes, gain = TUNING.net_passes, 0.0
        self._prox = NET if model is not None else QUADRATIC if len(blocks) else SPLITTING
        #: After how many iterations it has stalled.
        self.patience = TUNING.patience
        if model is not None:
            gain = math.sqrt(model.rho)
        elif len(blocks):  # around a quadratic an iteration is cheap, and what would follow is not
            passes = min(passes + TUNING.passes_per_chunk * int(chunks.max()), TUNING.most_passes)
            self.patience *= TUNING.quadratic_patience
        else:
            budget = TUNING.budget * of_clarabel(program, as_clarabel_would(layout, ordering))
            self.patience = min(max(int(budget / work.with_adapting()), _FEW), self.patience)
        self.form = GeneralForm(
            program=program,
            guesses=new_guesses(layout),
            projection=projection,
            shortcut=shortcut,
            levels=new_levels(program),
            proxes=new_proxes(program),
            margins=new_margins(program),
            adaptation=new_adaptation(layout, work.factorisation / work.first_iteration),
            surrogates=new_surrogates(blocks, nets or [], gain, passes),
            judge=new_judge(program, new_bounding(layout)),
            tuning=tuning,
        )
        history = TUNING.heavy_history if len(blocks) else TUNING.history
        state = shielded(new_state, program.at.squares, np.empty(0), history)
        packed = NO_NETS if model is None else model.packed
        iterate = np.zeros(program.at.squares), np.zeros(program.at.squares)
        rows = np.arange(program.at.squares), layout.successors
        self.loop = Run(self.form, state, packed, *rows, *iterate, Kept(), _NO_GUIDE)
        self._size = len(program.rows.starts) - 1 - program.at.outputs
        #: The rows that the penalties take to be pinned. They are looked for only after a stall.
        self._pinned = np.zeros(0, np.int64)
        self._usual_call = self._next_call(None, math.inf, 0, None)

    def solve(
        self,
        parameters: Vector,
        start: int,
        request: Request,
        limit: int,
        patience: int | None = None,
    ) -> Answer:
        """Iterate, up to `limit` times, and return the best plan, or raise TimeoutError."""
        out, done = np.empty(self._size), 0
        end, pause = self._usual_call
        if limit < end or request.deadline < math.inf or patience:
            end, pause = self._next_call(request, limit, 0, patience)
        while True:
            status, objective, bound, gap, violation, is_feasible, done = _run(
                self.loop, parameters, out, start, request.target, request.gap_abs, end, pause
            )
            if status == UNSCALED:
                of_heavy = start_surrogates(self.form, self._model)
                choose(self.layout, self.form, of_heavy, self._pinned, request.deadline + GRACE_S)
            elif status == NOT_A_NUMBER:
                raise ValueError("a parameter of the problem is NaN")
            elif status == UNRELATED:
                return JUMPED
            elif status == RUNNING and done < end:
                start = RESUME
            else:
                break
            end, pause = self._next_call(request, limit, done, patience)
        verdict, judge = _SOLVED if status == SOLVED else None, self.form.judge
        fields = (
            verdict,
            done,
            self.layout,
            judge.best,
            out,
            judge.dual.y,
            is_feasible,
            objective,
            bound,
            gap,
            violation,
            True,
            self._prox,
        )
        return tuple.__new__(Answer, fields)  # in half the time

    def follow_pins(self) -> bool:
        """Say whether other rows are pinned now. If so, the next solve chooses penalties anew."""
        scalars, before = self.layout.program.scalars, self._pinned
        self._pinned = np.flatnonzero(scalars.lower == scalars.upper)
        if is_changed := not np.array_equal(self._pinned, before):
            self.form.guesses.choice.count = self.loop.kept.choice = 0
        return is_changed

    def _next_call(
        self, request: Request | None, limit: float, done: int, patience: int | None
    ) -> tuple[int, int]:
        """Return the iteration at which the loop is to end, and that at which it is to pause."""
        patience = patience or self.patience
        is_timed = request is not None and request.deadline < math.inf
        stride = max(1, (_BETWEEN_CLOCKS if is_timed else _BETWEEN_PAUSES) // self.work.iteration)
        pause = min(done + stride, max(patience - 1, done + 1))
        if done >= patience - 1 or (request and request.is_spent(0)):
            return done + 1, pause
        # Only a limit of the user's own is worth a check at each of the last iterations.
        return int(min(limit, patience + merged.CLOSING)), pause


def is_worth_trying(program: Program) -> bool:
    """It is not if a few iterations' proxes alone would outlast Clarabel.

    Nor is it for a large linear program with no parameters: ADMM seldom finishes one, and there is
    no later solve to repay its set-up.
    """
    is_large = len(program.rows.columns) > _LARGE_LINEAR
    if is_large and len(program.parameters) == 1 and _is_linear(program):
        return False
    return _FEW * of_groups(program) < TUNING.budget * of_clarabel(program)


def repays_at_once(program: Program) -> bool:
    """Return whether the set-up is a small stake beside a run of Clarabel, and is likely to win."""
    of_factors = 5 * len(program.quadratic.columns) ** 1.5  # as if P were one dense block
    return of_clarabel(program) + of_factors > _LONG_RUN and not _is_linear(program)


def _is_linear(program: Program) -> bool:
    is_curved = program.at.groups < program.at.equalities or len(program.quadratic.columns)
    return not (is_curved or program.kinks.high.any())


def _affordable(ordering: Ordering, deadline: float) -> Ordering:
    work, least = ordering.chosen.operations, ordering.free.operations
    if work > min(TUNING.most_work * least + TUNING.little_work, TUNING.greatest_work):
        raise TooDenseError
    if time.perf_counter() + work * _LEAST_SECONDS > deadline + GRACE_S:
        raise TimeoutError
    return ordering
