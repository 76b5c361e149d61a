"""The paper's Example 1, its smooth form and its closed loop."""

from experiments.problems.microgrid.benchmark import MicrogridBenchmark

__all__ = ["MicrogridBenchmark"]
