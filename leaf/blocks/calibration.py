"""Relate the residual to the true gap, on problems that Clarabel has solved exactly."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from leaf.blocks.engine import BlockEngine
from leaf.blocks.scaled import Scaled
from leaf.envelope.model import Model
from leaf.general.block import BlockProblem
from leaf.numerics.arrays import Matrix, Vector

GAPS_PCT = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
#: The share of calibration problems that must be within the gap when the residual says stop.
_COVERAGE = 0.985
_RESIDUALS = np.geomspace(0.1, 1e-6, 101)


class Example(NamedTuple):
    problem: BlockProblem
    z: Vector
    subgradient: Vector
    optimum: float

    def gap_pct(self, objective: float) -> float:
        return 100 * abs(objective - self.optimum) / max(abs(self.optimum), 1e-12)


def cold_engines(examples: Sequence[Example], model: Model) -> Iterator[BlockEngine]:
    """Yield an engine at a cold start for each example, keeping the factor where it can."""
    engine = None
    for example in examples:
        if engine is None or engine.problem._structure is not example.problem._structure:
            engine = BlockEngine(example.problem, model)
        engine.problem = example.problem
        engine.reset()
        engine.scaled.begin(example.problem._b)
        yield engine


def gaps_at_residuals(examples: Sequence[Example], model: Model, limit: int = 400) -> Matrix:
    """Return each example's true gap (row) when its residual first meets each level (column)."""
    gaps = np.empty((len(examples), len(_RESIDUALS)))
    for row, example, engine in zip(gaps, examples, cold_engines(examples, model), strict=True):
        scaled, gap = engine.scaled, np.inf
        for column, residual in enumerate(_RESIDUALS):
            if scaled.residual > residual and scaled.iterations < limit:
                scaled.iterate(model.packed, residual, limit)
                gap = example.gap_pct(scaled.structure.objective(engine.repair()[0]))
            row[column] = gap
    return gaps


def effort(example: Example, scales: list[Vector], rho: float, limit: int = 60) -> float:
    """Return the iterations that the numerical prox needs for a gap of 0.5%, extrapolated."""
    engine = BlockEngine(example.problem, None)
    engine.scaled = Scaled(example.problem._structure, scales, rho)
    engine.scaled.begin(example.problem._b)
    streak = 0
    while streak < 3 and engine.scaled.iterations < limit:
        engine.scaled.iterate(None, 0.0, engine.scaled.iterations + 1)
        point, violation, _ = engine.repair()
        gap = example.gap_pct(engine.scaled.structure.objective(point))
        gap = max(gap, 100 * violation / (np.abs(example.z).max() + 1e-300))
        streak = streak + 1 if gap <= 0.5 else 0
    return engine.scaled.iterations * float(np.clip(gap / 0.5, 1, 1e6)) ** 0.5


def calibrate(gaps: Matrix) -> Matrix:
    """Return rows of (gap, the largest residual at and below which that gap is met).

    A problem on which the net cannot reach the gap counts once it is close to its own floor.
    """
    table = []
    for gap in GAPS_PCT:
        met = (gaps <= np.maximum(gap, 1.25 * gaps[:, -1:])).mean(axis=0) >= _COVERAGE
        safe = np.logical_and.accumulate(met[::-1])[::-1]
        table.append((gap, _RESIDUALS[safe.argmax()]))
    return np.array(table)
