"""Public problem classes, from the papers on OSQP and QOCO."""

from experiments.problems.classes.benchmark import ClassesBenchmark

__all__ = ["ClassesBenchmark"]
