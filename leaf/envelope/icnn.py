"""The paper's input-convex network, in torch."""

import math

import torch
from torch import Tensor, nn

from leaf.envelope.activations import ACTIVATIONS
from leaf.envelope.network import Icnn, Layer


def _unit(activation: str, y: Tensor) -> tuple[Tensor, Tensor]:
    """Return the activation's value and slope."""
    if activation == "ramp":
        slope = y.clamp(0, 1)
        return slope * (y - 0.5 * slope), slope
    return nn.functional.softplus(y, threshold=40), torch.sigmoid(y)


class PlainIcnn(nn.Module):
    """A trained `Icnn` as an ordinary module, from blocks in rows to their values."""

    def __init__(self, net: Icnn) -> None:
        super().__init__()
        self.activation, self.quadratic = net.activation, net.quadratic
        self.direct, self.hidden, self.bias = (
            nn.ParameterList(map(torch.tensor, arrays)) for arrays in zip(*net.layers, strict=True)
        )
        self.output, self.linear, self.offset = (
            nn.Parameter(torch.tensor(one, dtype=torch.float64))
            for one in (net.output, net.linear, net.offset)
        )

    def forward(self, x: Tensor) -> Tensor:
        x = x.to(self.output.dtype)
        values = _unit(self.activation, x @ self.direct[0].T + self.bias[0])[0]
        for j in range(1, len(self.direct)):
            y = x @ self.direct[j].T + values @ self.hidden[j].T + self.bias[j]
            values = _unit(self.activation, y)[0]
        total = values @ self.output + x @ self.linear + self.offset
        return total + 0.5 * self.quadratic * (x**2).sum(-1) if self.quadratic else total


class TorchIcnn(nn.Module):
    """The trainable form of `Icnn`. Weights that must not be negative are kept as logarithms."""

    def __init__(
        self, inputs: int, width: int, depth: int, activation: str, quadratic: float = 0.0
    ) -> None:
        super().__init__()
        self.activation, self.quadratic = activation, quadratic
        self.direct = nn.Parameter(torch.randn(depth, width, inputs) / math.sqrt(inputs))
        self.bias = nn.Parameter(torch.randn(depth, width))
        self.log_hidden = nn.Parameter(0.3 * torch.randn(depth - 1, width, width) - math.log(width))
        self.log_output = nn.Parameter(torch.full((width,), -math.log(width)))
        self.linear = nn.Parameter(torch.zeros(inputs))
        self.offset = nn.Parameter(torch.zeros(()))
        self.double()

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return M and its gradient at x, which may have leading batch axes."""
        hidden = self.log_hidden.exp()
        values, slope = _unit(self.activation, x @ self.direct[0].T + self.bias[0])
        slopes = [slope]
        for j in range(1, len(self.direct)):
            values, slope = _unit(
                self.activation, x @ self.direct[j].T + values @ hidden[j - 1].T + self.bias[j]
            )
            slopes.append(slope)
        upstream, gradient = self.log_output.exp(), self.linear + self.quadratic * x
        for j in reversed(range(len(self.direct))):
            upstream = upstream * slopes[j]
            gradient = gradient + upstream @ self.direct[j]
            if j:
                upstream = upstream @ hidden[j - 1]
        rest = x @ self.linear + self.offset + 0.5 * self.quadratic * (x**2).sum(-1)
        return values @ self.log_output.exp() + rest, gradient

    def spectral_curvatures(self) -> Tensor:
        """Return values whose largest is `lipschitz.spectral_bound`, differentiably."""
        peak = ACTIVATIONS[self.activation].max_curvature
        deltas = [self.log_output.exp()]
        for hidden in self.log_hidden.exp().flip(0):
            deltas.insert(0, deltas[0] @ hidden)
        roots = [delta.sqrt() for delta in deltas]
        norms = torch.linalg.svdvals(roots[0][:, None] * self.direct[0])
        total = norms**2
        for j in range(1, len(roots)):
            carried = roots[j][:, None] * self.log_hidden[j - 1].exp() / roots[j - 1]
            own = torch.linalg.svdvals(roots[j][:, None] * self.direct[j])[0]
            norms = own + torch.linalg.svdvals(carried)[0] * norms
            total = total + norms**2
        return peak * total + self.quadratic

    def export(self) -> Icnn:
        """Return the same function as plain arrays."""
        direct, bias = self.direct.detach().numpy().copy(), self.bias.detach().numpy().copy()
        hidden = [direct[0][:, :0], *self.log_hidden.detach().exp().numpy()]
        return Icnn(
            self.activation,
            tuple(map(Layer, direct, hidden, bias)),
            self.log_output.detach().exp().numpy(),
            self.linear.detach().numpy().copy(),
            self.offset.item(),
            self.quadratic,
        )
