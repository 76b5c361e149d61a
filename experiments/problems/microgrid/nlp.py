"""The microgrid in the paper's smooth form, with exact sparse derivatives for IPOPT."""

from typing import Any

import numpy as np
from scipy import sparse

from experiments.problems.base import Nlp


def smooth_form(site: Any, net_kw: Any) -> Nlp:
    """The variables are m, u, p, the charge in kW-steps, and the epigraphs s_u, s_m and s_d."""
    n, s, inf, full = len(net_kw), site, np.inf, site.steps_per_charge
    one, step = sparse.identity(n), sparse.identity(n) - sparse.eye(n, k=-1)
    rows = sparse.bmat([
        [one, one, -one, None, None, None, None],   # balance
        [None, one, None, step, None, None, None],  # dynamics
        [None, -one, None, None, one, None, None],  # s_u >= u
        [None, one, None, None, one, None, None],   # s_u >= -u
        [-one, None, None, None, None, one, None],  # s_m >= m
        [None, None, None, None, None, None, one],  # s_d - a / p >= -1
    ]).tocoo()  # fmt: skip
    equal = np.concatenate([net_kw, [full * s.initial_soc], np.zeros(n - 1)])
    row_bounds = np.r_[equal, np.zeros(3 * n), -np.ones(n)], np.r_[equal, np.full(4 * n, inf)]
    lower = np.repeat([-inf, s.battery_min_kw, 0, full * s.min_soc, -inf, 0, 0], n)
    upper = np.repeat([inf, s.battery_max_kw, inf, full * s.max_soc, inf, inf, inf], n)
    lower[4 * n - 1] = full * max(s.min_soc, s.final_soc)
    costs = np.repeat([s.export, 0, 0, 0, s.wear, s.demand_rate, s.discomfort_rate], n)

    # An idle battery, and the load at which discomfort costs as much as importing.
    load = min(
        s.preferred_kw,
        (s.discomfort_rate * s.preferred_kw / (s.export + s.demand_rate + 1e-9)) ** 0.5,
    )
    start = np.repeat([0, 0, load, full * s.initial_soc, 1, 0, s.preferred_kw / load], n)
    start[:n], start[5 * n : 6 * n] = net_kw + load, np.maximum(net_kw + load, 0) + 1

    def decode(x: Any) -> dict[str, Any]:
        m, u, p, energy = x.reshape(7, n)[:4]
        return {"grid_kw": m, "battery_kw": u, "controllable_kw": p, "soc": energy / full}

    return Nlp(_Callbacks(rows, costs, s.preferred_kw), start, (lower, upper), row_bounds, decode)


class _Callbacks:
    def __init__(self, rows: Any, costs: Any, preferred_kw: float) -> None:
        n = len(costs) // 7
        self.rows, self.costs, self.preferred_kw = rows.tocsr(), costs, preferred_kw
        self.load, self.curved = slice(2 * n, 3 * n), slice(-n, None)
        self.diagonal = np.arange(2 * n, 3 * n)
        self.pattern = np.r_[rows.row, np.arange(5 * n, 6 * n)], np.r_[rows.col, self.diagonal]
        self.values = np.r_[rows.data, np.zeros(n)]

    def objective(self, x: Any) -> float:
        return self.costs @ x

    def gradient(self, x: Any) -> Any:
        return self.costs

    def constraints(self, x: Any) -> Any:
        values = self.rows @ x
        values[self.curved] -= self.preferred_kw / x[self.load]
        return values

    def jacobian(self, x: Any) -> Any:
        self.values[self.curved] = self.preferred_kw / x[self.load] ** 2
        return self.values

    def jacobianstructure(self) -> tuple[Any, Any]:
        return self.pattern

    def hessian(self, x: Any, multipliers: Any, factor: float) -> Any:
        return -2 * self.preferred_kw * multipliers[self.curved] / x[self.load] ** 3

    def hessianstructure(self) -> tuple[Any, Any]:
        return self.diagonal, self.diagonal
