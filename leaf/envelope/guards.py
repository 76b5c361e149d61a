"""The curvatures that a fit holds to rho, and the bound on L that it then ends with."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor, nn
from torch.func import grad, jacfwd, jacrev, vmap

from leaf.envelope.descent import call_with
from leaf.envelope.icnn import TorchIcnn
from leaf.envelope.lipschitz import sampled_curvatures
from leaf.envelope.network import Icnn
from leaf.numerics.arrays import Matrix

_STEP = 1e-4


class Spectral(nn.Module):
    """The terms of the spectral bound."""

    is_proof = True

    def __init__(self, net: TorchIcnn, points: Matrix) -> None:
        super().__init__()
        self.net, self.points, self._weight = net, points, 0.3 * len(points) ** 0.5

    def forward(self) -> Tensor:
        return self.net.spectral_curvatures()

    def curvatures(self, flat: Tensor) -> Tensor:
        return call_with(self, flat)

    def jacobian(self, flat: Tensor, rows: Tensor) -> Tensor:
        return jacrev(self.curvatures)(flat)[rows]

    def rounds(self, steps: int, rho: float) -> Iterator[tuple[int, float]]:
        """Yield each descent's steps, and the weight of an excess. What is watched may change."""
        yield steps, self._weight

    def bound(self, net: Icnn) -> float:
        return net.lipschitz_bound()


class OnGrid(Spectral):
    """For one input: M'' on a grid, where the interval bound will find it."""

    def __init__(self, net: TorchIcnn, points: Matrix) -> None:
        super().__init__(net, points)
        self.grid = torch.from_numpy(np.quantile(points, np.linspace(0, 1, 40)))

    def forward(self) -> Tensor:
        # Curvature peaks near the first layer's knots, which may lie outside the data.
        return self._at(torch.cat([self.grid, self._around_knots(2, 17)]))

    def jacobian(self, flat: Tensor, rows: Tensor) -> Tensor:
        return jacfwd(self.curvatures)(flat)[rows]

    def rounds(self, steps: int, rho: float) -> Iterator[tuple[int, float]]:
        yield steps, self._weight
        for _ in range(6):
            if self._watch_peaks(rho):
                yield steps // 8, self._weight

    @torch.no_grad()
    def _watch_peaks(self, rho: float) -> bool:
        """Add to the grid the peaks above rho that it misses, and return whether there were any."""
        x = self._around_knots(12, 481).sort().values
        y = self._at(x)
        peaks = x[1:-1][(y[1:-1] > rho) & (y[1:-1] >= y[:-2]) & (y[1:-1] >= y[2:])][:200]
        self.grid = torch.cat([self.grid, peaks])
        return len(peaks) > 0

    def _around_knots(self, reach: float, count: int) -> Tensor:
        offsets = torch.linspace(-reach, reach, count, dtype=torch.float64)[:, None]
        return ((offsets - self.net.bias[0]) / self.net.direct[0, :, 0]).ravel()

    def _at(self, x: Tensor) -> Tensor:
        above, below = (self.net(x[:, None] + step)[1][:, 0] for step in (_STEP, -_STEP))
        return (above - below) / (2 * _STEP)


class OnSamples(Spectral):
    """The largest curvature at each sample. Its weight rises, as a stiff start stalls the fit."""

    is_proof = False

    def rounds(self, steps: int, rho: float) -> Iterator[tuple[int, float]]:
        for share, weight in (0.5, 0.03), (0.2, 0.3), (0.15, 3.0), (0.15, 30.0):
            yield round(share * steps), weight

    def _sampled(self, flat: Tensor) -> tuple[Tensor, Tensor]:
        def gradient(x: Matrix) -> Matrix:
            return call_with(self.net, flat, torch.from_numpy(x))[1].numpy()

        values, directions = sampled_curvatures(gradient, self.points)
        return torch.from_numpy(values[:, -1]), torch.from_numpy(directions)

    def _along(self, flat: Tensor, point: Tensor, direction: Tensor) -> Tensor:
        ends = torch.stack([point + _STEP * direction, point - _STEP * direction])
        above, below = call_with(self.net, flat, ends)[1]
        return ((above - below) * direction).sum(-1) / (2 * _STEP)

    def curvatures(self, flat: Tensor) -> Tensor:
        return self._sampled(flat)[0]

    def jacobian(self, flat: Tensor, rows: Tensor) -> Tensor:
        watched = torch.from_numpy(self.points)[rows], self._sampled(flat)[1][rows]
        return vmap(grad(self._along), in_dims=(None, 0, 0))(flat, *watched)

    def bound(self, net: Icnn) -> float:
        return float(sampled_curvatures(lambda x: net.evaluate(x)[1], self.points)[0].max())


class Unguarded(OnSamples):
    """Holds nothing, as the paper's authors train."""

    def rounds(self, steps: int, rho: float) -> Iterator[tuple[int, float]]:
        yield steps, 0.0

    def curvatures(self, flat: Tensor) -> Tensor:
        return flat[:0]


def guard_for(net: TorchIcnn, points: Matrix, is_bounded: bool) -> Spectral:
    if not is_bounded:
        return Unguarded(net, points)
    if len(net.direct) > 1:
        return OnSamples(net, points)
    return (OnGrid if points.shape[1] == 1 and net.activation == "softplus" else Spectral)(
        net, points
    )
