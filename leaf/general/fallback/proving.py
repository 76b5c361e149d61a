"""Put Clarabel's reply before the check, with its multipliers corrected if need be."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from leaf.admm.request import Request
from leaf.general.answer import Answer, merit
from leaf.general.check import verdict
from leaf.general.check.bound import RESIDUAL, Dual, Proof, least_cost, new_dual
from leaf.general.check.cones import check_cone_bound
from leaf.general.check.domains import check_whole_point, rooms
from leaf.general.check.point import new_point
from leaf.general.check.translation import take_users_findings
from leaf.general.compiler.affine import ONE
from leaf.general.compiler.layout import Layout
from leaf.general.correction.cones import move_inside
from leaf.general.correction.domains import new_domains
from leaf.general.correction.steps import Correction, new_correction
from leaf.general.correction.weighting import correct_by_rooms, restore_and_check
from leaf.general.fallback.calls import Call, Reply
from leaf.general.fallback.units import NO_LIMIT, natural_units, origin
from leaf.general.linear.assembly import new_kkt
from leaf.general.linear.ordering import TooDenseError, find_ordering
from leaf.general.tuning import TUNING
from leaf.numerics.arrays import Vector
from leaf.numerics.jit import interpreted, is_interpreting
from leaf.result import Status

#: Our own test, for tiny units: a row may miss by this share of its terms, plus the next share of
#: how far it may typically move.
_OF_TERMS, _OF_SIZE = 1e-7, 1e-9
#: With no bound, the optimum is taken to be this many times as far away as the plan is large.
_FURTHER = 3.0
#: A slope above this share of its terms is unbalanced, and is followed further: as far as would
#: exhaust a logarithm in floating point.
_UNBALANCED, _FURTHEST = 1e-4, 1e3
#: For each weighting of the correction: a multiplier that is a billionth of this multiple of its
#: usual size is taken for noise, and made 0. Only exact zeros balance a direction that costs
#: nothing.
_NOISE = 0.0, 1e-6, 1e-3, 1.0, 10.0, 1e3
#: A cone's multipliers go this many times as far as they must, to leave the next correction room.
_OVERSHOOT = 4.0
#: A point is put this share of an edge's terms inside it, as CVXPY rounds those in its own order.
_INSIDE = 1e-15
_nominate, _gap = interpreted(verdict.nominate), interpreted(verdict.gap)
_least_cost = interpreted(least_cost)


class Prover:
    def __init__(self, layout: Layout) -> None:
        self.layout, program = layout, layout.program
        self.point, self.dual = new_point(program), new_dual(program)
        self._domains = new_domains(layout)
        #: Evaluates the user's problem at a flat solution, where the Program only stands in for it.
        self.evaluate: Callable[[Vector, bool], Any] | None = None
        self._least_rooms, self._candidate = np.zeros(program.at.equalities), verdict.Candidate()
        #: The weightings in their order. Of the first two, the one that served last goes first.
        self._attempts = list(range(len(_NOISE)))
        is_loaded = getattr(correct_by_rooms, "overloads", True) or is_interpreting()
        if not is_loaded and self._correction:
            # Load the code now, and not in the middle of a later solve.
            correct_by_rooms(program, self._correction, self._least_rooms, self.point, self.dual, 0)

    @functools.cached_property
    def _correction(self) -> Correction | None:
        try:
            kkt = new_kkt(self.layout, find_ordering(self.layout, is_hasty=True))
        except TooDenseError:
            return None
        return new_correction(self.layout.program, kkt, self._domains)

    def take_point(self, x: Vector) -> None:
        """Check the point, after a nudge into any domain that it has all but reached."""
        layout, point = self.layout, self.point
        point.x[:] = x
        check_whole_point(layout, point)
        if layout.edges is None:
            return
        rows, columns, parameters, coefficients = layout.edges.where(layout.edges.columns != ONE)
        entries = coefficients * layout.program.parameters[parameters]
        for overshoot in 1.0, 2.0, 8.0, 64.0:  # a bound or another edge may undo part of a step
            room, terms = rooms(layout, point.x)
            if (shortfalls := np.fmax(_INSIDE * terms - room, 0.0)).max(initial=0) == 0:
                return
            lengths = np.bincount(rows, entries**2, len(room))
            steps = np.where(lengths > 0, overshoot * shortfalls / lengths, 0.0)
            point.x[:] += np.bincount(columns, entries * steps[rows], len(x))
            check_whole_point(layout, point)

    def proofs(self, y: Vector, far: float, sizes: Vector) -> Iterator[Dual]:
        """Yield the multipliers as the check finds them: as they are, and after each correction."""
        program, point, dual, cones = self.layout.program, self.point, self.dual, self.layout.cones
        dual.y[:], dual.tangent[:], dual.heavy.share = y, point.x, 1.0
        self._domains.far.beyond = far
        move_inside(cones, dual.y)
        restore_and_check(program, self._domains, point, dual)
        check_cone_bound(cones, dual)
        yield dual
        if (correction := self._correction) is None:
            return
        # A multiplier near 0 may grow by what costs a small share of the whole. One that a step
        # has pushed to 0 is wanted on the other side, and stays where it is.
        scalars = slice(program.at.groups)
        lengths = (point.terms + sizes)[:-1]
        usual = np.where(lengths > 0, point.found.magnitude / lengths, 0.0)
        has_bound = False
        for attempt in self._attempts.copy():
            share = TUNING.least_room * TUNING.room_growth**attempt
            self._least_rooms[scalars] = share * usual[scalars] * (dual.y[scalars] != 0)
            correction.largest[:] = _NOISE[attempt] * usual
            correct_by_rooms(
                program, correction, self._least_rooms, point, dual, TUNING.fallback_corrections
            )
            if move_inside(cones, dual.y, _OVERSHOOT, keeps_first=attempt % 2 == 0):
                restore_and_check(program, self._domains, point, dual)
            check_cone_bound(cones, dual)
            if dual.proof.bound > -math.inf and not has_bound and attempt < 2:
                self._attempts[:2] = attempt, 1 - attempt
            has_bound |= dual.proof.bound > -math.inf
            yield dual

    def _doubt(self, residual: Vector, terms: Vector, units: Callable[[], Vector]) -> float:
        """Return what a residual may take off the cost, where the check has found no bound.

        A variable may cross all of its range. Where it has none, its reach is guessed, unless it
        has a price that nothing balances: the cost may then fall for ever.
        """
        program, slopes, sizes = self.layout.program, np.abs(residual), np.abs(self.point.x)
        limits = np.where(residual > 0, program.lower, program.upper)
        ranges, reach = np.abs(self.point.x - limits), _FURTHER * np.maximum(sizes, sizes.mean())
        if (is_unbalanced := slopes > _UNBALANCED * terms).any():
            reach = np.maximum(reach, is_unbalanced * _FURTHEST * np.maximum(sizes, units()))
            linear = self.layout.rows[program.at.objective : program.at.objective + 1]
            prices = np.bincount(linear.indices, np.abs(linear.data), len(slopes))
            reach[is_unbalanced & (prices > 0) & (slopes > 0.01 * prices)] = math.inf
        is_excused = (slopes <= RESIDUAL * terms) & (reach < ranges)  # as rounding is in the check
        return float(slopes @ np.where((ranges < NO_LIMIT / 2) & ~is_excused, ranges, reach))

    def judge(
        self,
        reply: Reply,
        call: Call,
        sizes: Vector,
        request: Request,
        is_boxed: Callable[[], bool],
    ) -> Answer:
        """`sizes` is how far each row, and last the linear cost, may typically move."""
        point, found, target = self.point, self.point.found, request.target
        self.take_point(reply.x)
        y, outputs = call.conic.row_duals(reply.z, point.values), self.layout.outputs(point.x)
        if self.evaluate is not None:
            take_users_findings(found, functools.partial(self.evaluate, outputs))
        answer = Answer(
            None,
            reply.iterations,
            self.layout,
            point.x.copy(),
            outputs,
            y,
            found.is_feasible,
            found.cost,
            violation=found.violation,
        )
        if not found.is_feasible:
            return answer
        own_floor = max(1e-6 * max(found.magnitude, sizes[-1]), 1e-8 * found.sensitivity, 1e-300)
        allowed = _OF_TERMS * point.terms + _OF_SIZE * sizes
        for cone in self.layout.cones:  # each has one miss, which all its rows show
            allowed[cone.rows] = allowed[cone.rows].max(axis=0)
        is_near = bool((point.misses <= allowed).all())

        def verdict_on(bound: float, status: Status) -> Answer:
            """The check's floor decides the status, and our own whether it is sure."""
            if bound == -math.inf:
                return answer
            candidate, gap_abs = self._candidate, request.gap_abs
            is_strict = _gap(candidate, bound, target, gap_abs, own_floor) <= target
            passes = is_strict or _gap(candidate, bound, target, gap_abs, math.inf) <= target
            gap = _gap(candidate, bound, target, 0.0, own_floor if is_strict else math.inf)
            if status is Status.CONVERGED:
                bound, gap = -math.inf, math.inf
            passed, is_sure = status if passes else None, is_strict and is_near
            return answer._replace(status=passed, bound=bound, gap=gap, is_sure=is_sure)

        def by_estimate(unproved: tuple[Proof, Vector, Vector]) -> Answer:
            proof, residual, terms = unproved
            _nominate(found, proof, self._candidate)
            least = proof.lagrangian - self._doubt(residual, terms, units)
            if not self.layout.is_exact:  # the root of a matrix may overstate its cost a little
                least = found.cost - abs(found.cost - least)
            return verdict_on(least, Status.CONVERGED)

        units = functools.cache(lambda: natural_units(self.layout, origin(self.layout), NO_LIMIT))
        verdicts, unproved, is_solved = [], [], reply.status in ("Solved", "AlmostSolved")
        for corrections, dual in enumerate(self.proofs(y, call.far, sizes)):
            _nominate(found, dual.proof, self._candidate)
            bound = max(dual.proof.bound, float(_least_cost(self.layout.program)))
            verdicts.append(last := verdict_on(bound, Status.SOLVED))
            if last.status and (corrections or not 0 < request.aim < last.gap):
                return max(verdicts, key=merit)
            proof = Proof(bound, dual.proof.lagrangian, dual.proof.price)
            unproved.append((proof, dual.residual.copy(), dual.terms.copy()))
            # With cones, the further corrections are slow, and seldom find what the first has not.
            if corrections == 1 and self.layout.cones and is_solved and not request.prove:
                for guess in map(by_estimate, unproved):
                    if guess.is_enough(request) and not is_boxed():
                        return max(*verdicts, guess, key=merit)
        return max([*verdicts, *map(by_estimate, unproved * is_solved)], key=merit)
