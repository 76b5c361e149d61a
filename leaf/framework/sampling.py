"""Training data as in the paper's Section IV: the queries of ADMM's runs from random starts."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from leaf.admm.paper import Method
from leaf.envelope.model import Model
from leaf.envelope.samples import Samples
from leaf.framework.checks import check_labels
from leaf.framework.cost import proxes, values
from leaf.framework.problem import Group, PaperProblem, matched
from leaf.framework.running import PlainLoop
from leaf.numerics.arrays import Matrix

#: The steps at which a run is sampled, unless it has settled to the tolerance before. They are
#: few of a whole run's queries, and like those they lie mostly near its end.
_STEPS, _TOLERANCE = (12, 18, 27, 40, 60, 90, 130, 200, 300, 450, 700, 1000), 1e-4
#: One run in four is sampled at one of its first steps too.
_EARLY, _EARLY_RUNS = (1, 2, 3, 5, 8), 4
#: A query is dropped if it is this many times as long as any at which a run ends. Those decide
#: the answer, and a net that is spread over a wild first swing is the less exact there.
_REACH = 2.0
#: A run starts this far from zero, as a share of the size of the solution: a log-uniform draw.
_SPREADS = 0.01, 0.5
_METHOD = Method(True, 1.6, 1.0, np.zeros(0))


def queries(
    problems: Sequence[PaperProblem],
    kinds: list[Group],
    stand_in: Model | None,
    rho: float,
    count: int,
    rng: np.random.Generator,
    steps: Sequence[int] = _STEPS,
) -> list[Matrix]:
    """Return `count` queries for each kind of block, from runs on the `stand_in` or the prox."""
    loop, known = PlainLoop(stand_in, rho, _METHOD), [kind.record for kind in kinds]
    seen: list[list[Matrix]] = [[] for _ in kinds]
    reaches, size, number = np.zeros(len(kinds)), 0.0, 0

    def kept() -> list[Matrix]:
        stacks = map(np.concatenate, seen)
        pairs = zip(stacks, _REACH * np.where(reaches > 0, reaches, np.inf), strict=True)
        return [points[np.linalg.norm(points, axis=1) <= most] for points, most in pairs]

    while number < min(len(problems), count) or min(map(len, kept())) < count:
        problem, number = problems[number % len(problems)], number + 1
        run, owners = loop.start(problem), matched(problem.cost["costs"], known)
        for vector in run.it.w, run.it.alpha:
            spread = size * np.exp(rng.uniform(*np.log(_SPREADS)))
            vector += spread * rng.standard_normal(len(vector))
        early = [rng.choice(_EARLY)] if number % _EARLY_RUNS == 0 else []
        for stride in np.diff(sorted({0, *early, *steps})).tolist():
            run.advance(stride, _TOLERANCE)
            blocks = [run.it.q[group.variables] for group in problem.groups]
            for owner, points in zip(owners, blocks, strict=True):
                seen[owner].append(_some_of(points, rng))
        if not np.isfinite(run.it.q).all():
            raise ValueError("ADMM diverges on an example; is its project a projection?")
        np.maximum.at(reaches, owners, [np.linalg.norm(one, axis=1).max() for one in blocks])
        size = float(np.sqrt(np.mean(np.concatenate(blocks, axis=None) ** 2))) or 1.0
    return [rng.permutation(points)[:count] for points in kept()]


def _some_of(points: Matrix, rng: np.random.Generator) -> Matrix:
    """Return a few blocks. Rare extremes steer the solution too, so one is the farthest out."""
    if len(points) <= 4:
        return points
    farthest = (points @ rng.standard_normal(points.shape[1])).argmax()
    return points[[farthest, *rng.integers(len(points), size=3)]]


def label(kind: Group, points: Matrix, rho: float) -> Samples:
    near = proxes(kind.cost, points, rho)
    samples = Samples.from_prox(
        points, near, values(kind.cost, near), values(kind.cost, points), rho
    )
    check_labels(samples, rho)
    return samples


def stand_in_for(
    problems: Sequence[PaperProblem],
    kinds: list[Group],
    rho: float,
    rng: np.random.Generator,
    fit: Callable[[Samples], Any],
) -> Model:
    """Return rough nets that drive the runs in place of a prox written in Python.

    Such a prox may be a solve, and this way it labels only the queries that are kept. The first
    nets learn from a few exact steps, and the next from the runs of the last.
    """
    cost = {"family": "paper", "costs": [kind.record for kind in kinds]}
    model: Model | None = None
    labelled: list[Samples] = []
    for steps in (1, 2, 3, 4), _STEPS, _STEPS:
        examples = problems if model else problems[:2]
        found = queries(examples, kinds, model, rho, 100 if model else 40, rng, steps)
        new = [label(kind, points, rho) for kind, points in zip(kinds, found, strict=True)]
        labelled = [own.join(more) for own, more in zip(labelled, new, strict=False)] or new
        model = Model(cost, rho, {str(k): fit(own) for k, own in enumerate(labelled)}, {})
    assert model is not None
    return model
