"""Orders of elimination for a sparse symmetric matrix. Each gives every unknown's place."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import spilu

from leaf.numerics.arrays import Indices
from leaf.numerics.csr import Csr

#: A search by levels sorts each unknown's neighbours by insertion, which is slow beyond this many.
_MOST_NEIGHBOURS = 2000


def places_of(ranks: Any) -> Indices:
    places = np.empty(len(ranks), np.int64)
    places[ranks.argsort(kind="stable")] = np.arange(len(ranks))
    return places


def by_degree(graph: Csr) -> Indices:
    """SciPy gives its minimum-degree order only with a factor, so it makes one with no entries."""

    def rank(part: Csr) -> Indices:
        count = part.shape[0]
        dominant = (part + Csr.selection(np.arange(count), count, size)).to_scipy().T
        options = {"permc_spec": "MMD_AT_PLUS_A", "options": {"SymmetricMode": True}}
        return spilu(dominant, 1.0, 1.0, diag_pivot_thresh=0, **options).perm_c

    size = graph.shape[0]
    return _dense_last(graph, max(100, 2 * math.sqrt(size)), rank)


def by_levels(graph: Csr) -> Indices:
    def rank(part: Csr) -> Indices:
        return reverse_cuthill_mckee(part.to_scipy(), symmetric_mode=True).argsort()

    return _dense_last(graph, _MOST_NEIGHBOURS, rank)


def _dense_last(graph: Csr, most_neighbours: float, rank: Callable[[Csr], Indices]) -> Indices:
    """Rank all but the dense unknowns, on which a ranking takes quadratic time. They go last."""
    degrees, size = graph.lengths, graph.shape[0]
    (thin,) = np.nonzero(degrees <= most_neighbours)
    ranks = size + degrees
    if len(thin):
        ranks[thin] = rank(graph if len(thin) == size else graph[thin].T[thin])
    return places_of(ranks)
