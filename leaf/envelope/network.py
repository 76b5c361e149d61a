"""The trained ICNN as plain arrays, with no need for torch."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from leaf.envelope import lipschitz
from leaf.envelope.activations import ACTIVATIONS
from leaf.envelope.learned import MAX_UNITS
from leaf.numerics.arrays import Matrix, Vector, as_array, as_number


class Layer(NamedTuple):
    """y = direct x + hidden v + bias, where v is the previous layer's activation."""

    direct: Matrix
    hidden: Matrix
    bias: Vector


@dataclass(frozen=True, eq=False)
class Icnn:
    """M(x) = output'v + linear'x + offset + quadratic |x|^2 / 2, with v the last activation.

    M is convex because `output`, `quadratic` and every `hidden` are non-negative, and the
    activation is convex and non-decreasing.
    """

    kind: ClassVar[str] = "icnn"
    activation: str
    layers: tuple[Layer, ...]
    output: Vector
    linear: Vector
    offset: float
    quadratic: float
    #: The largest curvature on the training samples, if L <= rho is not proved.
    sampled: float | None = None

    def __post_init__(self) -> None:
        width, inputs = len(self.output), len(self.linear)
        if self.activation not in ACTIVATIONS:
            raise ValueError(f"activation {self.activation!r} is not one of {list(ACTIVATIONS)}")
        if not 0 < width * len(self.layers) <= MAX_UNITS:
            raise ValueError(f"a net must have from 1 to {MAX_UNITS} units in all")
        for index, layer in enumerate(self.layers):
            expected = ((width, inputs), (width, width if index else 0), (width,))
            if tuple(array.shape for array in layer) != expected:
                raise ValueError(f"layer {index} does not have the shapes {expected}")
        signed = [self.output, self.quadratic, *(layer.hidden for layer in self.layers)]
        if not all(np.all(np.asarray(weights) >= 0) for weights in signed):
            raise ValueError("a weight on an activation is negative, so the net is not convex")

    @property
    def inputs(self) -> int:
        return len(self.linear)

    def evaluate(self, x: Matrix) -> tuple[Vector, Matrix]:
        """Return M and its gradient at each row of x."""
        unit = ACTIVATIONS[self.activation]
        values, slopes = np.zeros((len(x), 0)), []
        for layer in self.layers:
            y = x @ layer.direct.T + values @ layer.hidden.T + layer.bias
            values = unit.value(y)
            slopes.append(unit.slope(y))
        gradient, upstream = self.linear + self.quadratic * x, self.output
        for layer, slope in zip(self.layers[::-1], slopes[::-1], strict=True):
            gradient = gradient + (upstream * slope) @ layer.direct
            upstream = (upstream * slope) @ layer.hidden
        rest = x @ self.linear + self.offset + 0.5 * self.quadratic * (x**2).sum(axis=1)
        return values @ self.output + rest, gradient

    def lipschitz_bound(self) -> float:
        """Return a proven bound on the Lipschitz constant of the gradient, over all inputs."""
        unit = ACTIVATIONS[self.activation]
        bound = lipschitz.spectral_bound(self.layers, self.output, unit)
        if self.inputs == 1:
            bound = min(bound, lipschitz.interval_bound(self.layers, self.output, unit))
        return (bound + self.quadratic) * (1 + lipschitz.ROUNDING)

    def moved(self, centre: Vector | float, size: float) -> Self:
        """Return size^2 M((x - centre) / size), which has the same curvature."""
        shift = np.broadcast_to(centre, self.inputs)
        layers = tuple(
            Layer(direct / size, hidden, bias - direct @ shift / size)
            for direct, hidden, bias in self.layers
        )
        linear = self.linear * size - self.quadratic * shift
        offset = self.offset * size**2 - float((linear + 0.5 * self.quadratic * shift) @ shift)
        output = self.output * size**2
        return replace(self, layers=layers, output=output, linear=linear, offset=offset)

    def pack(self, rho: float) -> Vector:
        """Return the layout that `leaf.envelope.learned` reads."""
        header = [self.inputs, len(self.output), len(self.layers), self.activation == "ramp"]
        pieces: list[Any] = [header, [self.quadratic / rho], self.linear / rho, self.output / rho]
        for layer in self.layers:
            pieces += [layer.bias, layer.direct.T.ravel(), layer.hidden.T.ravel()]
        return np.concatenate(pieces)

    def to_json(self) -> dict[str, Any]:
        return {
            "activation": self.activation,
            "layers": [{k: v.tolist() for k, v in one._asdict().items()} for one in self.layers],
            "output": self.output.tolist(),
            "linear": self.linear.tolist(),
            "offset": self.offset,
            "quadratic": self.quadratic,
            **({} if self.sampled is None else {"sampled": self.sampled}),
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        ranks = {"direct": 2, "hidden": 2, "bias": 1}
        layers = tuple(
            Layer(*(as_array(name, layer[name], ndim) for name, ndim in ranks.items()))
            for layer in data["layers"]
        )
        return cls(
            data["activation"],
            layers,
            as_array("output", data["output"], 1),
            as_array("linear", data["linear"], 1),
            as_number("offset", data["offset"]),
            as_number("quadratic", data["quadratic"]),
            None if data.get("sampled") is None else as_number("sampled", data["sampled"], 0),
        )
