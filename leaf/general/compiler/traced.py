"""A traced problem: numbered affine rows, and what is asked of each. It holds nothing of CVXPY."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from leaf.general.atoms.base import Constants
from leaf.general.compiler.affine import ONE, Affine, joined
from leaf.general.compiler.products import Products
from leaf.numerics.arrays import Indices
from leaf.numerics.csr import Csr


def _none() -> Indices:
    return np.zeros(0, np.int64)


class Atoms(NamedTuple):
    """The variables `values[j]` stand for the atom at rows[:, j], and must not be below it."""

    kind: int
    constants: Constants
    depth: int
    rows: Indices
    values: Indices


class Quadratic(NamedTuple):
    """The variable `value`, which only the objective holds, is x' matrix x at these rows."""

    matrix: Any
    rows: Indices
    value: int
    #: False if the matrix has a negative eigenvalue that is small, but more than rounding.
    is_convex: bool


class Cones(NamedTuple):
    """Each column of `rows` lies in Clarabel's cone of this name, made with these arguments."""

    name: str
    arguments: tuple[Any, ...]
    rows: Indices


@dataclass(frozen=True, eq=False)
class Traced:
    """Minimise the sum of the `objective` rows over `size` variables."""

    maps: Affine
    size: int
    #: How many values the rows depend on, the last of which is 1.
    parameters: int
    #: How the last of those, before the 1, are worked out from the others.
    products: tuple[Products, ...] = ()
    objective: Indices = field(default_factory=_none)
    equalities: Indices = field(default_factory=_none)
    #: Those of the equalities that only define helper variables, as CVXPY's `cumsum` has.
    ties: Indices = field(default_factory=_none)
    #: Rows that must not be negative.
    inequalities: Indices = field(default_factory=_none)
    #: Rows that are negative only outside an atom's domain, where no clipping prevents that.
    edges: Indices = field(default_factory=_none)
    atoms: tuple[Atoms, ...] = ()
    quadratics: tuple[Quadratic, ...] = ()
    cones: tuple[Cones, ...] = ()
    #: What the engine has no atom for, if anything.
    foreign: str = ""
    #: False if a matrix that all but is semidefinite has been made so.
    is_exact: bool = True
    #: The rows that make up a flat solution.
    outputs: Indices = field(default_factory=_none)
    #: For each row, its twin in the next copy of a repeated part, or else itself.
    successors: Indices = field(default_factory=_none)
    #: For each repeated part, the variables of each copy as a column.
    blocks: tuple[Indices, ...] = ()


def repeat(frame: Traced, parts: Sequence[tuple[Traced, Indices]]) -> Traced:
    """Add to `frame` a copy of each part for each column of its indices.

    A part's outputs must be plain variables. In each copy they become the frame's variables at
    those indices, and the part's other variables become new ones.
    """
    maps, size, start = [frame.maps], frame.size, len(frame.maps)
    objective, equalities = [frame.objective], [frame.equalities]
    inequalities, successors = [frame.inequalities], [frame.successors]
    atoms, cones, ties, edges = [], [], [], []
    for part, indices in parts:
        copies, height = indices.shape[1], len(part.maps)
        shared = part.maps[part.outputs].terms().columns
        private = np.setdiff1d(np.arange(part.size), shared)
        columns = np.full((copies, part.size + 1), ONE)
        columns[:, shared] = indices.T
        columns[:, private] = size + np.arange(copies * len(private)).reshape(copies, -1)
        matrix = _along_diagonal(part.maps.matrix, copies)
        parameters = np.tile(part.maps.parameters, copies)
        maps.append(Affine(matrix, columns[:, part.maps.columns].ravel(), parameters))

        firsts = start + height * np.arange(copies)[:, None]
        objective.append(firsts + part.objective)
        equalities.append(firsts + part.equalities)
        ties.append(firsts + part.ties)
        edges.append(firsts + part.edges)
        inequalities.append(firsts + part.inequalities)
        successors.append(np.minimum(firsts + height, firsts[-1]) + np.arange(height))
        for one in part.atoms:
            rows = (firsts + one.rows[:, None]).reshape(len(one.rows), -1)
            atoms.append(one._replace(rows=rows, values=columns[:, one.values].ravel()))
        for cone in part.cones:
            cones.append(
                cone._replace(rows=(firsts + cone.rows[:, None]).reshape(len(cone.rows), -1))
            )
        size, start = size + copies * len(private), start + copies * height
    return Traced(
        maps=Affine.stack(maps),
        size=size,
        parameters=frame.parameters,
        objective=joined(objective),
        equalities=joined(equalities),
        ties=joined(ties),
        edges=joined(edges),
        inequalities=joined(inequalities),
        atoms=tuple(atoms),
        cones=tuple(cones),
        foreign=next((part.foreign for part, _ in parts if part.foreign), ""),
        is_exact=all(part.is_exact for part, _ in parts),
        outputs=frame.outputs,
        successors=joined(successors),
        blocks=tuple(indices for _, indices in parts),
    )


def _along_diagonal(block: Csr, copies: int) -> Csr:
    steps, width = np.arange(copies)[:, None], block.shape[1]
    indptr = np.append(0, block.indptr[1:] + block.nnz * steps)
    indices = (block.indices + width * steps).ravel()
    return Csr(np.tile(block.data, copies), indices, indptr, width * copies)
