"""Training for problems with a closed-form prox: data from ADMM runs with random starts."""

from collections.abc import Callable, Sequence

import numpy as np

from leaf.admm import paper, tuned
from leaf.admm.problem import ClosedFormProblem, Recipe
from leaf.envelope.findings import findings
from leaf.envelope.fit import fit_icnn
from leaf.envelope.learned import NO_NETS, SCRATCH
from leaf.envelope.model import Model
from leaf.envelope.samples import Samples
from leaf.numerics.arrays import Matrix
from leaf.numerics.jit import shielded

DEFAULT_SAMPLES = 1500
_RUNS, _STEPS, _HELD_OUT = 240, 40, 2000


def sample_envelopes(
    problems: Sequence[ClosedFormProblem],
    rho: float,
    count: int,
    rng: np.random.Generator,
    beyond: float = 0.0,
) -> dict[str, Samples]:
    """Return `count` labelled query points for each envelope, from runs of the exact split ADMM."""
    envelopes = problems[0].envelopes()
    seen: dict[str, list[Matrix]] = {name: [] for name in envelopes}
    per_step = -(-2 * count // (_RUNS * _STEPS))
    method, scratch = paper.Method(True, 1.6, 1.0, NO_NETS), np.empty(SCRATCH, np.float32)
    for run in range(max(_RUNS, count // _STEPS)):
        problem = problems[run % len(problems)]
        form = shielded(problem.data.setup, rho, 1e-3, False)
        iterate, out = (
            shielded(tuned.first_iterate, form, scratch, False),
            np.empty(form.sizes()[1]),
        )
        spread = problem.start_spread * 10 ** rng.uniform(-1.5, 0)
        for vector in (iterate.w, iterate.alpha):
            vector += spread * rng.standard_normal(len(vector))
        for step in range(_STEPS):
            tuned.advance_and_repair(form, iterate, method, 1, 0.0, out)
            for name, points in problem.queries(iterate.q).items():
                seen[name].append(points[rng.integers(len(points), size=per_step)])
                if step % 8 == 7 and len(points) > 1:  # rare extremes steer the solution too
                    seen[name].append(points[[points[:, 0].argmin(), points[:, 0].argmax()]])
    labelled = {}
    for name, envelope in envelopes.items():
        points = rng.permutation(np.concatenate(seen[name]))
        if points.shape[1] == 1:  # a few points span the range and beyond, where a draw leaves gaps
            margin = beyond * np.ptp(points)
            points[: count // 20, 0] = np.linspace(
                points.min() - margin, points.max() + margin, count // 20
            )
        labelled[name] = envelope.label(points[:count], rho)
    return labelled


def training_samples(
    problems: Sequence[ClosedFormProblem], rho: float, count: int, rng: np.random.Generator
) -> dict[str, Samples]:
    """Sample from four problems in five; the fifth is held out."""
    kept = [problem for index, problem in enumerate(problems) if index % 5 != 4]
    return sample_envelopes(kept, rho, count, rng, beyond=0.15)


def train_closed_form(
    problems: Sequence[ClosedFormProblem], recipe: Recipe, say: Callable[[str], None]
) -> Model:
    """Fit one ICNN to each envelope of the problems' shared cost."""
    first, rng = problems[0], np.random.default_rng(recipe.seed)
    rho, samples = recipe.rho or first.rho, recipe.samples or DEFAULT_SAMPLES
    say("sampling ADMM trajectories")
    training = training_samples(problems, rho, samples, rng)
    held_out = sample_envelopes(problems[4::5] or problems, rho, _HELD_OUT, rng)
    fits = {}
    for name, envelope in first.envelopes().items():
        say(f"fitting the envelope of {name}")
        activation = recipe.activation or envelope.activation
        is_kink = envelope.activation == activation == "ramp"  # exact with one unit
        fits[name] = fit_icnn(
            training[name],
            rho,
            activation=activation,
            seed=recipe.seed,
            width=1 if is_kink else recipe.width or envelope.width,
            depth=1 if is_kink else recipe.depth,
            is_bounded=recipe.is_bounded,
        )
    report = findings(fits, held_out) | {"samples": samples, "seed": recipe.seed}
    return Model(first.cost, rho, {name: fit.net for name, fit in fits.items()}, report)
