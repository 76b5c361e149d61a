"""The conic form that atoms write themselves into, for Clarabel."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from leaf.numerics.csr import Csr


@dataclass(frozen=True)
class Linear:
    """One coordinate of many cones: a sum of (symbols, coefficients), each a number or a vector."""

    terms: tuple[tuple[Any, Any], ...] = ()
    __array_ufunc__ = None  # so that an array times a Linear is a Linear

    @classmethod
    def of(cls, symbols: Any) -> "Linear":
        return cls(((symbols, 1.0),))

    @property
    def symbols(self) -> Any:
        """The symbols of a sum of one term."""
        ((symbols, _),) = self.terms
        return symbols

    def __add__(self, other: "Linear") -> "Linear":
        return Linear(self.terms + other.terms)

    def __rmul__(self, factor: Any) -> "Linear":
        return Linear(tuple((symbols, factor * own) for symbols, own in self.terms))

    def __sub__(self, other: "Linear") -> "Linear":
        return self + -1 * other

    def __truediv__(self, divisor: Any) -> "Linear":
        return 1 / divisor * self


class Run(NamedTuple):
    """`count` cones in a row, each of `height` rows, by Clarabel's name and arguments."""

    name: str
    arguments: tuple[Any, ...]
    height: int
    count: int  # type: ignore[assignment]


class Cones:
    """Collects cones on numbered symbols. The first `known` are the caller's, and the next is 1."""

    def __init__(self, known: int) -> None:
        self.one, self.symbols, self.height = Linear.of(known), known + 1, 0
        #: The rows of some of the cones' entries, and their symbols and coefficients or one for
        #: all.
        self._entries: list[tuple[Any, ...]] = []
        self.runs: list[Run] = []

    def new(self, count: int) -> Linear:
        """Return that many new variables."""
        self.symbols += count
        return Linear.of(np.arange(self.symbols - count, self.symbols))

    def add(self, name: str, arguments: Any, count: int, coordinates: Sequence[Linear]) -> None:
        if not count:
            return
        places = self.height + np.arange(count * len(coordinates)).reshape(count, -1).T
        for rows, coordinate in zip(places, coordinates, strict=True):
            self._entries += [(rows, *term) for term in coordinate.terms]
        self.height += count * len(coordinates)
        self.runs.append(Run(name, tuple(arguments), len(coordinates), count))

    def add_whole(self, name: str, arguments: Any, symbols: Any) -> None:
        """Put each column of symbols in a cone, as it is."""
        self._entries.append((self.height + np.arange(symbols.size), symbols.ravel("F"), 1.0))
        self.height += symbols.size
        self.runs.append(Run(name, tuple(arguments), *symbols.shape))

    def matrix(self) -> Csr:
        """Return each cone's rows, as a mix of the symbols."""
        fields, start = np.empty((3, sum(len(entry[0]) for entry in self._entries))), 0
        for rows, symbols, coefficients in self._entries:
            own = slice(start, start := start + len(rows))
            fields[0, own], fields[1, own], fields[2, own] = rows, symbols, coefficients
        return Csr.from_entries((self.height, self.symbols), *fields)

    def zero(self, count: int, coordinate: Linear) -> None:
        self.add("ZeroConeT", (1,), count, [coordinate])

    def nonnegative(self, count: int, *coordinates: Linear) -> None:
        for coordinate in coordinates:
            self.add("NonnegativeConeT", (1,), count, [coordinate])

    def second_order(self, count: int, limit: Linear, *x: Linear) -> None:
        """|x|_2 <= limit."""
        self.add("SecondOrderConeT", (len(x) + 1,), count, [limit, *x])

    def exponential(self, count: int, x: Linear, y: Linear, z: Linear) -> None:
        """y exp(x / y) <= z."""
        self.add("ExponentialConeT", (), count, [x, y, z])

    def power(self, count: int, share: float, x: Linear, y: Linear, z: Linear) -> None:
        """|z| <= x^share y^(1 - share)."""
        if share == 0.5:  # as for a root or a reciprocal; this cone takes fewer iterations
            self.second_order(count, x + y, x - y, 2 * z)
        else:
            self.add("PowerConeT", (share,), count, [x, y, z])
