"""The paper's Example 2, and its specialist."""

from experiments.problems.entropy.benchmark import EntropyBenchmark

__all__ = ["EntropyBenchmark"]
