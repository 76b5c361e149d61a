"""Levenberg-Marquardt on a torch module's parameters."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.func import functional_call

Residuals = Callable[[Tensor], Tensor]


def trained(module: nn.Module) -> dict[str, Tensor]:
    """Return the parameters that are not frozen."""
    return {name: one for name, one in module.named_parameters() if one.requires_grad}


def parameter_count(module: nn.Module) -> int:
    return sum(parameter.numel() for parameter in trained(module).values())


def call_with(module: nn.Module, flat: Tensor, *inputs: Tensor) -> Any:
    """Call the module with its parameters taken from one flat vector."""
    shapes = {name: parameter.shape for name, parameter in trained(module).items()}
    pieces = flat.split([shape.numel() for shape in shapes.values()])
    parameters = {k: v.reshape(shapes[k]) for k, v in zip(shapes, pieces, strict=True)}
    return functional_call(module, parameters, inputs)


def minimise(
    module: nn.Module, residuals: Residuals, jacobian: Residuals, steps: int
) -> list[float]:
    """Lower the sum of squared residuals over the module's parameters, in place.

    Returns that sum after each step.
    """
    flat = nn.utils.parameters_to_vector(trained(module).values()).detach()
    current, damping, scale = residuals(flat), 1e-1, torch.zeros_like(flat)
    losses = []
    for _ in range(steps):
        rows = jacobian(flat)
        used = rows.numpy()[current.numpy() != 0]  # a hinge that is at rest has no slope either
        normal, descent = torch.from_numpy(used.T @ used), -rows.T @ current  # NumPy's is halved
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
        losses.append(float(current @ current))
    nn.utils.vector_to_parameters(flat, trained(module).values())
    return losses
