"""CVXPY programs as people write them: loops in Python, and mostly a new Problem at every step.

Each yields a problem and its variables where it would call `problem.solve`, and then reads them.
"""

from collections.abc import Callable, Iterator
from typing import Any

import cvxpy as cp
import numpy as np

Steps = Iterator[tuple[Any, list[Any]]]
Rng = np.random.Generator


def controller(rng: Rng) -> Steps:
    """Heat three rooms at the least cost, and keep them comfortable while they are in use."""
    A = np.array([[0.85, 0.05, 0.0], [0.05, 0.8, 0.07], [0.0, 0.07, 0.86]])
    leak, hours, warmth = 1 - A.sum(axis=1), np.arange(60), rng.uniform(17, 20, 3)
    outside = 5 - 4 * np.cos(hours * np.pi / 12) + rng.normal(0, 0.5, len(hours))
    price = np.where(hours % 24 >= 16, 0.35, 0.2)
    wanted = np.where((hours % 24 >= 7) & (hours % 24 < 22), 21.0, 17.0)
    for now in range(40):
        x, u = cp.Variable((3, 13)), cp.Variable((3, 12))
        cost, rules = 0, [x[:, 0] == warmth]
        for k, hour in enumerate(range(now, now + 12)):
            rules += [x[:, k + 1] == A @ x[:, k] + 0.6 * u[:, k] + leak * outside[hour]]
            rules += [u[:, k] >= 0, u[:, k] <= 6, cp.sum(u[:, k]) <= 13]
            cost += price[hour] * cp.sum(u[:, k]) + cp.sum_squares(
                cp.pos(wanted[hour] - x[:, k + 1])
            )
        yield cp.Problem(cp.Minimize(cost), rules), [x, u]
        warmth = x.value[:, 1] + rng.normal(0, 0.1, 3)


def _returns(rng: Rng, days: int, assets: int) -> Any:
    factors = rng.normal(size=(days, 3)) @ rng.normal(0.003, 0.004, (3, assets))
    return 4e-4 + factors + rng.uniform(0.006, 0.015, assets) * rng.standard_t(6, (days, assets))


def back_test(rng: Rng) -> Steps:
    """Rebalance 40 assets every week, by their last year's mean and covariance, with fees."""
    returns, held = _returns(rng, 450, 40), np.full(40, 1 / 40)
    for day in range(250, 450, 5):
        year, w = returns[day - 250 : day], cp.Variable(40)
        gain = 252 * year.mean(axis=0) @ w - 0.05 * cp.norm1(w - held)
        risk = cp.quad_form(w, 252 * np.cov(year.T))
        rules = [cp.sum(w) == 1, cp.norm1(w) <= 1.6, w <= 0.15]
        yield cp.Problem(cp.Maximize(gain - 5 * risk), rules), [w]
        held = w.value * (1 + returns[day : day + 5]).prod(axis=0)
        held /= held.sum()


def rolling_fit(rng: Rng) -> Steps:
    """Refit a robust, sparse forecast from 24 lags at every step, with old samples fading."""
    series = np.zeros(300)
    for k in range(24, 300):
        series[k] = 0.6 * series[k - 1] + 0.3 * series[k - 24] + rng.standard_t(3)
    lags = np.lib.stride_tricks.sliding_window_view(series, 25)
    for first in range(60, 100):
        window, slopes, level = lags[first : first + 160], cp.Variable(24), cp.Variable()
        misses = cp.huber(window[:, :24] @ slopes + level - window[:, 24], 1.5)
        cost = 0.99 ** np.arange(160)[::-1] @ misses + 4 * window.std() * cp.norm1(slopes)
        yield cp.Problem(cp.Minimize(cost)), [slopes, level]


def convexification(rng: Rng) -> Steps:
    """Steer a unicycle round two discs, by linearising about the last path again and again."""
    count, dt, discs = 20, 0.5, np.array([[3.0, 1.0], [7.0, 4.5]]) + rng.normal(0, 0.2, (2, 2))
    path, speeds = np.linspace([0, 0, 0.5], [10, 5, 0.5], count + 1), np.ones(count)
    for _ in range(15):
        x, u = cp.Variable((count + 1, 3)), cp.Variable((count, 2))
        slack, rules = cp.Variable((count, 3)), [x[0] == path[0], x[count, :2] == [10, 5]]
        for k, (heading, speed) in enumerate(zip(path[:-1, 2], speeds, strict=True)):
            cos, sin = np.cos(heading), np.sin(heading)
            A = np.array([[1, 0, -dt * speed * sin], [0, 1, dt * speed * cos], [0, 0, 1]])
            B = dt * np.array([[cos, 0], [sin, 0], [0, 1]])
            rules += [x[k + 1] == A @ x[k] + B @ u[k] - (A - np.eye(3)) @ path[k] + slack[k]]
            for centre in discs:
                away = path[k, :2] - centre
                rules += [away / np.linalg.norm(away) @ (x[k, :2] - centre) >= 1]
        cost = cp.sum_squares(u) + 100 * cp.norm1(slack) + 0.5 * cp.sum_squares(x - path)
        yield cp.Problem(cp.Minimize(cost), [*rules, cp.abs(u) <= 2]), [x, u, slack]
        path, speeds = np.vstack([path[:1], x.value[1:]]), u.value[:, 0]


def battery(rng: Rng) -> Steps:
    """Plan a site's battery a day ahead every half hour, with a charge on the month's peak."""
    time = np.arange(100) / 2
    load = 30 + 12 * np.sin((time - 9) * np.pi / 12) + rng.normal(0, 2, 100)
    load -= np.maximum(0, 35 * np.sin((time - 6) * np.pi / 12))
    price, stored, peak = 0.18 + 0.07 * np.sin((time - 12) * np.pi / 12), 40.0, 20.0
    for now in range(40):
        day, fill, drain = slice(now, now + 48), *(cp.Variable(48, nonneg=True) for _ in range(2))
        grid, level = load[day] + fill - drain, stored + cp.cumsum(0.94 * fill - drain / 0.94) / 2
        bill = price[day] @ cp.pos(grid) / 2
        bill += 0.9 * cp.pos(cp.max(grid) - peak) + 0.005 * cp.sum(drain)
        rules = [fill <= 25, drain <= 25, level >= 8, level <= 80, level[-1] >= 40]
        yield cp.Problem(cp.Minimize(bill), rules), [fill, drain]
        stored, peak = float(level.value[0]), max(peak, float(grid.value[0]))


def frontier(rng: Rng) -> Steps:
    """Trace mean return against tail risk. This one keeps its Problem, and has a Parameter."""
    returns, w, level = _returns(rng, 300, 25), cp.Variable(25, nonneg=True), cp.Variable()
    tail, aversion = level + cp.sum(cp.pos(-returns @ w - level)) / 15, cp.Parameter(nonneg=True)
    problem = cp.Problem(cp.Maximize(returns.mean(axis=0) @ w - aversion * tail), [cp.sum(w) == 1])
    for aversion.value in np.geomspace(0.01, 1, 40):
        yield problem, [w, level]


def correlations(rng: Rng) -> Steps:
    """Mend each day's table of correlations. Its semidefinite cone is one for Clarabel alone."""
    returns = _returns(rng, 100, 10)
    for day in range(40):
        table = np.corrcoef(returns[day : day + 20].T) + rng.normal(0, 0.2, (10, 10))
        X = cp.Variable((10, 10), symmetric=True)
        cost = cp.sum_squares(X - (table + table.T) / 2)
        yield cp.Problem(cp.Minimize(cost), [X >> 0, cp.diag(X) == 1]), [X]


def cutting_planes(rng: Rng) -> Steps:
    """Order stock under uncertain demand by Benders' cuts. Every problem has a new shape."""
    demands, unit_cost = rng.lognormal(3, 0.4, (200, 8)), rng.uniform(1, 2, 8)
    order, cuts = np.zeros(8), []
    for _ in range(30):
        slope = -4 * (demands > order).mean(axis=0)
        cuts.append((4 * np.maximum(demands - order, 0).sum(axis=1).mean() - slope @ order, slope))
        x, shortage = cp.Variable(8, nonneg=True), cp.Variable(nonneg=True)
        rules = [shortage >= offset + own @ x for offset, own in cuts]
        yield cp.Problem(cp.Minimize(unit_cost @ x + shortage), [*rules, x <= 60]), [x, shortage]
        order = x.value


PROGRAMS: dict[str, Callable[[Rng], Steps]] = {
    program.__name__: program
    for program in (
        *(controller, back_test, rolling_fit, convexification, battery),
        *(frontier, correlations, cutting_planes),
    )
}
