"""Fit a user's torch module to an envelope, on the paper's loss and with no guard on L."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.func import grad_and_value, vmap

from leaf.envelope import own_net
from leaf.envelope.descent import Residuals, minimise, parameter_count, trained
from leaf.envelope.fit import STEPS, Fit, affordable, paper_loss
from leaf.envelope.lipschitz import sampled_curvatures
from leaf.envelope.samples import Samples

#: Levenberg-Marquardt's steps cost the square of the parameters, so larger nets get Adam.
_MOST_FOR_NEWTON = 1000
_ADAM_STEPS, _ADAM_RATE, _QUASI_NEWTON_STEPS = 1000, 0.01, 500


class _WithGradient(nn.Module):
    def __init__(self, module: nn.Module) -> None:
        super().__init__()
        self.module = module

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        both = grad_and_value(lambda block: own_net.values_of(self.module, block[None])[0])
        gradient, value = both(x) if x.ndim == 1 else vmap(both)(x)
        return value, gradient


def fit_own_net(samples: Samples, net: Any, seed: int) -> Fit:
    count, inputs = samples.points.shape
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        module = own_net.build(net, inputs)
    if not np.isfinite(own_net.evaluate(module, samples.points)[1]).all():
        raise ValueError("net's gradient is not finite on the samples, before any training")
    if not (size := parameter_count(module)):
        raise ValueError("net has no parameters to train")
    both = _WithGradient(module)
    residuals, jacobian = paper_loss(both, samples)
    if size <= _MOST_FOR_NEWTON:
        losses = minimise(both, residuals, jacobian, affordable(STEPS, both, samples))
    else:
        losses = _by_first_order(both, residuals)
    curvatures = sampled_curvatures(lambda x: own_net.evaluate(module, x)[1], samples.points)[0]
    fitted = own_net.OwnNet.of(module, inputs, float(np.abs(curvatures).max()))
    return Fit(fitted, [loss / count for loss in losses])


def _by_first_order(module: nn.Module, residuals: Residuals) -> list[float]:
    """Run Adam and then L-BFGS, and keep the best parameters that either has seen."""
    parameters = trained(module).values()
    flat = nn.utils.parameters_to_vector(parameters).detach().requires_grad_()
    losses: list[float] = []
    best = flat.detach().clone()

    def loss() -> Tensor:
        flat.grad, total = None, residuals(flat).square().sum()
        if not losses or total.item() < losses[-1]:
            best.copy_(flat.detach())
        losses.append(min([*losses[-1:], total.item()]))
        total.backward()
        return total

    adam = torch.optim.Adam([flat], _ADAM_RATE)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(adam, _ADAM_STEPS)
    for _ in range(_ADAM_STEPS):
        adam.step(loss)
        schedule.step()
    torch.optim.LBFGS([flat], max_iter=_QUASI_NEWTON_STEPS, line_search_fn="strong_wolfe").step(
        loss
    )
    nn.utils.vector_to_parameters(best, parameters)
    return losses
