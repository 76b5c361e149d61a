"""Model predictive control."""

from experiments.problems.mpc.benchmark import MpcBenchmark

__all__ = ["MpcBenchmark"]
