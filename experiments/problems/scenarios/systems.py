"""Two systems whose stage cost is a mean over S scenarios, of Huber terms and hinges."""

import copy
from typing import Any

import cvxpy as cp
import numpy as np

from experiments.problems.microgrid.benchmark import DAY, days
from experiments.problems.mpc.case import Data, LinearCase
from experiments.problems.mpc.masses import Norms


class Stochastic(LinearCase):
    """With z = (x, u), a stage costs (sum huber(H z - h) + sum pos(G z - g)) / S + effort |u|_1."""

    H: Any
    h: Any
    G: Any
    g: Any
    scenarios: int
    effort: Any
    start_range: Any
    horizon = 30

    def draw(self, rng: np.random.Generator) -> Data:
        return {"x0": rng.uniform(-1, 1, len(self.A)) * self.start_range}

    def first(self, count: int) -> "Stochastic":
        """Return the system with only its first scenarios, which are in a random order."""
        fewer = copy.copy(self)
        for name in "HhGg":
            rows = getattr(self, name)
            kept = rows.reshape(-1, self.scenarios, *rows.shape[1:])[:, :count]
            setattr(fewer, name, np.concatenate(kept))
        fewer.scenarios = count
        return fewer

    def stage(self, x: Any, u: Any) -> Any:
        z = cp.hstack([x, u])
        heavy = cp.sum(cp.huber(self.H @ z - self.h)) + cp.sum(cp.pos(self.G @ z - self.g))
        return heavy / self.scenarios + self.effort @ cp.abs(u)

    def terminal(self, x: Any) -> Any:
        return cp.sum_squares(x)

    def total(self, x: Any, u: Any) -> Any:
        z, ones = cp.hstack([x[:-1], u]), np.ones(self.horizon)
        heavy = cp.sum(cp.huber(z @ self.H.T - np.outer(ones, self.h)))
        heavy += cp.sum(cp.pos(z @ self.G.T - np.outer(ones, self.g)))
        return heavy / self.scenarios + cp.sum(cp.abs(u) @ self.effort) + self.terminal(x[-1])

    def arguments(self, states: Any, inputs: Any) -> tuple[Any, Any]:
        """Return the Huber terms' and the hinges' arguments, with a row for each stage."""
        z = np.hstack([states[:-1], inputs])
        return z @ self.H.T - self.h, z @ self.G.T - self.g

    def cost(self, states: Any, inputs: Any) -> float:
        misses, excesses = self.arguments(states, inputs)
        near = misses.clip(-1, 1)
        heavy = (near * (2 * misses - near)).sum() + excesses.clip(0).sum()
        light = (np.abs(inputs) @ self.effort).sum() + states[-1] @ states[-1]
        return float(heavy / self.scenarios + light)


class RandomMasses(Stochastic):
    """The chain of masses. Each scenario has a random target and a random wall for the state."""

    def __init__(self, block: int, scenarios: int) -> None:
        chain, rng = Norms(block), np.random.default_rng([block, scenarios])
        self.A, self.B, self.u_bounds = chain.A, chain.B, chain.u_bounds
        nx, nu = self.B.shape
        directions = rng.normal(size=(2, scenarios, nx)) * 2 / np.sqrt(nx)
        self.H, self.G = np.pad(directions, ((0, 0), (0, 0), (0, nu)))
        self.h, self.g = rng.normal(0, 0.3, scenarios), rng.uniform(0, 1, scenarios)
        self.scenarios, self.effort, self.start_range = scenarios, np.full(nu, 0.2), 2.0
        self.name = f"masses block={block} S={scenarios}"


class Site(Stochastic):
    """A site that commits to its imports ahead of time, with real forecast errors.

    A scenario is a daytime quarter-hour of the SimBench year, with the errors in load and PV of
    forecasting it by the hour before. The states are the battery's and a heat store's levels. The
    inputs are the battery's power, the heat pump's, the committed import, and the share of PV that
    is let in; all are deviations from a schedule, and powers are in units of 10 kW. That share
    multiplies the PV error, so no sorting of the scenarios can give the cost.
    """

    def __init__(self, scenarios: int) -> None:
        year = np.concatenate([days("training"), days("test")]) / 10
        daytime = np.arange(DAY // 4, 3 * DAY // 4)
        errors = (year[:, daytime] - year[:, daytime - 4]).reshape(-1, 2)
        load, pv = np.random.default_rng(scenarios).permutation(errors)[:scenarios].T
        if len(load) < scenarios:
            raise ValueError(f"sizes asks for {scenarios} scenarios, but the year has {len(load)}")
        self.A, self.B = np.diag([1.0, 0.95]), 0.25 * np.array([[-1, 0, 0, 0], [0, 1.0, 0, 0]])
        self.u_bounds = np.array([-1, -1, -2, -0.5]), np.array([1, 1, 2, 0.5])
        battery, heat, discharge, pump, bought, share = np.eye(6)
        # The shortfall is shortfall @ z + error, for a schedule of 20 kW of PV with half let in.
        shortfall, error = pump - discharge - bought - np.outer(2 + pv, share), load - 0.5 * pv
        # Imbalance and a heat store off its target are charged; so are a shortfall that the
        # battery could not cover for an hour, and a surplus that it could not take.
        self.H = np.vstack([shortfall, np.tile(heat, (scenarios, 1))])
        self.h = np.append(-error, 0.5 * load)
        self.G = 2 * np.vstack([shortfall - battery, battery - shortfall])
        self.g = 2 * np.append(0.5 - error, 0.5 + error)
        self.scenarios, self.effort = scenarios, np.array([0.05, 0.05, 0.3, 0.3])
        self.start_range, self.name = 3.0, f"site block=6 S={scenarios}"
