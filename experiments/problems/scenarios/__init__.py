"""Stochastic MPC, where a small block has a cost of very many terms."""

from experiments.problems.scenarios.benchmark import ScenarioBenchmark

__all__ = ["ScenarioBenchmark"]
