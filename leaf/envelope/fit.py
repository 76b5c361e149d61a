"""Fit an ICNN to an envelope by Levenberg-Marquardt, with L <= rho enforced."""

import dataclasses
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.func import jacrev, vmap

from leaf.envelope.activations import ACTIVATIONS
from leaf.envelope.descent import Residuals, call_with, minimise, parameter_count
from leaf.envelope.guards import Spectral, Unguarded, guard_for
from leaf.envelope.icnn import TorchIcnn
from leaf.envelope.network import Icnn
from leaf.envelope.samples import Samples

#: A misfit in value counts as this much of a misfit in gradient, over the spread of the data.
#: ADMM uses the gradient alone.
_VALUE_WEIGHT = 0.1
#: Larger nets take fewer steps, so that no fit needs more than about this many operations.
_OPERATIONS = 4e11
STEPS = 200


def misfits(
    prediction: tuple[Tensor, Tensor],
    value: Tensor,
    gradient: Tensor,
    cost: Tensor,
    value_weight: float,
) -> Tensor:
    """Return the terms whose squares are the paper's loss: value, gradient, and M <= f."""
    above = torch.where(cost.isfinite(), prediction[0] - cost, 0.0).clamp(min=0)
    scalars = torch.stack([prediction[0] - value, above], dim=-1)
    return torch.cat([value_weight * scalars, prediction[1] - gradient], dim=-1)


class Fit(NamedTuple):
    net: Any
    #: The mean of the loss over the samples, after each step.
    losses: list[float]


def fit_icnn(
    samples: Samples,
    rho: float,
    *,
    width: int,
    depth: int,
    activation: str,
    seed: int,
    strong_convexity: float = 0.0,
    steps: int = STEPS,
    is_bounded: bool = True,
) -> Fit:
    """Fit an ICNN to the samples, with L <= rho if `is_bounded`.

    That is proved for one layer. For more, the proof is so loose that it would starve the fit, and
    L is held on the samples. If f is `strong_convexity`-strongly convex, the
    net carries the envelope's own modulus.
    """
    quadratic = strong_convexity * rho / (strong_convexity + rho)
    inputs, fits = samples.points.shape[1], []
    # With one input and layer a fit is quick, and its local minimum depends on the first knots.
    for by_density in (0.0, 0.5, 0.9) if inputs == depth == 1 < width else (0.5 * (depth > 1),):
        with torch.random.fork_rng():
            torch.manual_seed(seed)
            net = TorchIcnn(inputs, width, depth, activation, quadratic)
        guard = guard_for(net, samples.points, is_bounded)
        _initialise(net, guard, samples, rho, by_density)
        fits.append(_descend(net, guard, samples, rho, steps))
    return min(fits, key=lambda fit: samples.gradient_error(fit.net.evaluate(samples.points)[1]))


def paper_loss(module: nn.Module, samples: Samples) -> tuple[Residuals, Residuals]:
    """Return the loss's residuals and their Jacobian. The module gives M and its gradient."""
    data = [torch.from_numpy(column) for column in samples]
    value_weight = _VALUE_WEIGHT / max(float(samples.points.std()), 1e-9)

    def one(flat: Tensor, point: Tensor, *labels: Tensor) -> Tensor:
        found = call_with(module, flat, point)
        return misfits(found, labels[0], labels[1], labels[2], value_weight)

    rows = vmap(jacrev(one), in_dims=(None, 0, 0, 0, 0))
    return lambda flat: one(flat, *data).ravel(), lambda flat: rows(flat, *data).flatten(0, 1)


def affordable(steps: int, module: nn.Module, samples: Samples) -> int:
    size = parameter_count(module)
    return min(steps, max(10, int(_OPERATIONS / (2 * samples.points.size * size**2))))


def _descend(net: TorchIcnn, guard: Spectral, samples: Samples, rho: float, steps: int) -> Fit:
    (misfit, of_misfit), losses = paper_loss(net, samples), []

    def excess(flat: Tensor) -> Tensor:
        return (guard.curvatures(flat) - rho * (1 - 1e-4)).clamp(min=0)

    def residuals(weight: float, flat: Tensor) -> Tensor:
        return torch.cat([misfit(flat), weight * excess(flat)])

    def jacobian(weight: float, flat: Tensor) -> Tensor:
        is_above = excess(flat) > 0
        rows = flat.new_zeros(len(is_above), len(flat))
        if is_above.any():
            rows[is_above] = weight * guard.jacobian(flat, is_above)
        return torch.cat([of_misfit(flat), rows])

    for budget, weight in guard.rounds(affordable(steps, net, samples), rho):
        losses += minimise(net, partial(residuals, weight), partial(jacobian, weight), budget)
    means = [loss / len(samples.points) for loss in losses]
    return Fit(_enforce(net.export(), guard, samples, rho), means)


@torch.no_grad()
def _initialise(
    net: TorchIcnn, guard: Spectral, samples: Samples, rho: float, by_density: float
) -> None:
    """Put the units' knots among the data, and start inside L <= rho.

    With one input the gradient is monotone, and each unit takes a slice of its rise. The slices
    are equal, or for `by_density` near 1, hold equally many samples.
    """
    points, (depth, width, inputs) = torch.from_numpy(samples.points), net.direct.shape
    unit = ACTIVATIONS[net.activation]
    if inputs == 1:
        x, slope = np.sort(samples.points[:, 0]), np.sort(samples.gradients[:, 0])
        rise = max(slope[-1] - slope[0], 1e-9)
        share = np.linspace(0, 1, len(x))
        progress = (1 - by_density) * (slope - slope[0]) / rise + (by_density + 1e-9) * share
        levels = np.linspace(0, 1, width + 1).clip(1e-3, 1 - 1e-3)
        edges = np.interp(levels, progress, x)
        rises = np.diff(np.interp(levels, progress, slope)) + 1e-4 * rise
        spans = np.maximum(np.diff(edges), rises / rho)
        weights = (1.0 if net.activation == "ramp" else 2.0) / spans
        net.direct[0, :, 0] = torch.from_numpy(weights)
        net.bias[0] = torch.from_numpy(unit.peak - weights * (edges[1:] + edges[:-1]) / 2)
        net.log_output.copy_(torch.from_numpy(np.log(rises / weights)))
    else:
        net.bias.copy_(0.5 * net.bias - net.direct @ points.mean(0))
    if depth > 1:  # later layers start near the identity
        net.direct[1:] *= 0.01 * net.direct[0].abs().mean()
        net.bias[1:] = 1.0
        net.log_hidden.add_(torch.eye(width) * (np.log(width) + 3) - 3)
    net.log_output.add_(min(0.0, np.log(0.999 * rho / guard.bound(net.export()))))
    net.linear.add_(torch.from_numpy(samples.gradients).mean(0) - net(points)[1].mean(0))
    net.offset.add_(torch.from_numpy(samples.values).mean() - net(points)[0].mean())


def _enforce(net: Icnn, guard: Spectral, samples: Samples, rho: float) -> Icnn:
    """Scale away whatever curvature the penalty left above rho, and refit the affine part."""
    room = (rho * (1 - 1e-6) - net.quadratic) / (guard.bound(net) - net.quadratic + 1e-300)
    if 0 < room < 1 and not isinstance(guard, Unguarded):
        net = dataclasses.replace(net, output=net.output * room)
        shift = (samples.gradients - net.evaluate(samples.points)[1]).mean(axis=0)
        net = dataclasses.replace(net, linear=net.linear + shift)
        lift = (samples.values - net.evaluate(samples.points)[0]).mean()
        net = dataclasses.replace(net, offset=net.offset + float(lift))
    if guard.is_proof or net.lipschitz_bound() <= rho:
        return net
    return dataclasses.replace(net, sampled=guard.bound(net))
