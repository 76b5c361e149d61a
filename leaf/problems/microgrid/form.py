"""The microgrid in z = (m, u, p, e): grid, battery and controllable power, and scaled energy."""

import math
from typing import NamedTuple

import numpy as np

from leaf.admm.state import State
from leaf.envelope.learned import scalar_prox
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Matrix, Singles, Vector
from leaf.numerics.jit import allocating, inlined, kernel, part
from leaf.numerics.vecmath import clamp
from leaf.problems.microgrid import battery
from leaf.problems.microgrid.battery import Site

#: e is the stored energy in kW-steps times this. The paper's battery holds 2000 kW-steps.
_MERGED_SCALE, _PAPER_SCALE = 0.2, 0.1


@part
class MicrogridData(NamedTuple):
    net: Vector  # load less PV, kW
    site: Site
    tariff: Matrix

    @allocating
    def setup(self, rho: float, target: float, merged: bool) -> "MicrogridForm":
        n, scale = len(self.net), _MERGED_SCALE if merged else _PAPER_SCALE
        form = MicrogridForm(
            self.net,
            self.site,
            self.tariff,
            rho,
            scale,
            np.empty(n),
            np.empty((2, n)),
            np.empty(6 * n),
        )
        battery.viable_levels(self.site, form.viable[0], form.viable[1])
        # The factor of the tridiagonal matrix in `project`, as reciprocal pivots.
        diagonal, pivot = 2.0 + scale * scale / 1.5, 0.0
        for k in range(n):
            pivot = 1.0 / (diagonal - pivot - (k == n - 1))
            form.pivots[k] = pivot
        return form


@part
class MicrogridForm(NamedTuple):
    net: Vector
    site: Site
    tariff: Matrix
    rho: float
    scale: float
    pivots: Vector
    viable: Matrix
    work: Vector

    @inlined
    def sizes(self) -> tuple[int, int]:
        return 4 * len(self.net), 4 * len(self.net)

    @inlined
    def start(self, q: Vector) -> None:
        """Start with an idle battery, and the multipliers of the day's average balance."""
        n, site = len(self.net), self.site
        top = site.export + site.premium
        spare = max(-la.total(self.net) / n, 1e-100)
        price = clamp(site.discomfort * site.preferred / spare**2, site.export, top)
        load, push = battery.demand(site, price), price / self.rho
        for k in range(n):
            q[k] = max(0.0, load - spare) + push
            q[n + k], q[2 * n + k], q[3 * n + k] = 0.0, load - push, self.scale * site.initial

    @inlined
    def prox(self, nets: Singles, learned: bool, q: Vector, z: Vector, scratch: Singles) -> None:
        n = len(self.net)
        if learned:
            for i in range(3):
                scalar_prox(nets, i, q[i * n : (i + 1) * n], z[i * n :], scratch)
        else:
            exact_prox(self.site, self.tariff, self.rho, q[: 3 * n], z)
        la.copy(q[3 * n :], z[3 * n :])

    @inlined
    def clip(self, z: Vector) -> None:
        n, site = len(self.net), self.site
        power, energy = z[n : 2 * n], z[3 * n :]
        for k in range(n):
            power[k] = clamp(power[k], site.power_min, site.power_max)
            energy[k] = clamp(energy[k], self.scale * site.lowest, self.scale * site.highest)
        energy[n - 1] = max(energy[n - 1], self.scale * site.final)
        for k in range(2 * n, 3 * n if site.load_max < math.inf else 0):
            z[k] = clamp(z[k], 0.0, site.load_max)

    @inlined
    def confine(self, z: Vector) -> None:
        self.clip(z)

    @inlined
    def project(self, v: Vector) -> None:
        _project(self.net, self.scale, self.scale * self.site.initial, self.pivots, v, self.work)

    @inlined
    def repair(self, v: Vector, out: Vector) -> None:
        energy = v[3 * len(self.net) :]
        battery.schedule(
            self.site, self.tariff, self.net, self.viable, energy, 1.0 / self.scale, out
        )

    @inlined
    def certify(self, state: State, residual: float, target: float, forced: bool) -> None:
        if not forced and (state.score[0].iterations % 2 or residual > 100 * target):
            return
        n, site = len(self.net), self.site
        point, values = self.work[: 4 * n], self.work[4 * n : 5 * n]
        cost, violation = battery.schedule(
            site, self.tariff, self.net, self.viable, state.v[3 * n :], 1.0 / self.scale, point
        )
        _energy_values(state.q, state.z, self.rho, values)
        bound = battery.dual_bound(site, self.tariff, self.net, values)
        battery.offer(site, cost, violation, bound, point, state.best, state.score[0])

    @inlined
    def retune(self, state: State, residual: float, target: float) -> bool:
        return False


@kernel
def exact_prox(site: Site, tariff: Matrix, rho: float, q: Vector, z: Vector) -> None:
    """Apply the closed forms: two shifts for m, a soft threshold for u, a cubic's root for p."""
    n = len(q) // 3
    step = 1.0 / rho
    power, new_power, load, new_load = q[n:], z[n:], q[2 * n :], z[2 * n :]
    for k in range(n):
        export, wear = step * tariff[battery.EXPORT, k], step * tariff[battery.WEAR, k]
        z[k] = q[k] - export - clamp(q[k] - export, 0.0, step * tariff[battery.PREMIUM, k])
        new_power[k] = power[k] - clamp(power[k], -wear, wear)
    if site.preferred == 0:
        la.fill(new_load[:n], 0.0)
        return
    # p^2 (p - q) = c. Newton's method falls onto the root from any point above it.
    c = site.discomfort * site.preferred / rho
    root = c ** (1.0 / 3.0)
    for k in range(n):
        reach = max(abs(load[k]), root)
        new_load[k] = load[k] + c / reach**2 if load[k] > 0 else math.sqrt(c / reach)
    for _ in range(6):
        for k in range(n):
            p = new_load[k]
            new_load[k] = p - (p * p * (p - load[k]) - c) / (p * (3.0 * p - 2.0 * load[k]))
    for k in range(n):
        new_load[k] = max(load[k], min(new_load[k], site.preferred))


@kernel
def _project(
    net: Vector, scale: float, initial: float, pivots: Vector, v: Vector, work: Vector
) -> None:
    """Project onto m + u - p = net and e[k] = e[k - 1] - scale u[k].

    Eliminating m and p leaves u a weight of 3/2, and eliminating u leaves a tridiagonal system.
    """
    n = len(net)
    grid, power, load, energy = v[:n], v[n : 2 * n], v[2 * n : 3 * n], v[3 * n :]
    drop, next_drop, right = work[: n + 1], work[1 : n + 1], work[n + 1 :]
    for k in range(n):
        drop[k] = scale * (power[k] + 0.5 * (net[k] - grid[k] + load[k])) / 1.5
    drop[n] = 0.0
    for k in range(n):
        right[k] = (scale * scale / 1.5 * energy[k] - drop[k] + next_drop[k]) * pivots[k]
    carry = initial
    for k in range(n):
        carry = right[k] + pivots[k] * carry
        right[k] = carry
    energy[n - 1] = carry
    for back in range(2, n + 1):
        at_step = np.uint64(n - back)
        carry = right[at_step] + pivots[at_step] * carry
        energy[at_step] = carry
    power[0] = (initial - energy[0]) / scale
    later, later_power = energy[1:], power[1:]
    for k in range(n - 1):
        later_power[k] = (energy[k] - later[k]) * (1.0 / scale)
    for k in range(n):
        shortfall = 0.5 * (net[k] - power[k] - grid[k] + load[k])
        grid[k] += shortfall
        load[k] -= shortfall


@kernel
def _energy_values(q: Vector, z: Vector, rho: float, values: Vector) -> None:
    """Estimate the value of stored energy: the mean over each stretch between active limits."""
    n = len(values)
    start, summed = 0, 0.0
    for k in range(n):
        summed += (q[k] - z[k]) - (q[n + k] - z[n + k])
        if q[3 * n + k] != z[3 * n + k] or k == n - 1:
            la.fill(values[start : k + 1], rho * summed / (k + 1 - start))
            start, summed = k + 1, 0.0
