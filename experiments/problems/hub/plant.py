"""The hub's units, and its stage cost: f(d) = min p'x subject to G x >= d and 0 <= x <= c.

d is the demand for electricity, heat and cooling, and x the output of each unit.
"""

import functools
from typing import Any

import numpy as np
from scipy import sparse

import leaf
from experiments.conic import set_up_highs

#: For each kind of unit: its column of G, its base price, and the capacity that its units share.
KINDS = {
    "generator": ((1, 0, 0), 1.0, 2.4),
    "combined heat and power": ((1, 1.2, 0), 1.5, 0.4),
    "boiler": ((0, 1, 0), 0.8, 1.4),
    "heat pump": ((-0.33, 1, 0), 0.1, 0.5),
    "electric chiller": ((-0.25, 0, 1), 0.1, 0.9),
    "absorption chiller": ((0, -1.4, 1), 0.1, 0.8),
}
UNSERVED_PRICE = 6.0


class Plant:
    """Its last three columns are the demand that goes unserved, which has no limit."""

    def __init__(self, units: int, seed: int) -> None:
        rng, kinds = np.random.default_rng([seed, units]), np.arange(units) % len(KINDS)
        columns, prices, totals = (
            np.array(one)[kinds] for one in zip(*KINDS.values(), strict=True)
        )
        columns = columns * np.where(columns == 1, 1, rng.uniform(0.8, 1.2, columns.shape))
        shares = rng.gamma(3, size=units)  # over their sum, a Dirichlet draw
        self.G = np.hstack([columns.T, np.eye(3)])
        self.prices = np.append(prices * rng.lognormal(0, 0.6, units), [UNSERVED_PRICE] * 3)
        self.capacities = np.append(
            totals * shares / np.bincount(kinds, shares)[kinds], [np.inf] * 3
        )
        self.cost = leaf.Cost(self.value, prox=self.prox)

    def value(self, demands: Any) -> Any:
        """Dispatch the units for each row, by HiGHS's simplex method from its last basis."""
        solver, rows, costs = self._dispatch, np.arange(3, dtype=np.int32), []
        for demand in demands:
            solver.changeRowsBounds(3, rows, demand, np.full(3, np.inf))
            solver.run()
            costs.append(solver.getObjectiveValue())
        return np.array(costs)

    def prox(self, queries: Any, rho: float) -> Any:
        """Minimise p'x + rho |d - q|^2 / 2 over x and d for each row, by PIQP."""
        import piqp

        count, free, found = len(self.prices), np.full(3, np.inf), []
        curvature = sparse.diags_array(np.append(np.zeros(count), [rho] * 3)).tocsc()
        shortfall = sparse.csc_array(np.hstack([-self.G, np.eye(3)]))
        box = np.append(np.zeros(count), -free), np.append(self.capacities, free)
        solver = piqp.SparseSolver()
        solver.settings.eps_abs = solver.settings.eps_rel = 1e-10
        solver.settings.eps_duality_gap_abs = solver.settings.eps_duality_gap_rel = 1e-10
        solver.setup(curvature, np.zeros(count + 3), None, None, shortfall, None, np.zeros(3), *box)
        for query in queries:
            solver.update(c=np.append(self.prices, -rho * query))
            solver.solve()
            found.append(solver.result.x[-3:].copy())
        return np.array(found)

    @functools.cached_property
    def _dispatch(self) -> Any:
        arrays = {"c": self.prices, "lower": 0 * self.prices, "upper": self.capacities}
        arrays |= {"A": sparse.csr_array(self.G), "low": np.zeros(3), "high": np.full(3, np.inf)}
        exact = {f"{side}_feasibility_tolerance": 1e-10 for side in ("primal", "dual")}
        return set_up_highs(arrays, presolve="off", **exact)


@functools.cache
def plant(units: int, seed: int) -> Plant:
    return Plant(units, seed)
