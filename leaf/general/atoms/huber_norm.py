"""A smoothed kink of the Euclidean norm, which is how a vector's Huber loss is written.

The kink's slopes run from -1 to 1, so its multipliers lie in the norm's own ball. As one atom it
needs no cone, on which ADMM would take several times the iterations.
"""

from leaf.general.atoms.base import Atom, Group, scale
from leaf.general.atoms.cones import Cones, Linear
from leaf.general.atoms.kink import KINK
from leaf.general.atoms.norm import NORM
from leaf.numerics.arrays import Vector
from leaf.numerics.jit import kernel

_lengths, _kink_value, _kink_conjugate = NORM.value, KINK.value, KINK.conjugate


@kernel
def _value(group: Group, x: Vector, out: Vector) -> None:
    _lengths(group, x, out)
    _kink_value(group, out, out)


@kernel
def _prox(group: Group, steps: Vector, x: Vector, work: Vector) -> None:
    factors = work[: len(steps)]
    _lengths(group, x, factors)
    for j in range(len(steps)):
        factors[j] = 1.0 - steps[j] / max(factors[j], group.mu + steps[j])
    scale(x, factors)


@kernel
def _conjugate(group: Group, weights: Vector, y: Vector, out: Vector) -> None:
    _lengths(group, y, out)
    _kink_conjugate(group, weights, out, out)


def _epigraph(cones: Cones, group: Group, x: list[Linear], limit: Linear, sizes: Vector) -> None:
    length = sizes * cones.new(len(sizes))
    NORM.epigraph(cones, group, x, length, sizes)
    KINK.epigraph(cones, group, [length], limit, sizes)


HUBER_NORM = Atom(
    13,
    _value,
    _prox,
    _conjugate,
    NORM.recession,
    _epigraph,
    is_never_negative=True,
    dual_norm=NORM.dual_norm,
)
