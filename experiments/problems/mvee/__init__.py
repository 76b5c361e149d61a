"""The paper's Example 3, and its specialist."""

from experiments.problems.mvee.benchmark import MveeBenchmark

__all__ = ["MveeBenchmark"]
