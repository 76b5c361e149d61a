"""The problem as the user wrote it, evaluated by CVXPY's own numerics and none of ours.

No Variable or Parameter is given a value, so the user's objects, and other threads, see nothing.
"""

import contextlib
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.atom import Atom
from scipy import sparse

from leaf.general.compiler.affine import joined
from leaf.general.compiler.variables import listed_entries, rules_of, whole_value
from leaf.numerics.arrays import Vector

#: The share of its size by which an argument is moved, to find an atom's slope.
_NUDGE = 1e-8
_MEASURED = "Inequality", "NonPos", "NonNeg", "Equality", "Zero", "SOC", "PSD"


class Evaluation(NamedTuple):
    """A size is the sum of the sizes of a value's terms, and is 0 unless it was asked for."""

    cost: float
    cost_size: float
    #: By how much each entry of each constraint is missed, which is negative where it has room.
    misses: Vector
    sizes: Vector
    #: Whether every atom's argument is in its domain. The misses include those domains.
    is_in_domain: bool
    #: False if some constraints are of a kind that is not measured here.
    is_whole: bool


#: An atom, and the ids of its arguments.
_Step = tuple[Any, list[int]]


class _Structure(NamedTuple):
    #: The constraints that are measured, of which the last so many are domains.
    measured: list[Any]
    domains: int
    is_whole: bool
    #: By their ids, the values that never change; and the other atoms, each after its arguments.
    constants: dict[int, Any]
    steps: list[_Step]


def _add_steps(node: Any, structure: _Structure, seen: set[int]) -> None:
    if id(node) in seen:
        return
    seen.add(id(node))
    constants, keys = structure.constants, list(map(id, node.args))
    if type(node) is cp.Constant:
        constants[id(node)] = node.value
    elif keys and 0 not in node.shape and type(node).__name__ != "indicator":
        for argument in node.args:
            _add_steps(argument, structure, seen)
        if all(map(constants.__contains__, keys)) and _is_affine_atom(node.__class__):
            constants[id(node)] = apply(node, [constants[key] for key in keys])
        else:
            structure.steps.append((node, keys))


@functools.cache
def _is_affine_atom(kind: Any) -> bool:
    return issubclass(kind, AffAtom)


class Original:
    def __init__(
        self,
        cost: Any,
        constraints: Sequence[Any],
        outputs: Sequence[Any],
        places: Mapping[int, int],
    ) -> None:
        """The arguments are those of `trace`."""
        self._cost, self._constraints = cost, list(constraints)
        self._outputs, self._places = outputs, places

    def at(self, outputs: Vector, parameters: Vector, with_sizes: bool) -> Evaluation | None:
        """Return None if CVXPY cannot evaluate the problem without solving another."""
        if (structure := self._structure) is None:
            return None
        values, start = Values(self._places, parameters), 0
        values.known.update(structure.constants)
        for variable in self._outputs:
            listed = listed_entries(variable)
            own = slice(start, start := start + (variable.size if listed is None else len(listed)))
            values.known[id(variable)] = whole_value(outputs[own], variable.shape, listed)
        with np.errstate(all="ignore"):
            try:
                values.work_out(structure.steps)
                cost = float(np.sum(values.of(self._cost)))
                misses = [values.miss(rule) for rule in structure.measured]
            except (ValueError, np.linalg.LinAlgError):  # a matrix outside its atom's domain
                return Evaluation(math.inf, 0.0, np.array([math.inf]), np.zeros(1), False, True)
            flat = joined(misses, float)
            sizes, cost_size = np.zeros(len(flat)), 0.0
            if with_sizes:
                sizes = joined(list(map(values.size_of_miss, structure.measured, misses)), float)
                cost_size = float(np.sum(values.size_of(self._cost)))
        is_in_domain = all((one <= 0).all() for one in misses[len(misses) - structure.domains :])
        return Evaluation(cost, cost_size, flat, sizes, is_in_domain, structure.is_whole)

    @functools.cached_property
    def _structure(self) -> _Structure | None:
        domains: list[Any] = []
        rules = list(self._constraints)
        for node in nodes([self._cost, *self._constraints]):
            if (name := type(node).__name__) in ("perspective", "PartialProblem", "SuppFuncAtom"):
                return None
            if name == "indicator":
                rules += node.args
            elif node.args:
                domains += domain_of(node)
            elif isinstance(node, cp.Variable):
                domains += rules_of(node)
        measured = [rule for rule in (*rules, *domains) if type(rule).__name__ in _MEASURED]
        is_whole = len(measured) == len(rules) + len(domains)
        structure = _Structure(measured, len(domains), is_whole, {}, [])
        seen: set[int] = set()
        with np.errstate(all="ignore"):
            for root in self._cost, *(part for rule in measured for part in rule.args):
                _add_steps(root, structure, seen)
        return structure

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_structure"}


def nodes(roots: list[Any]) -> Iterator[Any]:
    """Yield each node under the roots once, and use the list up."""
    seen = set()
    while roots:
        if id(node := roots.pop()) not in seen:
            seen.add(id(node))
            yield node
            roots += [] if type(node).__name__ == "PartialProblem" else node.args


def domain_of(node: Any) -> list[Any]:
    """Return the constraints that a node's own arguments must meet."""
    is_curved = not _is_affine_atom(node.__class__) and isinstance(node, Atom)
    return node._domain() if is_curved and not node.is_constant() else []


def _dense(value: Any) -> Any:
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value, float)


def apply(node: Any, arguments: list[Any]) -> Any:
    """Return an atom's value, in its own shape."""
    value = node.numeric(arguments)
    return (
        value if getattr(value, "shape", None) == node.shape else _dense(value).reshape(node.shape)
    )


class Values:
    """The values of expressions at one point, each worked out once."""

    def __init__(self, places: Mapping[int, int], parameters: Vector) -> None:
        self._places, self._parameters = places, parameters
        self.known: dict[int, Any] = {}
        self._sizes: dict[int, Any] = {}

    def work_out(self, steps: list[_Step]) -> None:
        """This is only quicker than `of`, which gives any value that is still missing."""
        known = self.known
        for node, keys in steps:
            try:
                arguments = [known[key] for key in keys]
            except KeyError:
                arguments = list(map(self.of, node.args))
            known[id(node)] = apply(node, arguments)

    def of(self, node: Any) -> Any:
        if (value := self.known.get(id(node))) is None:
            if isinstance(node, cp.Parameter):
                value = self._parameters[self._places[node.id] :][: node.size].reshape(node.shape)
            elif isinstance(node, cp.Constant):
                value = node.value
            elif isinstance(node, cp.Variable | cp.transforms.indicator) or not node.size:
                value = np.zeros(node.shape)
            else:
                value = apply(node, [self.of(argument) for argument in node.args])
            self.known[id(node)] = value
        return value

    def size_of(self, node: Any) -> Any:
        if id(node) not in self._sizes:
            size = abs(self.of(node))
            if isinstance(node, Atom) and node.size and not node.is_constant():
                size = self._size_of_atom(node)
            if not sparse.issparse(size):
                size = np.where(np.isfinite(size), size, 0.0)
            self._sizes[id(node)] = size
        return self._sizes[id(node)]

    def _size_of_atom(self, node: Any) -> Any:
        sizes = [self.size_of(argument) for argument in node.args]
        if isinstance(node, AffAtom):
            return abs(apply(node, sizes))
        value, slope = _dense(self.of(node)), np.zeros(node.shape)
        for nudge in _NUDGE, -_NUDGE:
            moved = [
                self.of(one) + nudge * size for one, size in zip(node.args, sizes, strict=True)
            ]
            with contextlib.suppress(ValueError, np.linalg.LinAlgError):
                change = np.abs(_dense(apply(node, moved)) - value)
                slope = np.maximum(slope, np.where(np.isfinite(change), change / _NUDGE, 0.0))
        return np.abs(value) + slope

    def miss(self, rule: Any) -> Any:
        name, parts = type(rule).__name__, [_dense(self.of(part)) for part in rule.args]
        if name == "SOC":
            return (
                np.linalg.norm(parts[1], axis=rule.axis if parts[1].ndim > 1 else None) - parts[0]
            )
        if name == "PSD":
            return -np.linalg.eigvalsh(parts[0] + parts[0].swapaxes(-1, -2))[..., 0] / 2
        excess = parts[0] - parts[1] if len(parts) == 2 else parts[0]
        return (
            abs(excess) if name in ("Equality", "Zero") else -excess if name == "NonNeg" else excess
        )

    def size_of_miss(self, rule: Any, miss: Any) -> Any:
        sizes = [_dense(self.size_of(part)) for part in rule.args]
        is_cone = type(rule).__name__ in ("SOC", "PSD")
        total = max(size.max(initial=0) for size in sizes) if is_cone else sum(sizes)
        return np.broadcast_to(total, np.shape(miss))
