"""How hard Clarabel is to try, and the least effort that has served a kept problem."""

from typing import NamedTuple

from leaf.admm.request import Request


class Effort(NamedTuple):
    """Clarabel's tolerances, whether it refines its steps, and whether it scales the problem."""

    gap: float
    feasibility: float
    refines: bool
    #: The cost is multiplied by this, as Clarabel's tolerance for small multipliers is absolute.
    weight: float = 1.0
    equilibrates: bool = True


CAREFUL, EXACTING = Effort(1e-9, 1e-9, True), Effort(1e-12, 1e-12, True)
#: The rungs of a quick run: Clarabel's gap as a share of ours, and its tolerance of feasibility.
#: The check corrects the multipliers, and so may prove a smaller gap than Clarabel's own.
_RUNGS = (3.0, 1e-5), (1.0, 1e-6), (0.3, 1e-6), (0.1, 1e-7), (1e-2, 1e-8), (1e-4, 1e-9)
_USUAL, _TOP = 2, len(_RUNGS) - 1
#: No run reaches a gap below this without refinement.
_FINEST = 1e-10
#: After this many successes the next lower rung is tried. Each failure makes the wait longer.
_FIRST_WAIT, _WAIT_GROWTH = 4, 4
#: This many runs go each way, to find whether Clarabel's own scaling saves iterations.
_TRIALS = 3


class Ladder:
    """It learns from the quick runs of one problem. None of this can make a status wrong."""

    def __init__(self, is_tight: bool) -> None:
        #: Above the top, a quick run has failed even there.
        self._rung, self._start = _TOP, _TOP if is_tight else _USUAL
        self._successes, self._wait = 0, _FIRST_WAIT
        #: The iterations of the first runs after the very first, with scaling and without, in turn.
        self._trials: list[float] | None = None

    @property
    def is_at_top(self) -> bool:
        return self._rung == _TOP

    def effort(self, request: Request) -> Effort | None:
        """Return None while only a careful run will do."""
        if request.target < _FINEST:
            return None
        if self._rung > _TOP:
            self._climb_down_in_time()
            return None
        share, feasibility = _RUNGS[self._rung]
        # A gap that is only aimed at gets no more digits than a careful run would give it.
        gap = max(share * request.aim, CAREFUL.gap) if request.aim else share * request.target
        return Effort(min(gap, 0.1), feasibility, False, 1.0, self._equilibrates())

    def _equilibrates(self) -> bool:
        trials = self._trials or []
        if len(trials) < 2 * _TRIALS:
            return len(trials) % 2 == 0
        return sum(trials[::2]) <= sum(trials[1::2])

    def note(self, iterations: int, is_enough: bool, is_as_aimed: bool) -> None:
        """Take in a quick run, whose answer may be good enough and yet miss the aim."""
        if self._trials is None:
            self._trials, self._rung = [], self._start
            return
        if is_trial := len(self._trials) < 2 * _TRIALS:
            is_scaled = self._equilibrates()
            self._trials.append(iterations)
            if not (is_enough or is_scaled):
                self._trials = [0.0] * (2 * _TRIALS)
                return
        if is_as_aimed and not is_trial:
            self._climb_down_in_time()
        elif not is_as_aimed:
            self._rung = min(self._rung + 1, _TOP if is_enough else _TOP + 1)
            self._successes, self._wait = 0, self._wait * _WAIT_GROWTH

    def _climb_down_in_time(self) -> None:
        self._successes += 1
        if self._successes >= self._wait:
            self._rung, self._successes = max(self._rung - 1, 0), 0
