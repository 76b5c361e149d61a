"""A PaperProblem as the compiled loops see it."""

from typing import NamedTuple

import numpy as np

from leaf.envelope.tiles import blocks_prox
from leaf.framework import affine
from leaf.numerics.arrays import Indices, Matrix, Vector
from leaf.numerics.callbacks import call_compiled, call_python
from leaf.numerics.jit import allocating, inlined, kernel, part
from leaf.numerics.linalg import copy
from leaf.numerics.structs import Record, Struct, Table, record
from leaf.numerics.symmetric import make_semidefinite
from leaf.numerics.vecmath import clamp


@record
class Blocks(Record):
    """The blocks of one cost, whose starts are those from `first` to `end`."""

    size: int
    first: int
    end: int
    #: Where its net begins among the packed nets, and where Numba's code for its prox lies.
    net: int
    address: int


class Costs(Struct):
    groups: Table
    starts: Indices


class SimpleSet(NamedTuple):
    lower: Vector
    upper: Vector
    #: Where each semidefinite matrix starts, and work space for one.
    cones: Indices
    square: Matrix
    #: The address of the user's projection, as Numba's code or as a Callback; or 0.
    compiled: int
    python: int


@part
class PlainForm(NamedTuple):
    costs: Costs
    rho: float
    simple: SimpleSet
    factor: affine.Affine
    right: Vector
    work: Vector

    @inlined
    def prox(self, nets: Vector, learned: bool, q: Vector, z: Vector, scratch: Vector) -> None:
        copy(q, z)
        for index in range(len(self.costs.groups)):
            group = self.costs.groups[index]
            starts = self.costs.starts[group.first : group.end]
            if learned:
                blocks_prox(nets[group.net :], starts, q, z, scratch)
            else:
                _users_prox(group.address, group.size, starts, self.rho, z)

    @inlined
    def confine(self, z: Vector) -> None:
        _confine(self.simple, z)

    @inlined
    def project(self, v: Vector) -> None:
        affine.project(self.factor, self.right, v, self.work)


@kernel
def _confine(simple: SimpleSet, z: Vector) -> None:
    lower, upper = simple.lower, simple.upper
    for i in range(len(z)):
        z[i] = clamp(z[i], lower[i], upper[i])
    for k in range(len(simple.cones)):
        make_semidefinite(z[simple.cones[k] :], simple.square)
    if simple.compiled:
        _users_projection(simple.compiled, z)
    if simple.python:
        call_python(simple.python, z, z)


@allocating
def _users_prox(address: int, size: int, starts: Indices, rho: float, z: Vector) -> None:
    rows = np.empty((len(starts), size))
    for k in range(len(starts)):
        for i in range(size):
            rows[k, i] = z[np.uint64(starts[k] + i)]
    found = call_compiled(address, (rows, rho))
    if found.shape != rows.shape:
        raise ValueError("the cost's prox has the wrong shape: it must be that of its argument")
    total = 0.0
    for k in range(len(starts)):
        for i in range(size):
            z[np.uint64(starts[k] + i)] = found[k, i]
            total += 0.0 * found[k, i]
    if total != 0.0:
        raise ValueError("the cost's prox returns NaN or infinity")


@allocating
def _users_projection(address: int, z: Vector) -> None:
    given = np.empty(len(z))
    copy(z, given)
    found = call_compiled(address, (given,))
    if len(found) != len(z):
        raise ValueError("project must return all the variables")
    copy(found, z)
