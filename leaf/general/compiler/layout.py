"""Lay a traced problem out as a Program."""

import functools
from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from leaf.general.atoms.base import BALL, COST, EPIGRAPH, Group, group_rows, limit_rows
from leaf.general.atoms.catalogue import ATOMS
from leaf.general.atoms.kink import KINK
from leaf.general.atoms.squares import SQUARES
from leaf.general.compiler.affine import ONE, Affine, Terms, joined
from leaf.general.compiler.heavy import Crowd, find_blocks, lay_out_heavy
from leaf.general.compiler.quadratics import quadratic_rows
from leaf.general.compiler.roles import Batch, Roles, assign_roles
from leaf.general.compiler.scalars import Merged, merge_scalars
from leaf.general.compiler.traced import Cones, Traced
from leaf.general.program import (
    Kinks,
    Program,
    Revisions,
    Rows,
    Scalars,
    Sections,
    Sides,
    Values,
    apply_rows,
    as_matrix,
)
from leaf.numerics.arrays import Flags, Indices, Vector, distinct, fixed_draws, mask_of
from leaf.numerics.bands import HEIGHT
from leaf.numerics.csr import Csr
from leaf.numerics.structs import Table, table


@dataclass(frozen=True, eq=False)
class Layout:
    """A Program, with what only Python needs to know of it."""

    program: Program
    variables: int
    #: The atom that each iterated row belongs to, and whether that row takes a margin.
    owners: Indices
    tightened: Flags
    #: For each iterated row, its twin in the next stage.
    successors: Indices
    #: Give the traced rows' duals from those of these rows, and of the sides and the balls' limits.
    row_origins: Csr
    limit_origins: Csr
    cones: tuple[Cones, ...]
    #: As `Traced.is_exact`. If not, the constraints may be stricter than the user's.
    is_exact: bool
    #: The rows of `Traced.ties`.
    ties: Indices
    #: Those of `Traced.edges`, if there are any.
    edges: Terms | None
    #: The orders of elimination that have been found for it.
    orderings: dict[bytes, Any] = field(default_factory=dict)

    def matrix(self) -> Any:
        """Return all the rows, as a sparse matrix that shares the Program's numbers."""
        return as_matrix(self.program.rows, self.variables)

    def quadratic(self) -> Any:
        """Return P, which is square even where the Program has none."""
        found = as_matrix(self.program.quadratic, self.variables)
        return found if found.shape[0] else sparse.csr_array((self.variables,) * 2)

    @functools.cached_property
    def rows(self) -> Csr:
        """The same as `matrix`, for set-up."""
        return _as_csr(self.program.rows, self.variables)

    @functools.cached_property
    def quadratic_rows(self) -> Csr:
        found = _as_csr(self.program.quadratic, self.variables)
        return found if found.shape[0] else Csr.empty(self.variables, self.variables)

    def outputs(self, plan: Vector) -> Vector:
        rows, first = self.program.rows, self.program.at.outputs
        out = np.empty(len(rows.starts) - 1 - first)
        apply_rows(rows, first, plan, out, out)
        return out


def _as_csr(rows: Rows, width: int) -> Csr:
    indices, indptr = rows.columns.astype(np.int64), rows.starts.astype(np.int64)
    return Csr(rows.entries.values, indices, indptr, width)


class _Parts(NamedTuple):
    """The atoms, sorted by the section of rows that they go to."""

    scalars: Merged
    #: Each group's role and atoms.
    groups: list[tuple[int, Batch]]
    crowds: list[Crowd]
    #: The squared rows, and their weights' rows.
    squares: Indices
    square_weights: Indices

    def with_role(self, wanted: int) -> Indices:
        """Return the partners of all the atoms that have a role."""
        return joined([batch.partners for role, batch in self.groups if role == wanted])


def lay_out(traced: Traced, heavy: str = "found") -> Layout:
    """`heavy` is "found", "none" to split every atom, or "blocks" for each block's whole cost."""
    roles = assign_roles(traced)
    parts = _sort_atoms(traced, roles, heavy)
    maps = _with_extra_rows(traced, roles, parts)
    sections = _sections(traced, roles, parts, empty=len(maps) - 1)
    ends = dict(zip(sections, np.cumsum(list(map(len, sections.values()))).tolist(), strict=True))
    order = joined(list(sections.values()))
    program = _program(traced, roles, parts, maps, order, ends)

    extra = Csr.empty(len(maps) - len(roles.maps), len(traced.maps))
    origins, at = Csr.stack([roles.origins, extra]), program.at
    successors = _successors(traced, origins[order[: at.squares]])
    successors[at.heavy :] = at.heavy + _next_block_rows(program.heavy.blocks)
    firsts = np.cumsum([at.cones, *(cone.rows.size for cone in traced.cones)])
    return Layout(
        program=program,
        variables=roles.size,
        owners=_owners(program),
        tightened=_tightened(program, roles, parts),
        successors=successors,
        row_origins=origins[order].T,
        limit_origins=origins[joined([roles.inequalities, parts.with_role(BALL)])].T,
        is_exact=traced.is_exact,
        ties=at.equalities + np.flatnonzero(mask_of(traced.ties, len(maps))[traced.equalities]),
        edges=roles.maps[traced.edges].terms() if len(traced.edges) else None,
        cones=tuple(
            cone._replace(rows=first + np.arange(cone.rows.size).reshape(cone.rows.shape))
            for cone, first in zip(traced.cones, firsts, strict=False)
        ),
    )


def _sort_atoms(traced: Traced, roles: Roles, heavy: str) -> _Parts:
    given = [roles.renumbered[block] for block in traced.blocks] if heavy == "blocks" else None
    crowds, costs = ([], roles.costs) if heavy == "none" else find_blocks(roles, given)
    groups = [(COST, batch) for batch in costs if batch.kind not in (KINK.kind, SQUARES.kind)]
    groups += [(BALL, batch) for batch in roles.balls]
    groups += [(EPIGRAPH, batch) for batch in roles.epigraphs]
    scalars = merge_scalars(roles, [batch for batch in costs if batch.kind == KINK.kind])
    squares = [batch for batch in costs if batch.kind == SQUARES.kind]
    rows = joined([batch.rows for batch in squares])
    weights = joined([np.broadcast_to(batch.partners, batch.rows.shape) for batch in squares])
    by_length = np.argsort(roles.maps.matrix.lengths[rows], kind="stable")  # as the scalars
    return _Parts(scalars, groups, crowds, rows[by_length], weights[by_length])


def _with_extra_rows(traced: Traced, roles: Roles, parts: _Parts) -> Affine:
    """Return the maps, then a row for each heavy variable, the objective, and an empty row."""
    columns = joined([crowd.columns for crowd in parts.crowds])
    count = len(columns)
    units = Terms(np.arange(count), columns, np.full(count, ONE), np.ones(count))
    objective = roles.maps[traced.objective].terms()
    objective = objective._replace(rows=np.zeros_like(objective.rows))
    return Affine.stack(
        [roles.maps, Affine.from_terms(count, units), Affine.from_terms(2, objective)]
    )


def _sections(traced: Traced, roles: Roles, parts: _Parts, empty: int) -> dict[str, Indices]:
    """Return each section's rows of the maps. Empty scalars pad the iterated rows to bands."""
    heavy = np.arange(len(roles.maps), empty - 1)
    groups = joined(
        [joined([b.rows, b.partners]) if role == EPIGRAPH else b.rows for role, b in parts.groups]
    )
    iterated = len(parts.scalars.leaders) + len(groups) + len(heavy)
    padding = -iterated % HEIGHT if iterated else HEIGHT
    return {
        "scalars": joined([parts.scalars.leaders, np.full(padding, empty)]),
        "groups": groups,
        "heavy": heavy,
        "squares": parts.squares,
        "cones": joined([cone.rows for cone in traced.cones]),
        "equalities": traced.equalities,
        "objective": np.array([empty - 1]),
        "definitions": joined([batch.rows for batch in roles.definitions]),
        "outputs": traced.outputs,
    }


def _program(
    traced: Traced, roles: Roles, parts: _Parts, maps: Affine, order: Indices, ends: dict[str, int]
) -> Program:
    def numbers(rows: Indices, size: int = 0) -> Values:
        if not len(rows):
            return Values.fixed(np.zeros(size))
        return _offsets(maps[rows].terms(), max(size, len(rows)))

    before = "scalars", "groups", "heavy", "squares", "cones", "equalities", "definitions"
    at, scalars = Sections._make(ends[name] for name in before), parts.scalars
    count = len(scalars.weights)
    low, high, mu = of_kinks = np.zeros((3, at.groups))
    of_kinks[:, :count] = scalars.constants.T[1:]
    rows, balls = _rows(maps[order], roles.size, at.groups), parts.with_role(BALL)
    quadratic = quadratic_rows(traced, roles)
    is_convex = traced.is_exact and all(form.is_convex for form in traced.quadratics)
    is_linear = rows.starts[at.objective] < rows.starts[at.objective + 1]
    return Program(
        at=at,
        rows=rows,
        kinks=Kinks(
            numbers(order[:count], at.groups), numbers(scalars.weights, at.groups), low, high, mu
        ),
        sides=Sides(scalars.side_rows, scalars.side_factors, numbers(roles.inequalities)),
        scalars=Scalars(*np.zeros((6, at.groups))),
        lower=np.zeros(roles.size),
        upper=np.zeros(roles.size),
        groups=_groups(parts.groups, at.groups),
        weights=numbers(parts.with_role(COST)),
        ball_limits=numbers(balls),
        radii=np.zeros(len(balls)),
        ball_units=roles.units[balls],
        epigraph_units=roles.units[parts.with_role(EPIGRAPH)],
        square_weights=numbers(parts.square_weights),
        quadratic=_rows(quadratic, roles.size, 0),
        is_convex=is_convex,
        definitions=_groups([(COST, batch) for batch in roles.definitions], ends["objective"]),
        defined=joined([batch.partners for batch in roles.definitions]),
        heavy=lay_out_heavy(roles, parts.crowds, at.heavy),
        is_positive=is_convex
        and not is_linear
        and all(ATOMS[b.kind].is_never_negative for b in roles.costs),
        parameters=np.full(traced.parameters, np.nan),
        revisions=Revisions(),
    )


def _groups(batches: list[tuple[int, Batch]], first: int) -> Table:
    groups, taken = [], Counter[int]()
    for role, batch in batches:
        groups.append(batch.group(role, first, taken[role]))
        first += batch.rows.size + len(batch.partners) * (role == EPIGRAPH)
        taken[role] += len(batch.partners)
    return table(Group, groups)


def _owners(program: Program) -> Indices:
    owners = np.arange(program.at.squares)
    for group in program.groups:
        rows = group_rows(group)
        owners[rows] = rows[0]
    return owners


def _tightened(program: Program, roles: Roles, parts: _Parts) -> Flags:
    """A constraint takes a margin, unless it only holds up a nested atom's variable."""
    tightened = np.zeros(program.at.squares, bool)
    sides, is_auxiliary = program.sides.rows, mask_of(roles.auxiliary, len(roles.maps))
    tightened[sides] = True
    tightened[sides[is_auxiliary[roles.inequalities]]] = False
    for group, (role, batch) in zip(program.groups, parts.groups, strict=True):
        is_own = (role != COST) & ~is_auxiliary[batch.partners]
        tightened[group_rows(group)] = is_own
        if role == EPIGRAPH:
            tightened[limit_rows(group)] = is_own
    return tightened


def _offsets(terms: Terms, size: int) -> Values:
    rows, _, parameters, coefficients = terms.where(terms.columns == ONE)
    return Values.from_terms(size, rows, parameters, coefficients)


def _rows(maps: Affine, size: int, scalars: int) -> Rows:
    """A scalar's row has no offset: its kink and each of its sides have their own."""
    terms = maps.terms()
    rows, columns, parameters, coefficients = terms.where(terms.columns != ONE)
    keys, _, places = distinct(rows * max(size, 1) + columns)
    starts = np.searchsorted(keys, np.arange(len(maps) + 1) * max(size, 1))
    return Rows(
        starts=starts.astype(np.uint32),
        columns=(keys % max(size, 1)).astype(np.uint32),
        entries=Values.from_terms(len(keys), places, parameters, coefficients),
        offsets=_offsets(terms.where(terms.rows >= scalars), len(maps)),
    )


def _successors(traced: Traced, origins: Csr) -> Indices:
    """Match each row with the one that is the same mix of the next stage's rows, if any is."""
    marks = fixed_draws(len(traced.maps))
    mine, wanted = origins @ marks, origins @ marks[traced.successors]
    order = np.argsort(mine)
    found = order[np.searchsorted(mine[order], wanted).clip(max=len(mine) - 1)]
    return np.where((mine[found] == wanted) & (mine != 0), found, np.arange(len(mine)))


def _next_block_rows(blocks: Table) -> Indices:
    sizes = blocks["width"]
    steps = np.where(sizes == np.append(sizes[1:], 0), sizes, 0)[: len(sizes)]
    return np.arange(sizes.sum()) + np.repeat(steps, sizes)
