"""Each step of a program is judged on the problem that the solver's own answers led to."""

import itertools
import statistics
import subprocess
import sys
import time
from typing import Any

import cvxpy as cp
import numpy as np

from experiments.problems.base import Benchmark, Instance, Point, Split, random_stream
from experiments.problems.programs.programs import PROGRAMS, Steps

_EXACT = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
_TINY_PROGRAM = """
import cvxpy as cp
{}
for aim in range(3):
    cp.Problem(cp.Minimize(cp.norm(cp.Variable(2, nonneg=True) + aim))).solve(solver="{}")
"""
_IMPORTS = {"CLARABEL": "", "LEAF": "import leaf; leaf.register_cvxpy()"}


class ProgramsBenchmark(Benchmark):
    """A point has each step's values. Its objective is 1, plus the worst step's relative error."""

    def case(self, size: Any) -> str:
        if size not in PROGRAMS:
            raise ValueError(f"sizes holds {size!r}; the programs are {', '.join(PROGRAMS)}")
        return size

    def instance(self, size: Any, index: int, seed: int, split: Split) -> Instance:
        return {"program": size, "seed": int(random_stream(seed, split, index).integers(2**62))}

    def run(self, instance: Instance, solver: str, most_steps: int | None = None) -> Point:
        """Run the program, with `problem.solve(solver=solver)` at each step."""
        values = []
        for problem, variables in itertools.islice(_steps(instance), most_steps):
            problem.solve(solver=solver)
            values.append([variable.value for variable in variables])
        return {"values": values}

    def score(self, instance: Instance, point: Point) -> tuple[float, float]:
        """An error is relative to the mean size of the optima, as one of them may be near 0."""
        optima, costs, misses = [], [], [0.0]
        for (problem, variables), values in zip(_steps(instance), point["values"], strict=True):
            optima.append(problem.solve(solver=cp.CLARABEL, **_EXACT))
            for variable, value in zip(variables, values, strict=True):
                variable.save_value(value)
            limits = [rule for variable in variables for rule in variable.domain]
            misses += [np.max(rule.violation()) for rule in (*problem.constraints, *limits)]
            costs.append(problem.objective.value)
        errors = np.abs(np.subtract(costs, optima)) / np.mean(np.abs(optima))
        return 1 + errors.max(), np.max(misses)

    def optimum(self, instance: Instance) -> float:
        return 1.0

    second_opinion = optimum

    def exhibits(self, sizes: list[Any], seed: int, runs: int, model: Any) -> dict[str, Any]:
        """The seconds that a new process needs for a program with next to no work."""
        times: dict[str, list[float]] = {solver: [] for solver in _IMPORTS}
        for solver in list(_IMPORTS) * runs:
            program, start = _TINY_PROGRAM.format(_IMPORTS[solver], solver), time.perf_counter()
            subprocess.run([sys.executable, "-c", program], check=True)
            times[solver].append(time.perf_counter() - start)
        return {"start_s": {name: statistics.median(own) for name, own in times.items() if own}}


def _steps(instance: Instance) -> Steps:
    return PROGRAMS[instance["program"]](np.random.default_rng(instance["seed"]))
