"""A user's torch module as an envelope. A model file holds its tensors, and none of its code."""

import copy
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from leaf.numerics.arrays import Matrix, Vector, as_count, as_number


def build(net: Any, inputs: int) -> Any:
    """Return a float64 copy of a module, or the module that a function of `inputs` makes."""
    from torch import nn

    module = copy.deepcopy(net) if isinstance(net, nn.Module) or not callable(net) else net(inputs)
    if not isinstance(module, nn.Module):
        raise ValueError(
            "net must be a torch module, or a function from a block's size to one, but it gives "
            f"{module!r}"
        )
    return module.double().eval()


def values_of(module: Any, blocks: Any) -> Any:
    """Return one number for each row. A module that is written for one block gets them in turn."""
    import torch

    try:
        values = module(blocks)
    except (RuntimeError, ValueError):
        values = blocks.new_zeros(0)
    if values.numel() != len(blocks):
        try:
            values = torch.func.vmap(module)(blocks)
        except (RuntimeError, ValueError) as error:
            size = blocks.shape[1]
            raise ValueError(f"net fails on blocks of {size} variables: {error}") from error
    if values.numel() != len(blocks):
        raise ValueError(
            f"net must map a block to one number, but gives {values.numel() // len(blocks)}"
        )
    return values.reshape(-1)


def evaluate(module: Any, x: Matrix) -> tuple[Vector, Matrix]:
    """Return a module's value and gradient at each row of x."""
    import torch

    with torch.enable_grad():
        blocks = torch.tensor(x, requires_grad=True)
        values = values_of(module, blocks)
        (gradients,) = torch.autograd.grad(values.sum(), blocks)
    return values.detach().numpy(), gradients.numpy()


@dataclass(frozen=True, eq=False)
class OwnNet:
    kind: ClassVar[str] = "torch"
    inputs: int
    #: The name of the module's class, for messages.
    name: str
    #: The module's `state_dict`.
    tensors: dict[str, Any]
    #: The largest curvature on the samples.
    sampled: float
    #: None if the model was loaded without `net=`.
    module: Any = None

    @classmethod
    def of(cls, module: Any, inputs: int, sampled: float) -> Self:
        tensors = {name: one.numpy().copy() for name, one in module.state_dict().items()}
        return cls(inputs, type(module).__name__, tensors, sampled, module)

    def with_module(self, net: Any) -> Self:
        """Return the net, with its tensors in a module like the one that was trained."""
        import torch

        module = build(net, self.inputs)
        try:
            module.load_state_dict({name: torch.tensor(one) for name, one in self.tensors.items()})
        except RuntimeError as error:
            cause = " ".join(str(error).split())
            raise ValueError(f"net is not like the {self.name} that was trained: {cause}") from None
        return replace(self, module=module)

    def require_module(self) -> Any:
        if self.module is None:
            raise ValueError(
                f"the model has the weights of your own {self.name}, and a model file holds no "
                "code; load it with leaf.load_model(path, net=...), as you trained it"
            )
        return self.module

    def evaluate(self, x: Matrix) -> tuple[Vector, Matrix]:
        return evaluate(self.require_module(), x)

    def to_json(self) -> dict[str, Any]:
        tensors = {
            name: {"shape": one.shape, "values": one.ravel().tolist()}
            for name, one in self.tensors.items()
        }
        return {"inputs": self.inputs, "name": self.name, "tensors": tensors}

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        tensors = {
            name: np.array(one["values"], float).reshape(one["shape"])
            for name, one in data["tensors"].items()
        }
        inputs, sampled = as_count("inputs", data["inputs"]), as_number("L", data["lipschitz"])
        return cls(inputs, str(data["name"]), tensors, sampled)
