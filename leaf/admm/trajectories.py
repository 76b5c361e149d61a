"""Training for problems with a closed-form prox: data from ADMM runs with random starts."""

from collections.abc import Callable, Sequence

import numpy as np

from leaf.admm import paper
from leaf.admm.problem import ClosedFormProblem, Recipe
from leaf.envelope.fit import fit_icnn
from leaf.envelope.learned import NO_NETS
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
    for run in range(max(_RUNS, count // _STEPS)):
        problem = problems[run % len(problems)]
        form = shielded(problem.data.setup, rho, 1e-3, False)
        iterate, out = shielded(paper.first_iterate, form), np.empty(form.sizes()[1])
        spread = problem.start_spread * 10 ** rng.uniform(-1.5, 0)
        for vector in (iterate.w, iterate.alpha):
            vector += spread * rng.standard_normal(len(vector))
        for step in range(_STEPS):
            paper.advance(form, iterate, NO_NETS, True, 1.6, 1.0, 1, 0.0, out)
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
    rho, width, depth, samples, seed = recipe
    first, rng = problems[0], np.random.default_rng(seed)
    rho, samples = rho or first.rho, samples or DEFAULT_SAMPLES
    say("sampling ADMM trajectories")
    training = training_samples(problems, rho, samples, rng)
    held_out = sample_envelopes(problems[4::5] or problems, rho, _HELD_OUT, rng)
    networks, errors = {}, {}
    for name, envelope in first.envelopes().items():
        say(f"fitting the envelope of {name}")
        kink = envelope.activation == "ramp"  # exact with one unit
        net = networks[name] = fit_icnn(
            training[name],
            rho,
            activation=envelope.activation,
            seed=seed,
            width=1 if kink else width or envelope.width,
            depth=1 if kink else depth,
        )
        errors[name] = held_out[name].gradient_error(net.evaluate(held_out[name].points)[1])
    report = {"rms_gradient_error": errors, "samples": samples, "seed": seed}
    return Model(first.cost, rho, dict(networks), report)
