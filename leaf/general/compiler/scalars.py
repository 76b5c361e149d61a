"""Merge the kinks and the inequalities that lie along one direction into one scalar."""

from typing import NamedTuple

import numpy as np

from leaf.general.atoms.base import Constants
from leaf.general.compiler.affine import ONE, joined
from leaf.general.compiler.roles import Batch, Roles
from leaf.numerics.arrays import Indices, Matrix, Vector, distinct, fixed_draws, mask_of
from leaf.numerics.csr import Csr


class Merged(NamedTuple):
    #: The row of the maps whose direction each scalar has; the kinks come first.
    leaders: Indices
    #: For each kink: the row of its weight, and its Constants.
    weights: Indices
    constants: Matrix
    #: For each inequality: its scalar, and the multiple of that which it is.
    side_rows: Indices
    side_factors: Vector


def merge_scalars(roles: Roles, kinked: list[Batch]) -> Merged:
    """Give one scalar to all the inequalities, and at most one kink, on the same direction."""
    kink_rows = joined([batch.rows for batch in kinked])
    rows, count = joined([kink_rows, roles.inequalities]), len(kink_rows)
    maps = roles.maps[rows]
    seeds = (0, 1) if maps.parameters.max(initial=ONE) > ONE else (0,)
    draws = [maps.at_random(roles.size, seed)[0] for seed in seeds]
    probes = draws[0] @ (1 + fixed_draws(2 * roles.size).reshape(-1, 2))
    with np.errstate(all="ignore"):
        directions = np.round(probes[:, 0] / probes[:, 1], 11)
        _, firsts, found = distinct(directions)
        leaders, own = firsts[found], np.arange(len(rows))
        first_entries = np.append(draws[0].data, 1.0)[draws[0].indptr[:-1]]
        factors = first_entries / first_entries[leaders]
    is_merged = (own >= count) & np.isfinite(directions) & np.isfinite(factors)
    factors[~is_merged] = 1.0
    (followers,) = np.nonzero(is_merged & (leaders != own))
    for draw in draws if len(followers) else ():  # the directions only suggest a match
        follower, multiples = draw[followers], -factors[followers]
        miss = abs(follower + Csr.selection(leaders[followers], len(rows), multiples) @ draw)
        miss += follower.with_data(-1e-14 * np.abs(follower.data))
        is_merged[followers[miss.rows[miss.data > 0]]] = False
    leaders, factors = np.where(is_merged, leaders, own), np.where(is_merged, factors, 1.0)
    # Rows of one length go together, so that the processor foresees the ends of their loops.
    kept = np.flatnonzero(mask_of(leaders, len(rows)))
    kept = kept[np.lexsort((draws[0].lengths[kept], kept >= count))]
    place_of = np.zeros(len(rows), np.int64)
    place_of[kept] = np.arange(len(kept))

    constants = np.reshape([batch.constants for batch in kinked], (-1, len(Constants._fields)))
    constants = np.repeat(constants, [len(batch.partners) for batch in kinked] or 0, axis=0)
    weights = joined([batch.partners for batch in kinked])
    kinks, sides = kept[:count], place_of[leaders[count:]]
    return Merged(rows[kept], weights[kinks], constants[kinks], sides, factors[count:].copy())
