"""A count of the work of each part of a solve, in about the processor's cycles.

It decides what the clock otherwise would, so that the same problem always takes the same course.
"""

from typing import NamedTuple

import numpy as np

from leaf.general import heavy
from leaf.general.atoms.base import EPIGRAPH
from leaf.general.atoms.huber_norm import HUBER_NORM
from leaf.general.atoms.kink import KINK
from leaf.general.atoms.maximum import MAX, NORM_INF
from leaf.general.atoms.norm import NORM
from leaf.general.atoms.p_norm import P_NORM
from leaf.general.atoms.squares import SQUARES
from leaf.general.linear.kkt import Kkt
from leaf.general.program import Program
from leaf.general.splitting.projection import Projection
from leaf.general.splitting.shortcut import Shortcut
from leaf.general.tuning import TUNING
from leaf.numerics.bands import work_of
from leaf.numerics.symbolic import Elimination

#: The other atoms are curved: their proxes take Newton's steps, and their cones are exponential or
#: power cones.
_PLAIN = KINK.kind, NORM.kind, HUBER_NORM.kind, SQUARES.kind, MAX.kind, NORM_INF.kind


class Work(NamedTuple):
    iteration: int
    factorisation: int
    check: int
    #: An iteration with the first penalties, which may take the shortcut.
    first_iteration: int

    def with_adapting(self) -> float:
        """Return an iteration's, with its share of the factorisation that ends its round."""
        length = (
            TUNING.shortest_round + TUNING.round_per_factor * self.factorisation / self.iteration
        )
        return self.iteration + self.factorisation / length


def count_work(program: Program, projection: Projection, shortcut: Shortcut) -> Work:
    factor, at = projection.kkt.factor, program.at
    bands = factor.forward, factor.backward, projection.gather, projection.spread
    projecting = sum(map(work_of, bands))
    chunks = int(heavy.chunks(program.heavy.pieces["count"]).sum()) * len(program.heavy.blocks)
    iteration = 300 + projecting + 8 * at.squares + of_groups(program) + 200 * chunks
    check = 2000 + projecting + 9 * len(program.rows.columns) + 35 * at.objective
    saved = projecting - shortcut.matrix.size // 6 if shortcut.matrix.size else 0
    # The penalties are adapted before a factorisation, and the numbers restated after it.
    factorisation = _to_factor(projection.kkt) + 40 * at.squares + 4 * len(program.rows.columns)
    return Work(iteration, factorisation, check, iteration - saved)


def of_groups(program: Program) -> int:
    """Return the work of their proxes. Most epigraphs take a search, with a prox at each step."""
    total = 0
    for kind, role, arity, count in program.groups[["kind", "role", "arity", "count"]].tolist():
        each = 12 if kind in _PLAIN else 150
        if role == EPIGRAPH and kind not in (NORM.kind, P_NORM.kind):
            each *= 60
        total += each * arity * count
    return total


def of_clarabel(program: Program, free: Elimination | None = None) -> float:
    """Return the work of one run of 15 iterations, and of the Python around it."""
    groups = program.groups[["kind", "arity", "count"]].tolist()
    curved = sum(arity * count for kind, arity, count in groups if kind not in _PLAIN)
    of_factor = 0.0 if free is None else 2 * free.operations + 25 * free.entries
    of_rows = 700 * program.at.objective + 30 * len(program.rows.columns) + 4000 * curved
    return 4e6 + 15 * (of_rows + of_factor)


def _to_factor(kkt: Kkt) -> int:
    factor, products = kkt.factor, kkt.products
    heights = np.diff(factor.firsts, append=len(factor.rows)).astype(np.int64)
    sweeps = len(factor.forward.columns) + len(factor.backward.columns)
    assembly = 4 * len(products.values) + 10 * len(products.starts)
    assembly += 3 * int((products.ends - products.starts).sum())
    return 2000 + assembly + 3 * int(heights @ heights) + 12 * sweeps + 80 * len(kkt.x)
