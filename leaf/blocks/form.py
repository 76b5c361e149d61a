"""A sum of block costs with A z = b and bounds, and the roll-out that repairs an MPC plan.

A coupled cost's prox does not commute with clipping, so each bounded variable gets a copy that
carries the bound and no cost. An iterate is the blocks (a row for each coordinate, a column for
each block), then any variables without a cost, then the copies.
"""

import math
from typing import NamedTuple

from leaf.admm import state as at
from leaf.admm.state import State
from leaf.envelope.learned_sets import set_prox
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Indices, Matrix, Singles, Vector
from leaf.numerics.bands import HEIGHT, Bands, band_dot, subtract_band
from leaf.numerics.jit import inlined, kernel, part
from leaf.numerics.vecmath import clamp


@part
class BlockForm(NamedTuple):
    groups: Indices  # rows of (net, first variable, block size, block count)
    bounded: Indices
    weight: float  # a copy is its variable times this
    bounds: Matrix
    matrix: Bands
    #: L - I, where A D^-1 A' = L diag(1 / pivots) L'. No row refers to its own band.
    factor: Bands
    pivots: Vector
    right: Vector
    #: The stopping residual, and the least size of an iterate that it is relative to.
    stop: Vector
    work: Vector
    singles: Singles

    @inlined
    def start(self, q: Vector) -> None:
        la.fill(q, 0.0)

    @inlined
    def prox(self, nets: Singles, learned: bool, q: Vector, z: Vector, scratch: Singles) -> None:
        la.copy(q, z)
        for group in range(len(self.groups)):
            first, size = self.groups[group, 1], self.groups[group, 2] * self.groups[group, 3]
            set_prox(nets, self.groups[group, 0], z[first : first + size], self.singles)

    @inlined
    def clip(self, z: Vector) -> None:
        copies, lower, upper = z[len(z) - len(self.bounded) :], self.bounds[0], self.bounds[1]
        for i in range(len(copies)):
            copies[i] = clamp(copies[i], lower[i], upper[i])

    @inlined
    def project(self, v: Vector) -> None:
        _project(
            self.bounded,
            self.weight,
            self.matrix,
            self.factor,
            self.pivots,
            self.right,
            v,
            self.work,
        )

    @inlined
    def certify(self, state: State, residual: float, target: float, forced: bool) -> None:
        """There is no bound, so test the residual: in the 1-norm, as each block's error adds."""
        z, v = state.z, state.v
        difference = size = 0.0
        for i in range(len(v)):
            difference += abs(v[i] - z[i])
            size += abs(v[i])
        relative = difference / max(size, self.stop[1])
        if relative < state.score[at.VIOLATION]:
            la.copy(v, state.best)
            state.score[at.VIOLATION] = relative
        if relative <= self.stop[0]:
            state.score[at.STATUS] = at.CONVERGED

    @inlined
    def retune(self, state: State, residual: float, target: float) -> bool:
        return False


@kernel
def _project(
    bounded: Indices,
    weight: float,
    matrix: Bands,
    factor: Bands,
    pivots: Vector,
    right: Vector,
    v: Vector,
    work: Vector,
) -> None:
    """Project onto A z = b and copy = weight z. Eliminating the copies weights z by D."""
    bands, n = len(right) // HEIGHT, len(v) - len(bounded)
    copies, multipliers, share = v[n:], work, 1.0 / (1.0 + weight**2)
    for i in range(len(bounded)):
        v[bounded[i]] = copies[i] = share * (v[bounded[i]] + weight * copies[i])
    for band in range(bands):
        image, known = band_dot(matrix, band, v), band_dot(factor, band, multipliers)
        for i in range(HEIGHT):
            multipliers[HEIGHT * band + i] = image[i] - right[HEIGHT * band + i] - known[i]
    for row in range(len(pivots)):
        multipliers[row] *= pivots[row]
    for band in range(bands - 1, -1, -1):
        own = multipliers[HEIGHT * band :]
        factors = own[0], own[1], own[2], own[3]
        subtract_band(factor, band, factors, multipliers)
        subtract_band(matrix, band, factors, v)
    for i in range(len(bounded)):
        v[bounded[i]] = copies[i] + share * (v[bounded[i]] - copies[i])
        copies[i] = weight * v[bounded[i]]


@kernel
def roll_out(
    plant: Matrix, gain: Matrix, x0: Vector, lower: Vector, upper: Vector, z: Vector, work: Vector
) -> tuple[float, float]:
    """Turn a plan z = (x0, u0, x1, ...) into a true trajectory of plant = [A B], in place.

    Feedback on the deviation from the plan keeps an unstable plant from amplifying rounding.
    Returns the state bounds' violation, and the deviation relative to the plan.
    """
    nx, width = plant.shape
    violation = deviation = size = 0.0
    for start in range(0, len(z), width):
        x = z[start : start + nx]
        for i in range(nx):
            true = la.dot(plant[i], z[start - width :]) if start else x0[i]
            work[i] = true - x[i]
            deviation, size, x[i] = deviation + abs(work[i]), size + abs(x[i]), true
            violation = max(violation, max(lower[start + i] - true, true - upper[start + i]))
        for i in range(start + nx, min(start + width, len(z))):
            z[i] = clamp(z[i] - la.dot(gain[i - start - nx], work), lower[i], upper[i])
    return violation, deviation / (size + 1e-300) if deviation < math.inf else math.inf


@kernel
def excursion(groups: Indices, regions: Matrix, q: Vector) -> float:
    """Return how far q lies from the middle of the training data, in half-widths of that data."""
    worst, coordinate = 0.0, 0
    for group in range(len(groups)):
        count = groups[group, 3]
        for i in range(groups[group, 2]):
            row = q[groups[group, 1] + i * count :][:count]
            for j in range(count):
                worst = max(worst, abs(row[j] - regions[0, coordinate]) * regions[1, coordinate])
            coordinate += 1
    return worst
