"""Decide what each atom is for, from where its variable appears.

One that appears only in the objective is a cost, and one that appears only in a single inequality
is a constraint; their variables are dropped. Any other is nested, and keeps its variable.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from leaf.general.atoms.base import Constants, Group
from leaf.general.atoms.kink import KINK
from leaf.general.atoms.maximum import MAX, NORM_INF
from leaf.general.atoms.norm import NORM
from leaf.general.atoms.squares import SQUARES
from leaf.general.compiler.affine import ONE, Affine, Terms, joined, selection
from leaf.general.compiler.traced import Traced
from leaf.numerics.arrays import Indices


class Batch(NamedTuple):
    """Atoms of one kind and size. `partners` has each one's weight, limit or variable."""

    kind: int
    constants: Constants
    rows: Indices
    partners: Indices

    def where(self, mask: Any) -> "Batch":
        return self._replace(rows=self.rows[:, mask], partners=self.partners[mask])

    def group(self, role: int, first: int, own: int) -> Group:
        return Group(self.kind, role, *self.rows.shape, first, own, *self.constants)


@dataclass(frozen=True, eq=False)
class Roles:
    """`maps` starts with the traced rows, and goes on with the rows that the roles add."""

    maps: Affine
    size: int
    #: Gives each row of `maps` as a mix of the traced problem's rows.
    origins: Any
    #: The new number of each of the traced problem's variables.
    renumbered: Indices
    #: The row of each of the traced variables' weights in the objective.
    weights: Indices
    costs: list[Batch]
    epigraphs: list[Batch]
    balls: list[Batch]
    #: The nested atoms, innermost first.
    definitions: list[Batch]
    inequalities: Indices
    #: The rows, among the inequalities and the limits, that only hold up a nested atom's variable.
    auxiliary: Indices


def merged(batches: Iterable[Batch]) -> list[Batch]:
    """Join the batches that share a kind, constants and size, and drop the empty ones."""
    alike = defaultdict(list)
    for batch in batches:
        if len(batch.partners):
            alike[batch.kind, batch.constants, len(batch.rows)].append(batch)
    return [
        Batch(
            kind, constants, np.hstack([b.rows for b in some]), joined([b.partners for b in some])
        )
        for (kind, constants, _), some in alike.items()
    ]


def assign_roles(traced: Traced) -> Roles:
    height, size = len(traced.maps), traced.size
    is_atom = np.zeros(size + 1, bool)
    is_atom[joined([atoms.values for atoms in traced.atoms])] = True
    is_atom[[form.value for form in traced.quadratics]] = True
    terms = traced.maps.terms()
    terms = terms.where(is_atom[terms.columns])
    in_objective = np.isin(terms.rows, traced.objective)
    weights, uses = terms.where(in_objective), terms.where(~in_objective)
    levels = uses.where(
        (np.bincount(terms.columns, minlength=size)[uses.columns] == 1)
        & (np.bincount(uses.rows, minlength=height)[uses.rows] == 1)
        & np.isin(uses.rows, traced.inequalities)
        & (uses.parameters == ONE)
        & (uses.coefficients < 0)
    )
    is_cost, is_level = is_atom.copy(), np.zeros_like(is_atom)
    is_cost[uses.columns], is_level[levels.columns] = False, True
    is_kept = ~(is_cost | is_level)
    renumbered = np.append(np.cumsum(is_kept[:-1]) - 1, ONE)
    (nested,) = np.nonzero(is_atom & is_kept)

    # After the traced rows come a weight for each variable, the nested ones, and the limits.
    kept = sparse.diags_array(1.0 * is_kept[traced.maps.columns])
    own = Affine(traced.maps.matrix @ kept, renumbered[traced.maps.columns], traced.maps.parameters)
    as_weights = weights._replace(rows=weights.columns, columns=np.full(len(weights.rows), ONE))
    ones = np.ones(len(nested))
    as_rows = Terms(np.arange(len(nested)), renumbered[nested], np.full(len(nested), ONE), ones)
    base = Affine.stack(
        [own, Affine.from_terms(size, as_weights), Affine.from_terms(len(nested), as_rows)]
    )
    limits = selection(levels.rows, len(base), -1 / levels.coefficients)
    mix = sparse.vstack([sparse.eye_array(len(base)), limits], format="csr")
    limit_of = np.zeros(size, np.int64)
    limit_of[nested] = height + size + np.arange(len(nested))
    limit_of[levels.columns] = len(base) + np.arange(len(levels.rows))

    by_depth = defaultdict(list)
    for atoms in traced.atoms:
        by_depth[atoms.depth].append(Batch(atoms.kind, atoms.constants, atoms.rows, atoms.values))
    batches = [batch for depth in sorted(by_depth) for batch in merged(by_depth[depth])]

    def chosen(mask: Any, partner_of: Indices) -> list[Batch]:
        found = (batch.where(mask[batch.partners]) for batch in batches)
        return [b._replace(partners=partner_of[b.partners]) for b in found if len(b.partners)]

    roles = Roles(
        maps=base.mixed(mix),
        size=int(is_kept[:-1].sum()),
        origins=mix[:, :height],
        renumbered=renumbered,
        weights=height + np.arange(size),
        costs=merged(chosen(is_cost, height + np.arange(size))),
        epigraphs=merged(chosen(~is_cost, limit_of)),
        balls=[],
        definitions=chosen(is_kept, renumbered),
        inequalities=traced.inequalities[~np.isin(traced.inequalities, levels.rows)],
        auxiliary=limit_of[nested],
    )
    return _simplify_epigraphs(roles)


def _simplify_epigraphs(roles: Roles) -> Roles:
    """Turn polyhedral epigraphs into inequalities, and a norm under a constant into a ball."""
    height, terms = len(roles.maps), roles.maps.terms()
    varies = np.bincount(terms.rows[terms.columns != ONE], minlength=height) > 0
    epigraphs, balls, limits, arguments, slopes = [], [], [], [], []
    for batch in roles.epigraphs:
        _, low, high, mu = batch.constants
        faces = {MAX.kind: [1.0], NORM_INF.kind: [1.0, -1.0], KINK.kind: [low, high]}
        if batch.kind in faces and mu == 0:
            for slope in faces[batch.kind]:
                limits.append(np.broadcast_to(batch.partners, batch.rows.shape))
                arguments.append(batch.rows)
                slopes.append(np.full(batch.rows.size, slope))
            continue
        is_ball = ~varies[batch.partners] & (batch.kind in (NORM.kind, SQUARES.kind))
        balls.append(batch.where(is_ball))
        epigraphs.append(batch.where(~is_ball))
    limit_rows = joined(limits)
    new = selection(limit_rows, height) - selection(
        joined(arguments), height, joined(slopes, float)
    )
    mix = sparse.vstack([sparse.eye_array(height), new], format="csr")
    added = height + np.arange(len(limit_rows))
    return dataclasses.replace(
        roles,
        maps=roles.maps.mixed(mix),
        origins=mix @ roles.origins,
        epigraphs=merged(epigraphs),
        balls=merged(balls),
        inequalities=joined([roles.inequalities, added]),
        auxiliary=joined([roles.auxiliary, added[np.isin(limit_rows, roles.auxiliary)]]),
    )
