"""The control for the data-efficiency claim: a plain network that learns the prox directly.

It has about as many parameters as the ICNN, its depth and activation, and gets the same samples and
the same optimiser.
"""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.func import jacrev, vmap

from experiments.problems.base import Benchmark, Point
from experiments.solvers.admm import PaperLoop
from experiments.solvers.base import Context, Outcome, Run, Stop, Task
from experiments.solvers.quadratic import recipe_and_lessons
from leaf.admm import tuned
from leaf.admm.paper import Method
from leaf.admm.problem import Recipe
from leaf.admm.trajectories import DEFAULT_SAMPLES, training_samples
from leaf.envelope import fit
from leaf.envelope.descent import call_with, minimise
from leaf.envelope.learned import SCRATCH
from leaf.envelope.samples import Samples
from leaf.framework.training import default_width
from leaf.general.learning import envelopes
from leaf.general.paper_form import PaperForms
from leaf.numerics.arrays import Matrix, Vector
from leaf.numerics.callbacks import Callback


def equal_width(inputs: int, width: int, depth: int) -> int:
    """Return the width at which a plain net has most nearly the parameters of this ICNN."""
    count = depth * width * (inputs + 1) + (depth - 1) * width**2 + width + inputs + 1

    def plain(w: int) -> int:
        return w * (inputs + 1) + (depth - 1) * w * (w + 1) + (w + 1) * inputs

    return min(range(1, 2 * width + 1), key=lambda w: abs(plain(w) - count))


def fit_prox(
    samples: Samples, rho: float, width: int, depth: int, seed: int, steps: int
) -> Callable[[Matrix], Matrix]:
    """`width` is the ICNN's."""
    x, y = map(torch.from_numpy, (samples.points, samples.points - samples.gradients / rho))
    sizes = [x.shape[1], *[equal_width(x.shape[1], width, depth)] * depth, x.shape[1]]
    torch.manual_seed(seed)
    linear = [nn.Linear(a, b) for a, b in itertools.pairwise(sizes)]
    net = nn.Sequential(*[m for one in linear for m in (one, nn.Softplus())][:-1]).double()
    rows = vmap(jacrev(lambda flat, point: call_with(net, flat, point)), in_dims=(None, 0))
    minimise(
        net, lambda p: (call_with(net, p, x) - y).ravel(), lambda p: rows(p, x).flatten(0, 1), steps
    )
    layers = [(m.weight.detach().numpy().T, m.bias.detach().numpy()) for m in linear]

    def prox(points: Matrix) -> Matrix:
        values = points.reshape(-1, sizes[0])
        for weights, bias in layers[:-1]:
            values = np.logaddexp(0, values @ weights + bias)
        return (values @ layers[-1][0] + layers[-1][1]).ravel()

    return prox


class PlainNetAdmm(PaperLoop):
    """It is trained during the warm-up."""

    def __init__(self, context: Context, rho_ratio: float | None = None) -> None:
        super().__init__(context, split=True, learned=False, rho_ratio=rho_ratio)
        self._is_general = not context.benchmark.has("paper_problem")
        self._forms, self.max_iterations = PaperForms(context.model), 1000

    @classmethod
    def needs_model(cls, options: dict[str, Any], benchmark: Benchmark) -> bool:
        return not benchmark.has("paper_problem")  # for its coordinates and penalties

    def unavailable(self) -> str:
        model, benchmark = self.context.model, self.context.benchmark
        if self._is_general:
            has_one = (
                model is not None and len(model.cost["heavy"]) == 1 and not model.cost["whole"]
            )
        elif self.context.as_stated or self._is_always_plain:
            has_one = len(benchmark.paper_problem(self.example.instance).groups) == 1
        else:
            has_one = len(benchmark.leaf_problem(self.example.instance).envelopes()) == 1
        return "" if has_one else "the plain net covers problems with one envelope"

    @functools.cached_property
    def _net(self) -> Callable[[Matrix], Matrix]:
        context = self.context
        rho = context.model.rho if context.model else context.rho
        width, depth, samples, seed = map(
            context.training.get, ("width", "depth", "samples", "seed")
        )
        train = _of_heavy_cost if self._is_general else _of_closed_form
        recipe = Recipe(rho, width, depth or 1, samples, seed or 0)
        return train(context.benchmark.training_problems(context.size), recipe)

    @functools.cached_property
    def _plain_net(self) -> Callable[[Matrix], Matrix]:
        """Like the ICNN, it learns from samples that are centred and of size 1."""
        recipe, (lesson,) = recipe_and_lessons(self.context)
        unit, centre, size = lesson.samples.standardised()
        width = recipe.width or default_width(lesson.kind.size)
        net = fit_prox(unit, recipe.rho or 1.0, width, recipe.depth, recipe.seed, fit.STEPS)

        def prox(q: Vector) -> Vector:
            blocks = (q.reshape(-1, len(centre)) - centre) / size
            return (centre + size * net(blocks).reshape(blocks.shape)).ravel()

        return prox

    def prox(self, task: Task) -> Any:
        net = self._net
        return lambda q, rho: net(q)

    def plain_prox(self, task: Task) -> Any:
        net = self._plain_net
        return lambda q, rho: net(q)

    def iterates(self, task: Task, gap_pct: float) -> Iterator[Point]:
        if not self._is_general:
            return super().iterates(task, gap_pct)
        return self._on_heavy_cost(self._builder(task)(task.instance), gap_pct)

    def _on_heavy_cost(self, problem: Any, gap_pct: float) -> Iterator[Point]:
        """Run the learned loop, and replace the ICNN's answers on the heavy rows."""
        net, (form, size), model = self._net, self._forms.form(problem, gap_pct), self.context.model
        assert model is not None
        rows, gain = slice(form.program.at.heavy, None), model.rho**0.5
        centres = (form.guesses.anchors * form.projection.roots)[rows]
        scratch = np.empty(SCRATCH, np.float32)

        def step(q: Vector, z: Vector) -> None:
            form.prox(model.packed, True, q, z, scratch)
            z[rows] = centres + gain * net((q[rows] - centres) / gain)

        callback = Callback(step)
        method = Method(True, self.context.gamma, self.rho_ratio or 1.0, model.packed)
        points = tuned.repaired_iterates(form, method.calling(callback), size)
        yield from map(problem.name_parts, points)

    def prepare(self, task: Task, stop: Stop) -> Run:
        if not self._is_general or stop.as_stated:
            return super().prepare(task, stop)
        count = stop.iterations or self.max_iterations
        return Run(
            lambda: next(itertools.islice(self.iterates(task, stop.gap_pct), count - 1, None)),
            lambda point: Outcome(point, count, callback_pct=100.0),
        )


def _of_closed_form(problems: list[Any], recipe: Recipe) -> Callable[[Matrix], Matrix]:
    rho, rng = recipe.rho or problems[0].rho, np.random.default_rng(recipe.seed)
    (samples,) = training_samples(problems, rho, recipe.samples or DEFAULT_SAMPLES, rng).values()
    (envelope,) = problems[0].envelopes().values()
    width = recipe.width or envelope.width
    return fit_prox(samples, rho, width, recipe.depth, recipe.seed, fit.STEPS)


def _of_heavy_cost(problems: list[Any], recipe: Recipe) -> Callable[[Matrix], Matrix]:
    (lesson,) = envelopes.lessons(problems, recipe, lambda _: None)[0]
    rho, width = recipe.rho or envelopes.DEFAULT_RHO, recipe.width or envelopes.WIDTH
    net = fit_prox(lesson.samples, rho, width, recipe.depth, recipe.seed, envelopes.STEPS)
    return lambda points: lesson.size * net(points / lesson.size)
