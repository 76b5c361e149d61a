"""The microgrid as a PaperProblem: z is (m, u, p) for each step, and then the charges."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import leaf
from experiments.problems.microgrid.site import Site
from leaf.numerics.jit import allocating


class Units(NamedTuple):
    """The kW in one unit of m, of u and of p, and the dollars in one unit of the cost."""

    kw: tuple[float, float, float] = 1.0, 1.0, 1.0
    dollars: float = 1.0


def authors_units(site: Site, peak_load_kw: float) -> Units:
    battery_kw = float(site.battery_max_kw) or 1.0
    return Units((battery_kw + peak_load_kw, battery_kw, peak_load_kw), 20_000.0)


@functools.cache
def _stage_cost(export: float, premium: float, wear: float, rate: float, wish: float) -> leaf.Cost:
    """Return export m + premium max(m, 0) + wear |u| + rate max(wish / p - 1, 0)."""

    def value(z: Any) -> Any:
        m, u, p = z.T
        discomfort = np.where(p > 0, rate * np.maximum(wish / p - 1, 0), np.inf) if rate else 0
        return export * m + premium * np.maximum(m, 0) + wear * np.abs(u) + discomfort

    @allocating
    def prox(q: Any, rho: float) -> Any:
        z, c = q.copy(), rate * wish / rho
        root = c ** (1 / 3)
        for k in range(len(q)):
            z[k, 0] -= export / rho + min(max(q[k, 0] - export / rho, 0.0), premium / rho)
            z[k, 1] -= min(max(q[k, 1], -wear / rho), wear / rho)
        wanted = q[:, 2].copy()
        if c > 0:  # p^2 (p - q) = c. Newton's method falls onto the root from any point above it.
            p = np.empty(len(q))
            for k in range(len(q)):
                reach = max(abs(wanted[k]), root)
                p[k] = wanted[k] + c / reach**2 if wanted[k] > 0 else math.sqrt(c / reach)
            for _ in range(6):
                for k in range(len(q)):
                    slope = p[k] * (3 * p[k] - 2 * wanted[k])
                    p[k] -= (p[k] ** 2 * (p[k] - wanted[k]) - c) / slope
            for k in range(len(q)):
                z[k, 2] = max(wanted[k], min(p[k], wish))
        return z

    return leaf.Cost(value, prox=prox)


def problem(site: Site, net_kw: Any, units: Units) -> Any:
    s, n, (of_m, of_u, of_p) = site, len(net_kw), units.kw
    prices = s.export * of_m, s.premium * of_m, s.wear * of_u, s.discomfort_rate
    cost = _stage_cost(*(float(price) / units.dollars for price in prices), s.preferred_kw / of_p)
    steps, rise = sparse.eye_array(n), sparse.eye_array(n) - sparse.eye_array(n, k=-1)
    balance = sparse.kron(steps, [[of_m, of_u, -of_p]], "csr")
    discharge = sparse.kron(steps, [[0, of_u / s.steps_per_charge, 0]], "csr")
    A = sparse.block_array([[balance, None], [discharge, rise]])
    b = np.concatenate([net_kw, [s.initial_soc], np.zeros(n - 1)])
    lower = np.append(np.tile([-np.inf, s.battery_min_kw / of_u, 0], n), np.full(n, s.min_soc))
    upper = np.tile([np.inf, s.battery_max_kw / of_u, s.load_max / of_p], n)
    lower[-1] = max(s.min_soc, s.final_soc)
    bounds = lower, np.append(upper, np.full(n, s.max_soc))
    return leaf.problems.PaperProblem([(cost, 3)] * n + [(None, n)], A, b, bounds)


def point(z: Any, units: Units) -> tuple[Any, ...]:
    """Return m, u and p in kW, and the charge."""
    n = len(z) // 4
    return *(z[: 3 * n].reshape(n, 3) * units.kw).T, z[3 * n :]
