"""`train`: the one door to everything that needs torch."""

import math
import sys
import time
from collections.abc import Iterable
from typing import Any

from leaf._extras import require
from leaf.admm.problem import ClosedFormProblem, Problem, Recipe
from leaf.envelope.activations import ACTIVATIONS
from leaf.envelope.learned import MAX_UNITS
from leaf.envelope.model import Model
from leaf.envelope.own_net import OwnNet
from leaf.framework.problem import PaperProblem
from leaf.numerics.arrays import as_count, as_number


def train(
    problems: Iterable[Problem],
    *,
    rho: float | None = None,
    width: int | None = None,
    depth: int = 1,
    samples: int | None = None,
    seed: int = 0,
    progress: bool = True,
    activation: str | None = None,
    net: Any = None,
    bounded: bool = True,
) -> Model:
    """Learn from example `problems`, which share a cost.

    A `PaperProblem`, the paper's three problems and heavy costs get nets for their envelopes. For
    any other problem written in CVXPY, a few instances give the penalties, and some hundreds a net
    for the start as well. `rho`, an envelope's `width` and `activation`, and the number of labelled
    `samples` are chosen for the cost unless given. For a `PaperProblem`, `net` takes the place of
    our net: a torch module from a block to a number, or a function from a block's size to one.
    Our net is held to L <= rho unless `bounded` is False, which is how the paper's authors train.
    Some examples are held out, and `model.report` has the results on them. The same arguments give
    the same model. Progress goes to standard error.
    """
    examples: list[Any] = [problems] if isinstance(problems, Problem) else list(problems)
    if not examples or not all(isinstance(example, Problem) for example in examples):
        raise ValueError("problems must be a non-empty list of problems from leaf.problems")
    for index, example in enumerate(examples):
        if not example.is_like(examples[0]):
            raise ValueError(f"problems must share one cost, but 0 and {index} differ in it")
    if activation is not None and activation not in list(ACTIVATIONS):
        raise ValueError(f"activation is {activation!r}; ours are {' and '.join(ACTIVATIONS)}")
    if net is not None and not isinstance(examples[0], PaperProblem):
        kind = type(examples[0]).__name__
        raise ValueError(f"net is for a PaperProblem; the solvers of a {kind} run our own net")
    if net is not None and (width, depth, activation) != (None, 1, None):
        raise ValueError("width, depth and activation are those of our net, so net takes none")
    depth = as_count("depth", depth, high=MAX_UNITS)
    recipe = Recipe(
        rho=None if rho is None else as_number("rho", rho, 0, above=True),
        width=None if width is None else as_count("width", width, high=MAX_UNITS // depth),
        depth=depth,
        samples=None if samples is None else as_count("samples", samples, low=2),
        seed=as_count("seed", seed, low=0),
        activation=activation,
        net=net,
        is_bounded=bool(bounded),
    )
    require("train", "training", "torch", "threadpoolctl")
    import threadpoolctl
    import torch

    start = time.perf_counter()

    def say(text: str) -> None:
        if progress:
            print(f"leaf.train [{time.perf_counter() - start:4.0f} s] {text}", file=sys.stderr)

    # One thread makes the result repeatable, and these nets are too small to gain from more.
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpoolctl.threadpool_limits(1), torch.enable_grad():
            if isinstance(examples[0], PaperProblem):
                from leaf.framework.training import train_plain

                model = train_plain(examples, recipe, say)
            elif isinstance(examples[0], ClosedFormProblem):
                from leaf.admm.trajectories import train_closed_form

                model = train_closed_form(examples, recipe, say)
            else:
                from leaf.general.learning.training import train_general

                model = train_general(examples, recipe, say)
    finally:
        torch.set_num_threads(threads)
    report, seconds = model.report, time.perf_counter() - start
    report["training_s"], report["parameters"] = round(seconds, 1), _parameters(model)
    outcome = report.get("message") or f"held-out rms gradient error {report['rms_gradient_error']}"
    if saved_s := report.pop("saved_s", 0):
        report["repaid_after_solves"] = math.ceil(seconds / saved_s)
        outcome += (
            f", which repays the training after about {report['repaid_after_solves']:,} solves"
        )
    for name in model.unproved:
        outcome += f"; L is not proved for {name}, and is {model.lipschitz[name]:.3g} on samples"
        outcome += ", above rho, so ADMM need not converge" * (model.lipschitz[name] > model.rho)
    say(f"done; {outcome}")
    return model


def _parameters(model: Model) -> int:
    """Count the learned numbers that a solve uses."""
    if model.cost.get("whole"):  # those nets serve the paper's loops alone
        guide = model.guide
        return 0 if guide is None else len(guide.log_factors) + (guide.net.size if guide.net else 0)
    nets: list[Any] = list(model.networks.values())
    if isinstance(nets[0], OwnNet):
        return sum(parameter.numel() for net in nets for parameter in net.module.parameters())
    layers = [array for net in nets for layer in net.layers for array in layer]
    return sum(array.size for array in layers) + sum(len(n.output) + n.inputs + 1 for n in nets)
