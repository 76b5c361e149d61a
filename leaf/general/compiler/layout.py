"""Lay a traced problem out as a Program."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from leaf.general.atoms import kinds
from leaf.general.compiler.affine import ONE, Affine, Terms, joined, selection
from leaf.general.compiler.heavy import find_blocks, lay_out_lumps
from leaf.general.compiler.roles import Batch, Roles, assign_roles
from leaf.general.compiler.traced import Cones, Traced
from leaf.general.program import Program, Rows, Sections, Values
from leaf.numerics.arrays import Indices, Matrix, Vector
from leaf.numerics.bands import HEIGHT


@dataclass(frozen=True, eq=False)
class Layout:
    """A Program, with what only Python needs to know of it."""

    program: Program
    variables: int
    #: The atom that each iterated row belongs to, and whether that row takes a margin.
    owners: Indices
    tightened: Any
    #: For each iterated row, its twin in the next stage.
    successors: Indices
    #: Give the traced problem's duals from those of the rows, and of the sides and the balls' radii.
    row_origins: Any
    limit_origins: Any
    cones: tuple[Cones, ...]

    def matrix(self) -> Any:
        """Return all the rows, as a sparse matrix that shares the Program's numbers."""
        starts, columns, entries, _ = self.program.rows
        indices = columns.view(np.int32), starts.view(np.int32)
        return sparse.csr_array((entries.values, *indices), (len(starts) - 1, self.variables))

    def outputs(self, plan: Vector) -> Vector:
        first = self.program.at.outputs
        return self.matrix()[first:] @ plan + self.program.rows.offsets.values[first:]


class _Scalars(NamedTuple):
    #: The row of the maps whose direction each scalar has; the kinks come first.
    leaders: Indices
    weights: Indices
    kinks: Matrix
    side_rows: Indices
    side_factors: Vector


def lay_out(traced: Traced, lump: str = "heavy") -> Layout:
    """`lump` is "heavy", "none" to split every atom, or "blocks" for each block's whole cost."""
    roles = assign_roles(traced)
    given = [roles.renumbered[block] for block in traced.blocks] if lump == "blocks" else None
    blocks, costs = ([], roles.costs) if lump == "none" else find_blocks(roles, given)
    lumped = joined([block.columns for block in blocks])
    scalars = _merge_scalars(roles, [b for b in costs if b.kind == kinds.KINK])
    squares = [batch for batch in costs if batch.kind == kinds.SQUARES]
    groups = [(kinds.COST, b) for b in costs if b.kind not in (kinds.KINK, kinds.SQUARES)]
    groups += [(kinds.BALL, b) for b in roles.balls] + [
        (kinds.EPIGRAPH, b) for b in roles.epigraphs
    ]
    group_rows = [
        np.vstack([b.rows, b.partners]) if r == kinds.EPIGRAPH else b.rows for r, b in groups
    ]

    # The maps gain a row for each lumped variable, the objective, and an empty row.
    count = len(lumped)
    units = Terms(np.arange(count), lumped, np.full(count, ONE), np.ones(count))
    objective = roles.maps[traced.objective].terms()
    objective = objective._replace(rows=np.zeros_like(objective.rows))
    maps = Affine.stack([roles.maps, *map(Affine.from_terms, (count, 2), (units, objective))])
    empty = len(maps) - 1
    iterated = len(scalars.leaders) + sum(rows.size for rows in group_rows) + count
    padding = -iterated % HEIGHT if iterated else HEIGHT
    scalar_rows = joined([scalars.leaders, np.full(padding, empty)])
    sections = [
        scalar_rows,
        joined(group_rows),
        len(roles.maps) + np.arange(count),
        joined([batch.rows for batch in squares]),
        traced.equalities,
        np.array([empty - 1]),
        joined([batch.rows for batch in roles.definitions]),
        joined([cone.rows for cone in traced.cones]),
        traced.outputs,
    ]
    ends, order = np.cumsum([len(rows) for rows in sections]).tolist(), joined(sections)
    at = Sections._make([*ends[:5], ends[7]])

    no_kink = np.full(at.groups - len(scalars.weights), empty)
    numbers = [scalar_rows[: len(scalars.weights)], no_kink, scalars.weights, no_kink]
    numbers.append(roles.inequalities)
    first_partner = sum(map(len, numbers))
    numbers += [batch.partners for _, batch in groups]
    numbers += [np.broadcast_to(batch.partners, batch.rows.shape) for batch in squares]
    atoms = [batch for _, batch in groups] + roles.definitions
    program = Program(
        at=at,
        rows=_rows(maps[order], roles.size, at.groups),
        numbers=_offsets(maps[joined(numbers)].terms(), sum(np.size(n) for n in numbers)),
        kinks=np.pad(scalars.kinks, ((0, 0), (0, padding))),
        side_rows=scalars.side_rows,
        side_factors=scalars.side_factors,
        groups=_table(groups, at.groups, first_partner),
        definitions=_table([(kinds.COST, batch) for batch in roles.definitions], ends[5], 0),
        constants=np.array([batch.constants for batch in atoms], float).reshape(-1, 3),
        defined=joined([batch.partners for batch in roles.definitions]),
        lumps=lay_out_lumps(roles, blocks, at.lumps),
        is_positive=bool((objective.columns == ONE).all())
        and all(batch.kind in kinds.NEVER_NEGATIVE for batch in roles.costs),
    )

    origins = sparse.vstack(
        [roles.origins, sparse.csr_array((count + 2, len(traced.maps)))]
    ).tocsr()
    firsts = np.cumsum([ends[6], *(cone.rows.size for cone in traced.cones)])
    tightened = np.zeros(at.squares, bool)
    tightened[: at.groups] = program.kinks[3] > 0
    owners, start = np.arange(at.squares), at.groups
    for (role, batch), rows in zip(groups, group_rows, strict=True):
        span, start = slice(start, start + rows.size), start + rows.size
        owners[span] = span.start + np.indices(rows.shape)[1].ravel()
        owners[span.start + batch.rows.size : span.stop] += batch.rows.size
        is_own = (role != kinds.COST) & ~np.isin(batch.partners, roles.auxiliary)
        tightened[span] = np.tile(is_own, len(rows))
    successors = _successors(traced, origins[order[: at.squares]])
    successors[at.lumps :] = at.lumps + _next_block_rows(program.lumps.blocks)
    return Layout(
        program=program,
        variables=roles.size,
        owners=owners,
        tightened=tightened,
        successors=successors,
        row_origins=origins[order].T.tocsr(),
        limit_origins=origins[
            joined([roles.inequalities, *(b.partners for b in roles.balls)])
        ].T.tocsr(),
        cones=tuple(
            cone._replace(rows=first + np.arange(cone.rows.size).reshape(cone.rows.shape))
            for cone, first in zip(traced.cones, firsts, strict=False)
        ),
    )


def _merge_scalars(roles: Roles, kinked: list[Batch]) -> _Scalars:
    """Give one scalar to all the inequalities, and at most one kink, on the same direction."""
    kink_rows = joined([batch.rows for batch in kinked])
    rows, count = joined([kink_rows, roles.inequalities]), len(kink_rows)
    draws = [roles.maps[rows].at_random(roles.size, seed)[0] for seed in (0, 1)]
    probes = draws[0] @ np.random.default_rng(0).uniform(1, 2, (roles.size, 2))
    with np.errstate(all="ignore"):
        directions = np.round(probes[:, 0] / probes[:, 1], 11)
        _, firsts, found = np.unique(directions, return_index=True, return_inverse=True)
        leaders, own = firsts[found], np.arange(len(rows))
        first_entries = np.append(draws[0].data, 1.0)[draws[0].indptr[:-1]]
        factors = first_entries / first_entries[leaders]
    is_merged = (own >= count) & np.isfinite(directions) & np.isfinite(factors)
    factors[~is_merged] = 1.0
    for draw in draws:  # the directions only suggest a match
        miss = abs(draw - selection(leaders, len(rows), factors) @ draw) - 1e-14 * abs(draw)
        is_merged &= (miss > 0).sum(axis=1) == 0
    leaders, factors = np.where(is_merged, leaders, own), np.where(is_merged, factors, 1.0)
    kept, places = np.unique(leaders, return_inverse=True)

    kinks = np.zeros((4, len(kept)))
    constants = np.array([batch.constants for batch in kinked]).reshape(-1, 3)
    kinks[:3, :count] = np.repeat(constants, [len(b.partners) for b in kinked] or 0, axis=0).T
    kinks[3, places[count:]] = 1.0
    kinks[3, places[count:][np.isin(roles.inequalities, roles.auxiliary)]] = 0.0
    weights = joined([batch.partners for batch in kinked])
    return _Scalars(rows[kept], weights, kinks, places[count:].copy(), factors[count:].copy())


def _table(groups: list[tuple[int, Batch]], first: int, partner: int) -> Indices:
    table = []
    for role, batch in groups:
        size, count = batch.rows.shape
        table.append((batch.kind, role, size, count, first, partner))
        first, partner = first + (size + (role == kinds.EPIGRAPH)) * count, partner + count
    return np.array(table, np.int64).reshape(-1, 6)


def _offsets(terms: Terms, size: int) -> Values:
    rows, _, parameters, coefficients = terms.where(terms.columns == ONE)
    return Values.from_terms(size, rows, parameters, coefficients)


def _rows(maps: Affine, size: int, scalars: int) -> Rows:
    """A scalar's row has no offset: its kink and each of its sides have their own."""
    terms = maps.terms()
    rows, columns, parameters, coefficients = terms.where(terms.columns != ONE)
    keys, places = np.unique(rows * max(size, 1) + columns, return_inverse=True)
    starts = np.searchsorted(keys, np.arange(len(maps) + 1) * max(size, 1))
    return Rows(
        starts=starts.astype(np.uint32),
        columns=(keys % max(size, 1)).astype(np.uint32),
        entries=Values.from_terms(len(keys), places, parameters, coefficients),
        offsets=_offsets(terms.where(terms.rows >= scalars), len(maps)),
    )


def _successors(traced: Traced, origins: Any) -> Indices:
    """Match each row with the one that is the same mix of the next stage's rows, if any is."""
    marks = np.random.default_rng(0).random(len(traced.maps))
    mine, wanted = origins @ marks, origins @ marks[traced.successors]
    order = np.argsort(mine)
    found = order[np.searchsorted(mine[order], wanted).clip(max=len(mine) - 1)]
    return np.where((mine[found] == wanted) & (mine != 0), found, np.arange(len(mine)))


def _next_block_rows(blocks: Indices) -> Indices:
    sizes = blocks[:, 1]
    steps = np.where(sizes == np.append(sizes[1:], 0), sizes, 0)[: len(sizes)]
    return np.arange(sizes.sum()) + np.repeat(steps, sizes)
