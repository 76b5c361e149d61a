"""What is tried on a problem written in CVXPY, and in what order."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from leaf.admm.request import TIGHT, Request
from leaf.general.answer import NET, NOTHING, QUADRATIC, SPLITTING, Answer
from leaf.general.fallback import attempts
from leaf.general.tuning import TUNING

#: The proxes that each value of the option `prox` allows.
_ALLOWED = {
    "auto": (NET, QUADRATIC, SPLITTING),
    "exact": (QUADRATIC, SPLITTING),
    "split": (SPLITTING,),
}
#: A surrogate seldom closes a tight gap on a kinked cost, so it then gets only this many iterations
#: where splitting is cheap.
_BRIEF = 100


class Traits(NamedTuple):
    """What the plan knows of a problem."""

    #: Those that ADMM has for it. There are none if it has a cone that only Clarabel takes.
    proxes: tuple[str, ...]
    #: Whether ADMM is likely to be done before Clarabel would be.
    suits_admm: bool = True
    #: Whether it has a heavy cost that would be slow to split, and slow in Clarabel.
    is_large: bool = False
    #: Whether ADMM is likely to repay its set-up within a single solve.
    repays_at_once: bool = True


class Stage(NamedTuple):
    """A run of ADMM with this prox or, with none, of Clarabel."""

    prox: str = ""
    #: The gap that ADMM is to reach, and after how many iterations it has stalled. With no count,
    #: that is once it has done about half the work of a run of Clarabel.
    gap: float = 0.0
    patience: int | None = None
    #: Whether it goes on from the best answer, or starts from nothing whatever the last solve left.
    resumes: bool = False
    restarts: bool = False
    #: How the problem is put to Clarabel.
    attempt: attempts.Attempt | None = None
    #: Whether it runs even after an answer that is good enough, for the sake of the request's aim.
    sharpens: bool = False
    #: Whether it gives up early, as no later solve would gain from its success.
    is_hasty: bool = False

    def __str__(self) -> str:
        if self.attempt is not None:
            return f"Clarabel, {self.attempt.__name__.replace('_', ' ')}"
        manner = ", going on" * self.resumes + ", afresh" * self.restarts
        return f"ADMM, {self.prox} prox{manner}"


@dataclass(slots=True)
class History:
    """What a kept problem remembers of its solves."""

    #: The last one's answer. The ADMM that found it can start from there.
    answer: Answer = NOTHING
    #: ADMM's stalls, less a little for each success; and how many solves are still to skip it.
    stalls: float = 0.0
    skips: int = 0
    #: Whether ADMM has once answered where Clarabel could not, so that it is worth any wait.
    is_patient: bool = False
    #: Whether a stall has been put down to pinned variables, for which ADMM then gets a new start.
    has_followed_pins: bool = False
    #: Whether the next solve is the first, and likely to be the last.
    is_once: bool = False
    #: Whether the next solve has no compiled code, without which ADMM would be far too slow.
    lacks_code: bool = False

    def note_success(self, best: Answer, tried: Sequence[Answer]) -> None:
        """Take in an answer of ADMM's that has passed, and those of all the solve's stages."""
        self.answer, self.is_once = best, False
        if len(tried) > 1 and tried[-1].prox and not all(one.prox for one in tried):
            self.is_patient, self.skips = True, 0
        if self.stalls > -2:
            self.stalls -= 0.25

    def note_other_end(self, best: Answer, tried: Sequence[Answer]) -> None:
        self.answer, self.is_once = best, False
        if self.skips:
            self.skips -= 1
        elif best.is_feasible and tried[0].prox and not tried[-1].prox:
            self.stalls += 1  # an infeasible instance says nothing of ADMM
            skips = int(TUNING.skip_growth ** min(self.stalls, 10)) if self.stalls > 0 else 0
            self.skips = min(skips, TUNING.most_skips)


def plan(traits: Traits, request: Request, history: History) -> Iterator[Stage]:
    """Yield the stages in their order. Each is slower and surer than the one before.

    The solve ends at the first answer that leaves nothing to try, or at the user's limit. A stage
    is passed over if it has nothing new to offer, as when there are no far limits to let in.
    """
    allowed, target, aim = _ALLOWED[request.prox], request.target, request.aim
    proxes = () if history.lacks_code else traits.proxes
    # Going straight for the aim is quicker, but a limit might then leave no answer at all.
    is_direct = aim > 0 and not (request.is_limited or traits.is_large)

    # A `prox` asks for ADMM, and so does a limit, at which only ADMM is likely to have a plan.
    is_once = history.is_once and request.prox == "auto" and not request.is_limited
    is_wanted = traits.repays_at_once or not is_once
    if not history.skips and ((traits.suits_admm and is_wanted) or history.is_patient):
        gap = aim if is_direct else target
        for prox in proxes:
            if prox == SPLITTING:
                patience = TUNING.patience if history.is_patient else None
                yield Stage(prox, gap, patience, is_hasty=is_once)
            elif prox in allowed:
                yield Stage(prox, gap, _BRIEF if gap < TIGHT and not traits.is_large else None)
        if aim and not is_direct:
            for prox in proxes:
                yield Stage(prox, aim, resumes=True, sharpens=True)

    yield Stage(attempt=attempts.quick, sharpens=not traits.is_large)
    yield Stage(attempt=attempts.careful, sharpens=not traits.is_large)
    yield Stage(attempt=attempts.weighted, sharpens=not traits.is_large)
    yield Stage(attempt=attempts.rescaled_by_ranges)
    yield Stage(attempt=attempts.rescaled)
    yield Stage(attempt=attempts.exacting)
    yield Stage(attempt=attempts.centred_and_rescaled)
    yield Stage(attempt=attempts.centred)
    yield Stage(attempt=attempts.centred_in_own_units)

    for prox in proxes:
        if prox in allowed:
            yield Stage(prox, target, TUNING.patience if prox == SPLITTING else None, restarts=True)
