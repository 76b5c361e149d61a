"""Minimum-volume ellipsoid: minimise -log det P over p = svec(P), with slacks s = H p <= 1.

svec scales the off-diagonals by sqrt 2, which makes it an isometry. The points are whitened and
scaled into the unit ball; a free centre adds a constant coordinate (Khachiyan's lift). The merged
loop constrains only a working set of points, and swaps in those that it leaves outside.
"""

import math
from typing import NamedTuple

import numpy as np

from leaf.admm import state as at
from leaf.admm.state import Score, State
from leaf.envelope.learned import block_prox
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Indices, Matrix, Singles, Vector
from leaf.numerics.jit import allocating, inlined, kernel, part
from leaf.numerics.symmetric import ROOT_2, is_definite, lift_spectrum, make_semidefinite, unpack
from leaf.problems.mvee import ellipsoid

_MERGED_WEIGHT, _PAPER_WEIGHT = 3.0, 1.5
#: Iterations between looks for points that the working set leaves outside.
_SWAP_EVERY = 6


@part
class MveeData(NamedTuple):
    """`cloud` and `frame` as `ellipsoid.whiten` leaves them."""

    cloud: Matrix
    frame: Matrix
    free: bool

    @allocating
    def setup(self, rho: float, target: float, merged: bool) -> "MveeForm":
        d, count = self.frame.shape[1], self.cloud.shape[1]
        k = d + self.free
        unknowns = k * (k + 1) // 2
        kept = min(count, (3 * unknowns // 2 + 8) // 8 * 8) if merged else count
        form = MveeForm(
            self.cloud,
            self.frame,
            self.free,
            rho,
            _MERGED_WEIGHT if merged else _PAPER_WEIGHT,
            np.empty(kept, np.int64),
            np.empty((unknowns, kept)),
            np.empty((2 * unknowns, unknowns)),
            np.empty((2 * k, k)),
            np.empty(2 * count + unknowns + d * (d + 1)),
        )
        _choose_farthest(self.cloud[d:], form.members, form.work)
        refactor(form)
        return form


@part
class MveeForm(NamedTuple):
    cloud: Matrix
    frame: Matrix
    free: bool
    rho: float
    weight: float
    members: Indices
    lifted: Matrix  # weight * svec(x x') of each member, as columns
    inverse: Matrix  # (I + H'H)^-1, then work space for its factor
    square: Matrix
    work: Vector

    @inlined
    def sizes(self) -> tuple[int, int]:
        d = self.frame.shape[1]
        return len(self.lifted) + len(self.members), d * (d + 1)

    @inlined
    def start(self, q: Vector) -> None:
        """Start from the unit ball, which encloses every point."""
        unknowns, k = len(self.lifted), self.square.shape[1]
        la.fill(q, 0.0)
        for i in range(k):
            q[i * (i + 3) // 2] = 1.0
        la.add_transposed(self.lifted, q, q[unknowns:])

    @inlined
    def prox(self, nets: Singles, learned: bool, q: Vector, z: Vector, scratch: Singles) -> None:
        unknowns = len(self.lifted)
        if learned:
            block_prox(nets, 0, q, z, scratch)
        else:
            lift_spectrum(q, 1.0 / self.rho, self.square, z)
        la.copy(q[unknowns:], z[unknowns:])

    @inlined
    def clip(self, z: Vector) -> None:
        slack = z[len(self.lifted) :]
        for i in range(len(slack)):
            slack[i] = self.weight if slack[i] > self.weight else slack[i]

    @inlined
    def confine(self, z: Vector) -> None:
        self.clip(z)
        make_semidefinite(z, self.square)

    @inlined
    def project(self, v: Vector) -> None:
        """Project (p, s) onto s = H p, through the small matrix I + H'H."""
        unknowns = len(self.lifted)
        p, slack, right = v[:unknowns], v[unknowns:], self.work[:unknowns]
        la.matvec(self.lifted, slack, right)
        la.add_multiple(1.0, p, right)
        la.matvec(self.inverse[:unknowns], right, p)
        la.fill(slack, 0.0)
        la.add_transposed(self.lifted, p, slack)

    @inlined
    def repair(self, v: Vector, out: Vector) -> None:
        unpack(v, self.square)
        ellipsoid.enclose(self.cloud, self.frame, self.square, self.work, out)

    @inlined
    def certify(self, state: State, residual: float, target: float, forced: bool) -> None:
        if forced or residual < target:
            _certify(self, state.q, state.z, state.v, target, forced, state.best, state.score[0])

    @inlined
    def retune(self, state: State, residual: float, target: float) -> bool:
        if len(self.members) == self.cloud.shape[1] or state.score[0].iterations % _SWAP_EVERY:
            return False
        return _swap_outliers_in(self, state.q, state.z, state.v)


@kernel
def _choose_farthest(points: Matrix, members: Indices, work: Vector) -> None:
    count, kept = points.shape[1], len(members)
    threshold = -1.0
    if kept < count:
        radii = work[:count]
        la.fill(radii, 0.0)
        for row in range(len(points)):
            for j in range(count):
                radii[j] += points[row, j] ** 2
        threshold, high = 0.0, 1.001
        for _ in range(40):
            middle, above = 0.5 * (threshold + high), 0
            for j in range(count):
                above += radii[j] >= middle
            threshold, high = (middle, high) if above >= kept else (threshold, middle)
            if above == kept:
                break
    found = 0
    for j in range(count):
        if found < kept and (kept == count or work[j] >= threshold):
            members[found] = j
            found += 1


@kernel
def refactor(form: MveeForm) -> None:
    """Rebuild H and (I + H'H)^-1 for the current members."""
    points, lifted = form.cloud[form.frame.shape[1] :], form.lifted
    unknowns, row = len(lifted), 0
    for i in range(len(points)):
        for j in range(i + 1):
            scale = form.weight * (1.0 if i == j else ROOT_2)
            for slot in range(len(form.members)):
                member = np.uint64(form.members[slot])
                lifted[row, slot] = scale * points[i, member] * points[j, member]
            row += 1
    factor = form.inverse[unknowns:]
    la.identity_plus_gram(lifted, factor)
    la.cholesky(factor, unknowns)
    for i in range(unknowns):
        la.fill(form.inverse[i], 0.0)
        form.inverse[i, i] = 1.0
        la.cholesky_solve(factor, form.inverse[i])


@kernel
def _certify(
    form: MveeForm,
    q: Vector,
    z: Vector,
    v: Vector,
    target: float,
    forced: bool,
    best: Vector,
    score: Score,
) -> None:
    """Bound J* by log det(d sum u x x'), with u the normalised multipliers; then repair v."""
    d, k, unknowns = form.frame.shape[1], form.square.shape[1], len(form.lifted)
    kept, square = len(form.members), form.square
    weights, moments = form.work[:kept], form.work[kept:]
    for i in range(kept):
        weights[i] = max(q[unknowns + i] - z[unknowns + i], 0.0)
    mass = form.weight * la.total(weights)
    la.matvec(form.lifted, weights, moments)
    units = form.frame[d + 1, 0]
    if not score.bound > -math.inf:
        score.bound = ellipsoid.uniform_bound(form.frame)
    if is_definite(moments, square) and ellipsoid.is_well_conditioned(square, mass):
        bound = la.log_det(square, k) - k * math.log(mass) + d * math.log(d) + units
        score.bound = max(score.bound, bound)

    # The lifted ellipsoid's own gap is never below that of its slice, and costs less to find.
    promising = False
    if is_definite(v, square):
        reach = la.largest(v[unknowns:]) / form.weight
        estimate = k * math.log(reach / k) + d * math.log(d) - la.log_det(square, k) + units
        promising = estimate - score.bound <= target
    if promising or forced:
        candidate = form.work[len(form.work) - len(best) :]
        unpack(v, square)
        objective, violation = ellipsoid.enclose(
            form.cloud, form.frame, square, form.work, candidate
        )
        if violation <= at.FEASIBILITY and not objective >= score.objective:
            la.copy(candidate, best)
            score.objective, score.violation, score.is_feasible = objective, violation, True
    if score.is_feasible:
        score.gap = math.expm1(abs(score.objective - score.bound))


@kernel
def _swap_outliers_in(form: MveeForm, q: Vector, z: Vector, v: Vector) -> bool:
    """Trade members deep inside the current ellipsoid for points outside it."""
    points, members, unknowns = form.cloud[form.frame.shape[1] :], form.members, len(form.lifted)
    count, k = points.shape[1], len(points)
    levels, slack = form.work[:count], v[unknowns:]
    unpack(v, form.square)
    ellipsoid.levels(points, form.square[:k], form.work[count:], levels)
    reach = la.largest(slack) / form.weight
    for slot in range(len(members)):
        levels[members[slot]] = -math.inf
    swapped = False
    for _ in range(k):
        top = la.largest(levels)
        if not top > reach + 1e-12:
            break
        outlier, deepest, depth = 0, -1, math.inf
        while levels[outlier] != top:
            outlier += 1
        for slot in range(len(members)):
            weight = q[unknowns + slot] - z[unknowns + slot]
            # A slack's value orders the idle members; a multiplier, those that are in use.
            rank = slack[slot] if weight <= 0 else 1e6 * (1.0 + weight)
            if rank < depth:
                deepest, depth = slot, rank
        if deepest < 0:
            break
        members[deepest], swapped = outlier, True
        slack[deepest] = z[unknowns + deepest] = form.weight
        q[unknowns + deepest] = form.weight * (1.0 + 1e-9 + (top - reach) / top)
        ellipsoid.hide_neighbours(points, outlier, form.work[count:], levels)
    if swapped:
        refactor(form)
    return swapped
