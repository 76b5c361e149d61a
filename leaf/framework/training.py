"""Learn the envelope of each cost of a PaperProblem."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from leaf.admm.problem import Recipe
from leaf.envelope import fit
from leaf.envelope.findings import findings
from leaf.envelope.model import Model
from leaf.envelope.own_fit import fit_own_net
from leaf.envelope.samples import Samples
from leaf.framework import sampling
from leaf.framework.checks import check_cost
from leaf.framework.problem import Group, PaperProblem, matched
from leaf.framework.running import DEFAULT_RHO, is_compiled
from leaf.numerics.arrays import Matrix

DEFAULT_SAMPLES = 1500
_HELD_OUT, _CHECKED = 300, 40
_ROUGH_WIDTH, _ROUGH_STEPS = 8, 15


class Lesson(NamedTuple):
    kind: Group
    samples: Samples
    held_out: Samples


def default_width(size: int) -> int:
    return 12 if size == 1 else 24


def train_plain(
    problems: Sequence[PaperProblem], recipe: Recipe, say: Callable[[str], None]
) -> Model:
    rho, found, fits = recipe.rho or DEFAULT_RHO, lessons(problems, recipe, say), {}
    for name, (kind, samples, _) in found.items():
        say(f"fitting the envelope of {name}, on blocks of {kind.size}")
        if recipe.net is not None:
            fits[name] = fit_own_net(samples, recipe.net, recipe.seed)
            continue
        fits[name] = _fit_ours(
            samples,
            rho,
            width=recipe.width or default_width(kind.size),
            depth=recipe.depth,
            is_bounded=recipe.is_bounded,
            activation=recipe.activation or "softplus",
            seed=recipe.seed,
            strong_convexity=kind.cost.strong_convexity,
        )
    cost = {"family": "paper", "costs": [lesson.kind.record for lesson in found.values()]}
    report = findings(fits, {name: lesson.held_out for name, lesson in found.items()})
    report |= {"samples": recipe.samples or DEFAULT_SAMPLES, "seed": recipe.seed}
    return Model(cost, rho, {name: one.net for name, one in fits.items()}, report)


def lessons(
    problems: Sequence[PaperProblem], recipe: Recipe, say: Callable[[str], None]
) -> dict[str, Lesson]:
    """Check each cost and label its samples, which are the same for any net."""
    rho, count = recipe.rho or DEFAULT_RHO, recipe.samples or DEFAULT_SAMPLES
    first, rng, records = problems[0], np.random.default_rng(recipe.seed), problems[0].cost["costs"]
    kinds = [first.groups[k] for k in dict.fromkeys(matched(records, records))]
    for group in first.groups:
        check_cost(group.cost, _around(first, group, rng), rho, rng)

    def rough(samples: Samples) -> object:
        options = {"width": _ROUGH_WIDTH, "depth": 1, "seed": 0, "steps": _ROUGH_STEPS}
        return _fit_ours(samples, rho, activation="softplus", **options).net

    say("sampling ADMM trajectories")
    kept = [problem for index, problem in enumerate(problems) if index % 5 != 4]
    model = None if is_compiled(first) else sampling.stand_in_for(kept, kinds, rho, rng, rough)
    seen = sampling.queries(kept, kinds, model, rho, count, rng)
    unseen = sampling.queries(problems[4::5] or problems, kinds, model, rho, _HELD_OUT, rng)
    return {
        f"cost {number}": Lesson(kind, *(sampling.label(kind, points, rho) for points in both))
        for number, (kind, *both) in enumerate(zip(kinds, seen, unseen, strict=True), 1)
    }


def _around(problem: PaperProblem, group: Group, rng: np.random.Generator) -> Matrix:
    """Return random blocks of several sizes, half of them within the bounds."""
    variables = group.variables[rng.integers(len(group.starts), size=_CHECKED)]
    points = rng.standard_normal(variables.shape) * np.logspace(-1, 0.7, _CHECKED)[:, None]
    lower, upper = (side[variables[::2]] for side in problem.bounds)
    points[::2] = np.clip(points[::2], lower, upper)
    return points


def _fit_ours(samples: Samples, rho: float, **options: Any) -> fit.Fit:
    """Fit on samples that are centred and of size 1, as the first weights assume; then undo it."""
    unit, centre, size = samples.standardised()
    net, losses = fit.fit_icnn(unit, rho, **options)
    return fit.Fit(net.moved(centre, size), losses)
