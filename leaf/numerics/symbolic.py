"""The pattern of a factor, from the pattern of its matrix and an order."""

import numpy as np

from leaf.numerics.arrays import Indices
from leaf.numerics.bands import HEIGHT
from leaf.numerics.csr import Csr
from leaf.numerics.jit import kernel


class Elimination:
    """Counts the entries of L on being made, and stops as soon as they exceed `budget`."""

    def __init__(self, graph: Csr, places: Indices, budget: float) -> None:
        """`graph` is the symmetric matrix's pattern, and `places` the order."""
        self.places, self._graph, self._counts = places, graph, np.zeros(len(places), np.int64)
        #: The entries of L, and the columns that the bands of its two sweeps need for them.
        self.entries, self.band_columns = self._run(int(budget), self._counts, self._counts[:0])
        self.fits = self.entries <= budget
        #: The multiplications that a factorisation takes.
        self.operations = float(self._counts @ self._counts.astype(float)) / 2

    def _run(self, budget: int, ends: Indices, rows: Indices) -> tuple[int, int]:
        graph, work = self._graph, np.empty((5, len(ends)), np.int64)
        return _eliminate(graph.indptr, graph.indices, self.places, budget, work, ends, rows)

    def lower(self) -> tuple[Indices, Indices]:
        """Return the rows and the columns of the entries of L below its diagonal."""
        rows = np.empty(self.entries, np.int64)
        self._run(self.entries, self._counts.cumsum() - self._counts, rows)
        return rows, np.arange(len(self.places)).repeat(self._counts)


@kernel
def _eliminate(
    starts: Indices,
    neighbours: Indices,
    places: Indices,
    budget: int,
    work: Indices,
    ends: Indices,
    rows: Indices,
) -> tuple[int, int]:
    """Count the entries of L by columns into `ends`, or list them from there if `rows` has room.

    Row i has an entry in every column on the elimination tree's paths up from i's neighbours.
    """
    unknowns, parents, seen, last_bands, last_rows = work[0], work[1], work[2], work[3], work[4]
    count = band_columns = 0
    for unknown in range(len(ends)):
        unknowns[places[unknown]] = unknown
    for i in range(len(ends)):
        band = i // HEIGHT
        parents[i], seen[i], last_bands[i], last_rows[band] = -1, i, band, i
        for k in range(starts[unknowns[i]], starts[unknowns[i] + 1]):
            j = places[neighbours[k]]
            while j < i and seen[j] != i:
                if len(rows):
                    rows[ends[j]] = i
                if parents[j] < 0:
                    parents[j] = i
                band_columns += int(last_bands[j] != band) + int(last_rows[j // HEIGHT] != i)
                last_bands[j], last_rows[j // HEIGHT] = band, i
                ends[j], seen[j], count = ends[j] + 1, i, count + 1
                j = parents[j]
        if count > budget:
            break
    return count, band_columns
