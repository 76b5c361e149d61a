"""Every atom, and the compiled calls that go to the one that a Group names."""

from leaf.general.atoms import (
    exponential,
    huber_norm,
    kink,
    log_sum_exp,
    logistic,
    maximum,
    norm,
    p_norm,
    powers,
    squares,
)
from leaf.general.atoms.base import Group
from leaf.numerics.arrays import Vector
from leaf.numerics.jit import kernel, switch

ATOMS = {
    atom.kind: atom
    for atom in (
        kink.KINK,
        norm.NORM,
        squares.SQUARES,
        maximum.MAX,
        maximum.NORM_INF,
        log_sum_exp.LOG_SUM_EXP,
        p_norm.P_NORM,
        powers.ABS_POWER,
        powers.POWER,
        exponential.EXP,
        exponential.X_LOG_X,
        exponential.MINUS_LOG,
        logistic.LOGISTIC,
        huber_norm.HUBER_NORM,
    )
}
_value, _prox, _conjugate, _slope, _dual_norm = (
    switch({kind: getattr(atom, name) for kind, atom in ATOMS.items() if getattr(atom, name)})
    for name in ("value", "prox", "conjugate", "slope", "dual_norm")
)


@kernel
def evaluate(group: Group, x: Vector, out: Vector) -> None:
    _value(group.kind, (group, x, out))


@kernel
def prox(group: Group, steps: Vector, x: Vector, work: Vector) -> None:
    _prox(group.kind, (group, steps, x, work))


@kernel
def conjugate(group: Group, weights: Vector, y: Vector, out: Vector) -> None:
    _conjugate(group.kind, (group, weights, y, out))


@kernel
def differentiate(group: Group, weights: Vector, x: Vector, values: Vector) -> None:
    _slope(group.kind, (group, weights, x, values))


@kernel
def dual_norm(group: Group, y: Vector, out: Vector) -> bool:
    """Write the dual norms of y, and return whether the atom is a norm at all."""
    return _dual_norm(group.kind, (group, y, out))
