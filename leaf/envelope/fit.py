"""Fit an ICNN to an envelope by Levenberg-Marquardt, with L <= rho enforced."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.func import functional_call, jacfwd, jacrev, vmap

from leaf.envelope.activations import ACTIVATIONS
from leaf.envelope.icnn import TorchIcnn
from leaf.envelope.network import Icnn
from leaf.envelope.samples import Samples

#: A misfit in value counts as this much of a misfit in gradient, over the spread of the data.
#: ADMM uses the gradient alone.
_VALUE_WEIGHT = 0.1
_CURVATURE_WEIGHT = 0.3
#: Larger nets take fewer steps, so that no fit needs more than about this many operations.
_OPERATIONS = 4e11
STEPS = 200

Residuals = Callable[[Tensor], Tensor]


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
) -> Icnn:
    """Return an ICNN fitted to the samples, whose proven Lipschitz bound is at most rho.

    If f is `strong_convexity`-strongly convex, the net carries the envelope's own modulus.
    """
    quadratic = strong_convexity * rho / (strong_convexity + rho)
    inputs, fits = samples.points.shape[1], []
    # With one input a fit is quick, and its local minimum depends on where the knots start.
    for by_density in (0.0, 0.5, 0.9) if inputs == 1 < width else (0.0,):
        with torch.random.fork_rng():
            torch.manual_seed(seed)
            net = TorchIcnn(inputs, width, depth, activation, quadratic)
        _initialise(net, samples, rho, by_density)
        fits.append(_descend(net, samples, rho, steps))
    return min(fits, key=lambda fit: samples.gradient_error(fit.evaluate(samples.points)[1]))


def _descend(net: TorchIcnn, samples: Samples, rho: float, steps: int) -> Icnn:
    data = [torch.from_numpy(column) for column in samples]
    value_weight = _VALUE_WEIGHT / max(float(samples.points.std()), 1e-9)
    guard = _Curvature(net, samples)

    def one(flat: Tensor, point: Tensor, *labels: Tensor) -> Tensor:
        return misfits(call_with(net, flat, point), labels[0], labels[1], labels[2], value_weight)

    def excess(flat: Tensor) -> Tensor:
        weight = _CURVATURE_WEIGHT * len(data[0]) ** 0.5
        return weight * (call_with(guard, flat) - rho * (1 - 1e-4)).clamp(min=0)

    def jacobian(flat: Tensor) -> Tensor:
        rows = vmap(jacrev(one), in_dims=(None, 0, 0, 0, 0))(flat, *data)
        return torch.cat([rows.flatten(0, 1), (jacfwd if guard.on_grid else jacrev)(excess)(flat)])

    size = sum(parameter.numel() for parameter in net.parameters())
    steps = min(steps, max(10, int(_OPERATIONS / (2 * samples.points.size * size**2))))
    for budget in (steps, *[steps // 8] * 6):
        minimise(net, lambda p: torch.cat([one(p, *data).ravel(), excess(p)]), jacobian, budget)
        if not guard.watch_peaks(rho):
            break
    return _enforce(net.export(), samples, rho)


def call_with(module: nn.Module, flat: Tensor, *inputs: Tensor) -> Any:
    """Call the module with its parameters taken from one flat vector."""
    shapes = {name: parameter.shape for name, parameter in module.named_parameters()}
    pieces = flat.split([shape.numel() for shape in shapes.values()])
    parameters = {k: v.reshape(shapes[k]) for k, v in zip(shapes, pieces, strict=True)}
    return functional_call(module, parameters, inputs)


def minimise(module: nn.Module, residuals: Residuals, jacobian: Residuals, steps: int) -> None:
    """Lower the sum of squared residuals over the module's parameters, in place."""
    flat = nn.utils.parameters_to_vector(module.parameters()).detach()
    current, damping, scale = residuals(flat), 1e-1, torch.zeros_like(flat)
    for _ in range(steps):
        rows = jacobian(flat)
        normal, descent = rows.T @ rows, -rows.T @ current
        scale = torch.maximum(0.9 * scale, normal.diagonal() + 1e-9 * normal.diagonal().mean())
        while damping < 1e8:
            step, failed = torch.linalg.solve_ex(normal + damping * scale.diag(), descent)
            sane = not failed and bool(step.abs().max() < 30)
            if sane and (trial := residuals(flat + step)).norm() < current.norm():
                flat, current, damping = flat + step, trial, max(damping / 4, 1e-12)
                break
            damping *= 3
        else:
            break
    nn.utils.vector_to_parameters(flat, module.parameters())


class _Curvature(nn.Module):
    """The curvatures that the proof will find: M'' on a grid, or the spectral bound."""

    def __init__(self, net: TorchIcnn, samples: Samples) -> None:
        super().__init__()
        self.net = net
        self.on_grid = samples.points.shape[1] == 1 and net.activation == "softplus"
        self.grid = torch.from_numpy(np.quantile(samples.points, np.linspace(0, 1, 40)))

    def forward(self) -> Tensor:
        if not self.on_grid:
            return self.net.spectral_curvatures()
        # Curvature peaks near the first layer's knots, which may lie outside the data.
        return self._at(torch.cat([self.grid, self._around_knots(2, 17)]))

    @torch.no_grad()
    def watch_peaks(self, rho: float) -> bool:
        """Add to the grid the peaks above rho that it misses, and return whether there were any."""
        if not self.on_grid:
            return False
        x = self._around_knots(12, 481).sort().values
        y = self._at(x)
        peaks = x[1:-1][(y[1:-1] > rho) & (y[1:-1] >= y[:-2]) & (y[1:-1] >= y[2:])][:200]
        self.grid = torch.cat([self.grid, peaks])
        return len(peaks) > 0

    def _around_knots(self, reach: float, count: int) -> Tensor:
        offsets = torch.linspace(-reach, reach, count, dtype=torch.float64)[:, None]
        return ((offsets - self.net.bias[0]) / self.net.direct[0, :, 0]).ravel()

    def _at(self, x: Tensor) -> Tensor:
        return (self.net(x[:, None] + 1e-4)[1] - self.net(x[:, None] - 1e-4)[1])[:, 0] / 2e-4


@torch.no_grad()
def _initialise(net: TorchIcnn, samples: Samples, rho: float, by_density: float) -> None:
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
    net.log_output.add_(min(0.0, np.log(0.999 * rho / net.export().lipschitz_bound())))
    net.linear.add_(torch.from_numpy(samples.gradients).mean(0) - net(points)[1].mean(0))
    net.offset.add_(torch.from_numpy(samples.values).mean() - net(points)[0].mean())


def _enforce(net: Icnn, samples: Samples, rho: float) -> Icnn:
    """Scale away whatever curvature the penalty left above rho, and refit the affine part."""
    room = (rho * (1 - 1e-7) - net.quadratic) / (net.lipschitz_bound() - net.quadratic + 1e-300)
    if room >= 1:
        return net
    net = dataclasses.replace(net, output=net.output * room)
    shift = (samples.gradients - net.evaluate(samples.points)[1]).mean(axis=0)
    net = dataclasses.replace(net, linear=net.linear + shift)
    lift = (samples.values - net.evaluate(samples.points)[0]).mean()
    return dataclasses.replace(net, offset=net.offset + float(lift))
