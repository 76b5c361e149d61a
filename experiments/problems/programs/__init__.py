"""Whole CVXPY programs, in which only the solver's name changes."""

from experiments.problems.programs.benchmark import ProgramsBenchmark

__all__ = ["ProgramsBenchmark"]
