"""Fit a `SetNet` in torch. Its weights are whitened, so L <= rho holds at every step."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from leaf.envelope.fit import misfits
from leaf.envelope.samples import Samples
from leaf.envelope.set_network import SetNet
from leaf.numerics.arrays import Matrix, Vector

_BATCH, _VALUE_WEIGHT = 512, 0.02
#: A group whose weights carry less of the curvature than this is dropped.
_NEGLIGIBLE = 1e-5
#: The weight on the groups' norms, which merges groups that do the same work.
_SPARSITY = 6e-3
#: The weight on the paper's loss, beside the excess of the prox's own objective.
_MISFIT_WEIGHT = 0.1


class Seed(NamedTuple):
    """A group's first weights and biases."""

    weights: Matrix
    biases: Vector
    simplex: bool


class TorchSetNet(nn.Module):
    """The trainable form of `SetNet`, in units in which rho and the typical gradient are 1."""

    def __init__(self, seeds: Sequence[Seed], samples: Samples, rho: float) -> None:
        super().__init__()
        seeds = sorted(seeds, key=lambda seed: seed.simplex)
        self.rho, self.unit = rho, float(np.sqrt(np.mean(samples.gradients**2))) + 1e-12
        self.sizes = [len(seed.weights) for seed in seeds]
        self.boxes = sum(not seed.simplex for seed in seeds)
        self.box_units = sum(self.sizes[: self.boxes])
        weights = np.vstack([seed.weights for seed in seeds])
        biases = np.concatenate([seed.biases for seed in seeds]) * rho / self.unit
        shrink = 1 / np.linalg.norm(weights, 2)
        self.raw = _parameter(shrink * weights)
        self.spare = _parameter(0.3 * np.eye(weights.shape[1]))
        self.biases = _parameter(shrink * biases)
        lengths = shrink * np.linalg.norm(weights, axis=1)
        self.reaches = _parameter(0.5 * lengths)
        self.radii = _parameter(
            [one.mean() for one in np.split(lengths, np.cumsum(self.sizes)[:-1])]
        )
        self.linear, self.offset = _parameter(np.zeros(weights.shape[1])), _parameter(0.0)

        self.owners = torch.eye(len(seeds)).repeat_interleave(torch.tensor(self.sizes), dim=0)
        self.members = self.owners[: self.box_units, : self.boxes].contiguous()
        simplices = np.array(self.sizes[self.boxes :], int)
        live = np.arange(simplices.max(initial=1)) < simplices[:, None]
        self.live = torch.from_numpy(np.flatnonzero(live))
        slots = np.where(live, np.cumsum(live).reshape(live.shape) - 1, live.sum())
        self.slots = torch.from_numpy(slots)

    def weights(self) -> Tensor:
        """Return W, with W'W + S'S = I for some S."""
        raw, spare = self.raw.double(), self.spare.double()
        gram = raw.T @ raw + spare.T @ spare + 1e-9 * torch.eye(len(spare))
        whitened = torch.linalg.solve_triangular(
            torch.linalg.cholesky(gram).T, raw, upper=True, left=False
        )
        return whitened.to(self.raw.dtype)

    def forward(self, x: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        """Return M and its gradient at each row of x."""
        radii = self.radii.abs()
        a = torch.addmm(self.biases, x, weights.T)
        boxed, reaches = a[:, : self.box_units], self.reaches[: self.box_units].abs()
        outside = (boxed - reaches).relu() - (-boxed - reaches).relu()
        shrink = radii[: self.boxes] * (outside.square() @ self.members + 1e-20).rsqrt()
        p = boxed - outside * ((1 - shrink).relu() @ self.members.T)
        if len(self.live):
            padded = nn.functional.pad(a[:, self.box_units :], (0, 1), value=-1e9)[:, self.slots]
            with torch.no_grad():  # only the support needs the sort
                sums = padded.sort(descending=True).values.cumsum(-1) - radii[self.boxes :, None]
                level = (sums / torch.arange(1, padded.shape[-1] + 1)).amax(-1, keepdim=True)
                support = (padded >= level.minimum(padded.amax(-1, keepdim=True))).to(a.dtype)
            excess = (padded * support).sum(-1) - radii[self.boxes :]
            simplex = (padded - (excess / support.sum(-1))[..., None]) * support
            p = torch.cat([p, simplex.flatten(1)[:, self.live]], dim=1)
        value = (p * (a - 0.5 * p)).sum(1) + x @ self.linear + self.offset
        return value, torch.addmm(self.linear, p, weights)

    def fit(
        self,
        samples: Samples,
        slopes: Callable[[Matrix], Matrix] | None,
        steps: int,
        rate: float,
        generator: torch.Generator,
        prune: bool,
    ) -> None:
        """Take Adam steps on the paper's loss, with each sample's term under a square root.

        An error at a kink costs the solver in proportion, not in its square, so the root is the
        better guide; it also drives the fit to be exact wherever it can be.

        Given the cost's `slopes` at rows of points, it also lowers f(z) + rho/2 |z - q|^2 at the
        net's own prox z. That is what an error costs: much across a kink, and little along it.
        """
        energy = self.unit**2 / self.rho
        units = (self.unit / self.rho, energy, self.unit, energy)
        data = [
            torch.tensor(c / u, dtype=torch.float32) for c, u in zip(samples, units, strict=True)
        ]
        weight = _VALUE_WEIGHT / (1 + data[0].norm(dim=1, keepdim=True))
        optimiser = torch.optim.Adam(self.parameters(), rate, betas=(0.9, 0.99), fused=True)
        for step in range(steps):
            rows = torch.randint(len(data[0]), (_BATCH,), generator=generator)
            points, *labels = (column[rows] for column in data)
            weights = self.weights()
            norms = (weights.square().sum(1) @ self.owners + 1e-8).sqrt()
            output = self(points, weights)
            terms = misfits(output, labels[0], labels[1], labels[2], weight[rows])
            optimiser.param_groups[0]["lr"] = rate * min(1.0, (2 * (1 - step / steps)) ** 2)
            optimiser.zero_grad()
            loss = (terms.square().sum(1) + 1e-7).sqrt().mean()
            if slopes is not None:
                gradient = output[1].detach()
                true = slopes((points - gradient).double().numpy() * units[0]) / self.unit
                # The derivative of that objective in the net's gradient; 0 outside f's domain.
                pull = (gradient - torch.from_numpy(true).float()).nan_to_num(0, 0, 0).clamp(-3, 3)
                loss = _MISFIT_WEIGHT * loss + (output[1] * pull).sum(1).mean()
            # Once pruning is over, the penalty only holds the dropped groups at zero.
            (loss + _SPARSITY * (norms if prune else norms.clamp(max=0.03)).sum()).backward()
            optimiser.step()

    @torch.no_grad()
    def export(self, scale: Vector, region: Matrix) -> SetNet:
        """Return the net in the samples' own units, without its negligible groups."""
        weights = self.weights().double().numpy()
        weights *= min(1.0, (1 - 1e-7) / np.linalg.norm(weights, 2))
        curvature = (weights**2).sum(axis=1) @ self.owners.numpy()
        kept = curvature >= min(_NEGLIGIBLE, curvature.max())
        size = self.unit / np.sqrt(self.rho)
        biases, reaches, radii, linear, offset = (
            p.double().numpy()
            for p in (self.biases, self.reaches, self.radii, self.linear, self.offset)
        )
        groups = np.column_stack(
            [self.sizes, np.arange(len(kept)) >= self.boxes, size * abs(radii)]
        )
        units = np.repeat(kept, self.sizes)
        return SetNet(
            np.sqrt(self.rho) * weights[units],
            size * biases[units],
            size * abs(reaches[units]),
            groups[kept],
            self.unit * linear,
            size**2 * offset[None],
            scale,
            region,
        )


def _parameter(values: object) -> nn.Parameter:
    return nn.Parameter(torch.tensor(np.asarray(values), dtype=torch.float32))


def seed_groups(
    atoms: Sequence[Matrix], parts: Sequence[int], width: int, rng: np.random.Generator
) -> list[Seed]:
    """Return groups along the arguments of the cost's atoms, and about `width` random units.

    `atoms` hold (offset | matrix), and `parts` are the sizes of the cost's arguments.
    """
    inputs, seeds = sum(parts), []
    for atom in atoms:
        rows = atom[atom[:, 1:].any(axis=1)]
        if not 0 < len(atom) <= 2 * inputs + 4 or not len(rows):
            continue
        size = np.linalg.norm(atom[:, 1:], axis=1).max()
        seeds.append(Seed(rows[:, 1:] / size, rows[:, 0] / size, False))
        signed = np.vstack([atom, -atom])
        for rows in (atom, signed) if len(atom) <= 4 else (atom,) if len(atom) <= 10 else ():
            if len(rows) > 1:
                seeds.append(Seed(0.5 * rows[:, 1:] / size, 0.5 * rows[:, 0] / size, True))
    spans = [*np.split(np.eye(inputs), np.cumsum(parts)[:-1]), np.eye(inputs)]
    units = 0
    while units < width:
        for span in spans[: len(parts) + (len(parts) > 1)]:
            turned = np.linalg.qr(rng.standard_normal((len(span), len(span))))[0] @ span
            seeds.append(Seed(0.5 * turned, np.zeros(len(span)), False))
            units += len(span)
    return seeds
