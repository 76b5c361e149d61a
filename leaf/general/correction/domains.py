"""Where each multiplier may lie, how much room it has there, and how it is brought back."""

import math

import numpy as np

from leaf.general.atoms.base import BALL, COST, EPIGRAPH, Group, arguments, limit_rows, scale
from leaf.general.atoms.catalogue import ATOMS, dual_norm
from leaf.general.atoms.kink import KINK
from leaf.general.atoms.maximum import MAX
from leaf.general.check.bound import Dual
from leaf.general.compiler.layout import Layout
from leaf.general.program import Program, Scalars
from leaf.general.tuning import TUNING
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Vector
from leaf.numerics.jit import inlined, kernel
from leaf.numerics.structs import Record, Struct, Table, record, table
from leaf.numerics.vecmath import clamp, larger

#: An offset of this size stands for "no limit", and says nothing of the problem's scale.
_NO_LIMIT = 1e15
_MAX = MAX.kind


@record
class Domain(Record):
    """Of a group's multipliers, for a weight of 1."""

    low: float
    high: float
    is_mean: bool
    is_norm: bool
    has_edge: bool
    #: Whether the group's limits only hold up a nested atom's variable.
    is_nested: bool


@record
class Far(Record):
    #: A limit beyond this is taken to be absent: times any multiplier, it would spoil the bound.
    beyond: float = math.inf


class Domains(Struct):
    of_groups: Table
    far: Far
    #: Scratch space, with a number for each atom of a group.
    weights: Vector
    lengths: Vector


def new_domains(layout: Layout) -> Domains:
    domains = []
    for group in layout.program.groups:
        atom = ATOMS[group.kind]
        slopes = (group.low, group.high) if atom is KINK else atom.slopes
        is_nested = group.role == EPIGRAPH and not layout.tightened[limit_rows(group)].any()
        domains.append(
            Domain(*slopes, atom.is_mean, atom.dual_norm is not None, atom.has_edge, is_nested)
        )
    most = layout.program.groups["count"].max(initial=0)
    return Domains(table(Domain, domains), Far(), *np.zeros((2, most)))


def far_beyond(program: Program) -> float:
    """Return the size from which a limit that the origin meets is far larger than other data."""
    return TUNING.far * _largest_datum(program)


@kernel
def _largest_datum(program: Program) -> float:
    """An epigraph's limit counts only if the origin misses it, and a maximum by its highest."""
    at, scalars, offsets, size = program.at, program.scalars, program.rows.offsets.values, 1.0
    for i in range(at.groups):
        size = max(_with_datum(size, scalars.centre[i]), scalars.lower[i], -scalars.upper[i])
    for i in range(at.heavy, at.objective):
        size = _with_datum(size, offsets[i])
    for index in range(len(program.groups)):
        group = program.groups[index]
        rows = arguments(group)
        for j in range(group.count):
            highest = -math.inf
            for i in range(rows.start + j, rows.stop, group.count):
                highest = max(highest, offsets[i])
                size = size if group.kind == _MAX else _with_datum(size, offsets[i])
            size = _with_datum(size, highest)
            if group.role == EPIGRAPH:
                size = _with_datum(size, min(offsets[rows.stop + j], 0.0))
    return size


@inlined
def _with_datum(size: float, datum: float) -> float:
    return max(size, abs(datum)) if abs(datum) < _NO_LIMIT else size


def has_no_limit_inside_an_atom(program: Program) -> bool:
    """Return whether one has an offset such as 1e20 or infinity, which ADMM cannot scale."""
    offsets = program.rows.offsets.values[: program.at.heavy]
    data = np.concatenate([offsets, program.scalars.centre, program.heavy.data.values])
    return bool(np.abs(data).max(initial=0) >= _NO_LIMIT)


@inlined
def slope_limits(scalars: Scalars, far: float, i: int) -> tuple[float, float]:
    """Return the least and the greatest multiplier that a scalar can bear."""
    low = -math.inf if scalars.lower[i] > -far else scalars.low[i]
    return low, math.inf if scalars.upper[i] < far else scalars.high[i]


@inlined
def _find_weights(program: Program, group: Group, y: Vector, weights: Vector) -> None:
    """Write the atoms' weights. Those of an epigraph are the multipliers of its limits."""
    limits = arguments(group).stop
    for j in range(group.count):
        weights[j] = program.weights.values[group.own + j] if group.role == COST else -y[limits + j]


@kernel
def find_rooms(program: Program, domains: Domains, y: Vector, rooms: Vector) -> None:
    """Write how far each iterated row's multiplier may move either way, which may be infinite."""
    for i in range(program.at.groups):
        low, high = slope_limits(program.scalars, domains.far.beyond, i)
        rooms[i] = min(y[i] - low, high - y[i])
    for index in range(len(program.groups)):
        group, domain = program.groups[index], domains.of_groups[index]
        rows, lengths = arguments(group), domains.lengths[: group.count]
        if group.role == BALL:
            la.fill(rooms[rows], math.inf)
            continue
        weights = domains.weights[: group.count]
        _find_weights(program, group, y, weights)
        dual_norm(group, y[rows], lengths)
        for j in range(group.count):
            low, high = weights[j] * domain.low, weights[j] * domain.high
            for i in range(rows.start + j, rows.stop, group.count):
                room = weights[j] - lengths[j] if domain.is_norm else min(y[i] - low, high - y[i])
                rooms[i] = room if weights[j] > 0 else -y[i] * domain.has_edge
            if group.role == EPIGRAPH:
                is_tied = domain.is_norm and not domain.is_nested
                rooms[rows.stop + j] = rooms[rows.start + j] if is_tied else weights[j]


@kernel
def restore(program: Program, domains: Domains, before: Vector, dual: Dual, price: float) -> None:
    """Bring the multipliers back into their domains, from a step that began at `before`.

    Where the cost has no linear part, shrinking all multipliers alike keeps the equation, and can
    remove a norm's or a kink's excess. `price` is what that costs for each share, or is infinite.
    """
    y, scalars, excess, may_shrink = dual.y, program.scalars, 1.0, price < math.inf
    for i in range(program.at.groups):
        low, high = slope_limits(scalars, domains.far.beyond, i)
        own_low, own_high, centre = scalars.low[i], scalars.high[i], scalars.centre[i]
        if own_low <= before[i] <= own_high:  # an idle box can bear any slope, but at a price
            low = own_low if own_low * (scalars.lower[i] - centre) > price else low
            high = own_high if own_high * (scalars.upper[i] - centre) > price else high
        limit = clamp(y[i], low, high)
        is_left = may_shrink and limit != 0
        excess = larger(excess, y[i] / limit if is_left else 1.0)
        y[i] = y[i] if is_left else limit
    for index in range(len(program.groups)):
        group, domain = program.groups[index], domains.of_groups[index]
        if group.role == EPIGRAPH:
            _meet_limits(group, domain, domains, before, y)
        if group.role != BALL:
            weights = domains.weights[: group.count]
            _find_weights(program, group, y, weights)
            can_shrink = may_shrink and group.role == COST
            excess = max(excess, _confine(group, domain, weights, domains.lengths, y, can_shrink))
    if excess > 1:
        share = 1.0 / excess
        for i in range(program.at.objective):
            y[i] *= share
        for j in range(len(dual.tangent)):
            dual.tangent[j] *= share
        dual.heavy.share *= share


@inlined
def _meet_limits(group: Group, domain: Domain, domains: Domains, before: Vector, y: Vector) -> None:
    """Bring an epigraph's multipliers, and its limits', towards each other.

    A norm's are reflected into their cone, which in the end leaves room where a projection would
    only ever come near. A nested norm's limit simply follows, as the cost outside it has room.
    """
    rows, lengths = arguments(group), domains.lengths[: group.count]
    limits, old = y[rows.stop : rows.stop + group.count], before[rows.stop :]
    is_norm = dual_norm(group, y[rows], lengths)
    for j in range(group.count):
        limit, length, factor = max(-limits[j], 0.0), lengths[j], 1.0
        if is_norm and length > limit:
            limit, factor = length, 1.0 if domain.is_nested else limit / length
        elif not is_norm and (domain.is_mean or domain.high < math.inf) and old[j] < 0:
            factor = limit / -old[j]  # their domain grows with the limit's multiplier
        limits[j], lengths[j] = -limit, factor
    scale(y[rows], lengths)


@inlined
def _confine(
    group: Group, domain: Domain, weights: Vector, work: Vector, duals: Vector, can_shrink: bool
) -> float:
    """Bring a group's multipliers within its weights, or return by what factor they exceed them."""
    y, factors, excess = duals[arguments(group)], work[: group.count], 1.0
    if dual_norm(group, y, factors):
        for j in range(group.count):
            is_left = factors[j] <= weights[j] or (can_shrink and weights[j] > 0)
            excess = larger(excess, factors[j] / weights[j] if is_left else 1.0)
            factors[j] = 1.0 if is_left else weights[j] / factors[j]
    else:
        for j in range(group.count):
            weight, total = weights[j], 0.0
            for i in range(j, len(y), group.count):
                idle = min(y[i], 0.0) if domain.has_edge else 0.0
                y[i] = clamp(y[i], weight * domain.low, weight * domain.high) if weight else idle
                total += y[i]
            factors[j] = weight / total if domain.is_mean and total > 0 else 1.0
    scale(y, factors)
    return excess
