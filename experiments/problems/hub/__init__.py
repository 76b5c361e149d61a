"""Stores at an energy hub: a problem of ours, on which the prox is a solve."""

from experiments.problems.hub.benchmark import HubBenchmark

__all__ = ["HubBenchmark"]
