"""The control for the data-efficiency claim: a plain network that learns the prox directly.

It has the ICNN's width, depth and activation (and so more parameters), and gets the same samples
and the same optimiser.
"""

from typing import Any

import numpy as np
import torch
from torch import nn
from torch.func import jacrev, vmap

from experiments.solvers.admm import PaperLoop
from experiments.solvers.base import Context, Task
from leaf.admm.trajectories import DEFAULT_SAMPLES, training_samples
from leaf.envelope.fit import STEPS, call_with, minimise


class PlainNetAdmm(PaperLoop):
    max_iterations = 1000

    def __init__(self, context: Context, rho_ratio: float = 1.0) -> None:
        super().__init__(context, split=True, learned=False, rho_ratio=rho_ratio)
        self._layers: list[tuple[Any, Any]] = []

    def unavailable(self) -> str:
        benchmark = self.context.benchmark
        example = benchmark.leaf_problem(benchmark.instance(self.context.size, 0, 0, "training"))
        if benchmark.scaled_cost is None or len(example.envelopes()) > 1:
            return "the plain net covers costs with one closed-form envelope: entropy and mvee"
        return ""

    def _train(self) -> None:
        context, options = self.context, self.context.training
        problems = context.benchmark.training_problems(context.size)
        rho, rng = context.rho or problems[0].rho, np.random.default_rng(options.get("seed", 0))
        (samples,) = training_samples(
            problems, rho, options.get("samples") or DEFAULT_SAMPLES, rng
        ).values()
        (envelope,) = problems[0].envelopes().values()
        x, y = (
            torch.from_numpy(a) for a in (samples.points, samples.points - samples.gradients / rho)
        )
        sizes = [x.shape[1], *[options.get("width") or envelope.width] * options.get("depth", 1)]
        torch.manual_seed(options.get("seed", 0))
        linear = [nn.Linear(a, b) for a, b in zip(sizes, [*sizes[1:], sizes[0]], strict=True)]
        net = nn.Sequential(*[m for one in linear for m in (one, nn.Softplus())][:-1]).double()
        rows = vmap(jacrev(lambda flat, point: call_with(net, flat, point)), in_dims=(None, 0))
        minimise(
            net,
            lambda p: (call_with(net, p, x) - y).ravel(),
            lambda p: rows(p, x).flatten(0, 1),
            STEPS,
        )
        self._layers = [(m.weight.detach().numpy().T, m.bias.detach().numpy()) for m in linear]

    def prox(self, task: Task) -> Any:
        if not self._layers:  # during the warm-up
            self._train()

        def prox(q: Any, rho: float) -> Any:
            values = q.reshape(-1, len(self._layers[0][0]))
            for weights, bias in self._layers[:-1]:
                values = np.logaddexp(0, values @ weights + bias)
            return (values @ self._layers[-1][0] + self._layers[-1][1]).ravel()

        return prox
