"""The microgrid's economics, in kW and price per kW and step: repair, bound and exact prices.

Stored energy is measured in kW-steps, so that a step at power u lowers it by u.
"""

import math
from typing import NamedTuple

import numpy as np

from leaf.admm import state as at
from leaf.admm.state import Score
from leaf.numerics.arrays import Matrix, Vector
from leaf.numerics.jit import allocating, inlined, kernel
from leaf.numerics.linalg import EPS, copy
from leaf.numerics.vecmath import clamp


class Site(NamedTuple):
    """A step costs export m + premium max(m, 0) + wear |u| + discomfort max(preferred/p - 1, 0).

    The three prices here are means; a tariff has them for each step. With no flexible load,
    `discomfort` and `preferred` are 0.
    """

    export: float
    premium: float
    wear: float
    discomfort: float
    preferred: float
    power_min: float
    power_max: float
    capacity: float
    initial: float
    lowest: float
    highest: float
    final: float
    #: The least denominator of the gap.
    gap_floor: float
    #: A limit on p, which only a negative price or the lack of a flexible load calls for.
    load_max: float
    is_flat: bool


# The rows of a tariff: the prices, and the loads that are worth the import and the export price.
EXPORT, PREMIUM, WEAR, LEAST, MOST = range(5)


@inlined
def demand(site: Site, price: float) -> float:
    """Return the controllable load that is worth its price."""
    return min(site.preferred, math.sqrt(site.discomfort * site.preferred / max(price, 1e-200)))


@inlined
def _discomfort(site: Site, load: float) -> float:
    return site.discomfort * (site.preferred / (load + 1e-300) - 1.0)


@kernel
def viable_levels(site: Site, low: Vector, high: Vector) -> None:
    """Write the stored energy after each step from which all later limits can still be met."""
    floor, ceiling = max(site.final, site.lowest), site.highest
    for k in range(len(low) - 1, -1, -1):
        low[k], high[k] = floor, ceiling
        floor = max(site.lowest, floor + site.power_min)
        ceiling = min(site.highest, ceiling + site.power_max)


@kernel
def schedule(
    site: Site,
    tariff: Matrix,
    net: Vector,
    viable: Matrix,
    levels: Vector,
    scale: float,
    out: Vector,
) -> tuple[float, float]:
    """Follow the stored energy `scale * levels` as closely as the limits allow.

    Writes (m, u, p, soc) to `out`, with the best m and p for that u. Returns (cost, violation).
    """
    n = len(net)
    grid, battery, load, soc = out[:n], out[n : 2 * n], out[2 * n : 3 * n], out[3 * n :]
    stored, violation = site.initial, 0.0
    for k in range(n):
        wanted = clamp(scale * levels[k], viable[0, k], viable[1, k])
        level = clamp(wanted, stored - site.power_max, stored - site.power_min)
        battery[k], soc[k], stored = stored - level, level, level
    cost = 0.0
    for k in range(n):
        battery[k] = clamp(battery[k], site.power_min, site.power_max)
        load[k] = clamp(battery[k] - net[k], tariff[LEAST, k], tariff[MOST, k])
        grid[k] = load[k] - (battery[k] - net[k])
        cost += tariff[EXPORT, k] * grid[k] + tariff[PREMIUM, k] * max(grid[k], 0.0)
        cost += tariff[WEAR, k] * abs(battery[k]) + _discomfort(site, load[k])
    for k in range(n):
        excess = max(viable[0, k] - soc[k], soc[k] - viable[1, k]) / site.capacity
        violation = max(violation, max(excess, EPS * (abs(grid[k]) + abs(net[k]))))
        soc[k] /= site.capacity
    return cost, violation


@inlined
def _step_value(site: Site, wear: float, net: float, value: float, price: float) -> float:
    """Return the Lagrangian of one step, minimised over m, u and p.

    `price` (in [export, export + premium]) dualises the balance, and `value` the dynamics.
    """
    margin, load = value - price, demand(site, price)
    idle = clamp(0.0, site.power_min, site.power_max)
    battery = min(
        margin * site.power_min + wear * abs(site.power_min),
        margin * site.power_max + wear * abs(site.power_max),
    )
    battery = min(battery, margin * idle + wear * abs(idle))
    return price * (net + load) + _discomfort(site, load) + battery


@kernel
def dual_bound(site: Site, tariff: Matrix, net: Vector, values: Vector) -> float:
    """Return a lower bound on the cost, for any values of stored energy.

    Each step's price is the best for its value: the marginal cost at the battery's best response.
    """
    n = len(net)
    bound = size = 0.0
    for k in range(n):
        export, wear = tariff[EXPORT, k], tariff[WEAR, k]
        price = clamp(_marginal(site, net[k], 0.0), values[k] - wear, values[k] + wear)
        price = clamp(
            price, _marginal(site, net[k], site.power_max), _marginal(site, net[k], site.power_min)
        )
        price = clamp(price, export, export + tariff[PREMIUM, k])
        bound += _step_value(site, wear, net[k], values[k], price)
        size += abs(price * net[k]) + site.discomfort
    for k in range(n - 1):
        change = values[k] - values[k + 1]
        bound += change * (site.lowest if change > 0 else site.highest)
        size += abs(change) * site.highest
    last = values[n - 1]
    bound += last * (max(site.final, site.lowest) if last > 0 else site.highest)
    return bound - values[0] * site.initial - 8 * EPS * (size + abs(last) * site.highest)


@inlined
def _marginal(site: Site, net: float, battery: float) -> float:
    """Return the marginal value of power when the battery supplies `battery` and the grid none."""
    spare = battery - net
    worth = site.discomfort * site.preferred / (spare * spare) if spare > 0 else math.inf
    return worth if spare < site.preferred else -math.inf


@kernel
def offer(
    site: Site,
    cost: float,
    violation: float,
    bound: float,
    point: Vector,
    best: Vector,
    score: Score,
) -> None:
    """Keep the schedule and the bound if they are the best yet, and update the gap."""
    if violation <= at.FEASIBILITY and cost < math.inf and not cost >= score.objective:
        copy(point, best)
        score.objective, score.violation, score.is_feasible = cost, violation, True
    if abs(bound) < math.inf and not bound <= score.bound:
        score.bound = bound
    score.gap = at.relative_gap(score.objective, score.bound, site.gap_floor)


@inlined
def _responses(site: Site, tariff: Matrix, k: int, value: float) -> tuple[float, float]:
    """Return the loads at which the battery starts to discharge and to charge, at this value."""
    export, sell, buy = tariff[EXPORT, k], value + tariff[WEAR, k], value - tariff[WEAR, k]
    top = export + tariff[PREMIUM, k]
    give = math.inf if sell < export else -math.inf if sell > top else demand(site, sell)
    take = math.inf if buy < export else -math.inf if buy > top else demand(site, buy)
    return give, take


@kernel
def _follow(
    site: Site,
    tariff: Matrix,
    net: Vector,
    start: int,
    stored: float,
    cheap: float,
    dear: float,
    mix: float,
    levels: Vector,
) -> tuple[int, int]:
    """Run the battery on a blend of its responses to two values, until it leaves its limits.

    Returns (+1 if too full, -1 if too empty, the step at which it is). Energy left over at the
    end is too much if it has any value.
    """
    give, take = _responses(site, tariff, start, cheap)
    other_give, other_take = _responses(site, tariff, start, dear)
    for k in range(start, len(net)):
        if not site.is_flat:
            give, take = _responses(site, tariff, k, cheap)
            other_give, other_take = _responses(site, tariff, k, dear)
        first = max(0.0, net[k] + give) + min(0.0, net[k] + take)
        second = max(0.0, net[k] + other_give) + min(0.0, net[k] + other_take)
        stored -= (1.0 - mix) * clamp(first, site.power_min, site.power_max)
        stored -= mix * clamp(second, site.power_min, site.power_max)
        levels[k] = stored
        if stored > site.highest:
            return 1, k
        if stored < site.lowest or (k == len(net) - 1 and stored < site.final):
            return -1, k
    return (1 if dear > 0 else -1), len(net)


@allocating
def solve_by_prices(site: Site, tariff: Matrix, net: Vector, best: Vector, score: Score) -> None:
    """Solve the problem exactly, and `offer` the schedule and its bound.

    The value of stored energy is constant between the steps at which the battery is full or empty.
    Bisection finds each stretch's value: a lower one runs the battery empty, and a higher one
    overfills it. The stretch ends at the earlier of those two steps.
    """
    n = len(net)
    work, point = np.empty((4, n)), np.empty(4 * n)
    viable, levels, values = work[:2], work[2], work[3]
    viable_levels(site, viable[0], viable[1])
    start, stored, span = 0, site.initial, 0.0
    for k in range(1 if site.is_flat else n):
        span = max(span, abs(tariff[EXPORT, k]) + tariff[PREMIUM, k] + tariff[WEAR, k])
    while start < n:
        cheap, dear, empty, full = -2.0 * span - 1e-99, 2.0 * span + 1e-99, start, start
        for _ in range(44):
            middle = 0.5 * (cheap + dear)
            side, step = _follow(site, tariff, net, start, stored, middle, middle, 0.0, levels)
            cheap, empty = (middle, step) if side < 0 else (cheap, empty)
            dear, full = (middle, step) if side > 0 else (dear, full)
        low, high = 0.0, 1.0
        for _ in range(44):  # where the response jumps at that value, blend its two sides
            mix = 0.5 * (low + high)
            side, step = _follow(site, tariff, net, start, stored, cheap, dear, mix, levels)
            low, empty = (mix, step) if side < 0 else (low, empty)
            high, full = (mix, step) if side > 0 else (high, full)
        end = min(empty, full, n - 1)
        _follow(
            site, tariff, net, start, stored, cheap, dear, low if empty > full else high, levels
        )
        for k in range(start, end + 1):
            values[k] = 0.5 * (cheap + dear)
        start, stored = end + 1, clamp(levels[end], site.lowest, site.highest)
    cost, violation = schedule(site, tariff, net, viable, levels, 1.0, point)
    offer(site, cost, violation, dual_bound(site, tariff, net, values), point, best, score)
