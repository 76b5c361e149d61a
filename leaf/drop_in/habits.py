"""What the constants of one shape have done so far, and so what may be taken for granted."""

from typing import Any

import numpy as np

from leaf.drop_in.reading import Reading, value_in
from leaf.numerics.arrays import Indices, Vector

#: A matrix's zeros are no longer relied on once they have let us down this many times.
_SURPRISES = 2


class Habits:
    """Each is only ever given up, so a shape soon needs no further template."""

    def __init__(self, reading: Reading) -> None:
        self.first = first = reading.values
        self.has_moved, self.has_been_nonzero = np.zeros(len(first), bool), first != 0
        self.has_been_negative, self.has_been_positive = first < 0, first > 0
        #: Whether matrices that are equal once are taken to stay so.
        self.shares = True
        self._updates = self._surprises = 0

    @property
    def trusts_zeros(self) -> bool:
        return self._surprises <= _SURPRISES

    def has_infinities_of(self, values: Vector) -> bool:
        """An infinity may be a limit or an error, which only an ordinary solve can tell."""
        is_finite = np.isfinite(self.first)
        is_kept = np.where(is_finite, np.isfinite(values), values == self.first)
        return bool(is_kept.all())

    def update(self, problem: Any, reading: Reading) -> None:
        """Take in values that the last template, if there was one, did not allow."""
        values = reading.values
        is_late = (values != self.first) & ~self.has_moved
        is_filled = (values != 0) & ~self.has_been_nonzero
        if self._updates:
            # A loop's constants may start to move one by one, as a step passes along a horizon.
            kinds = _kinds(problem, reading)
            is_late, is_filled = np.isin(kinds, kinds[is_late]), np.isin(kinds, kinds[is_filled])
            self._surprises += bool(is_filled.any())
        self.has_moved |= is_late
        self.has_been_nonzero |= is_filled
        self.has_been_negative |= values < 0
        self.has_been_positive |= values > 0
        self._updates += 1


def places_of(reading: Reading) -> dict[int, slice]:
    """Return where each constant's values lie, by its id."""
    places, start = {}, 0
    for constant in reading.constants:
        places[id(constant)] = slice(start, start := start + value_in(constant).size)
    return places


def _kinds(problem: Any, reading: Reading) -> Indices:
    """Number the entries. Those at one place in constants that are used alike share a number."""
    places, kinds = places_of(reading), np.arange(len(reading.values))
    firsts: dict[Any, Indices] = {}
    waiting: list[Any] = [(root, ()) for root in (problem.objective, *problem.constraints)]
    seen = set()
    while waiting:
        node, users = waiting.pop()
        if id(node) in seen:
            continue
        seen.add(id(node))
        if own := places.get(id(node)):
            kinds[own] = firsts.setdefault((users, node.shape, own.stop - own.start), kinds[own])
        else:
            waiting += [(argument, (type(node), *users[:2])) for argument in node.args]
    return kinds
