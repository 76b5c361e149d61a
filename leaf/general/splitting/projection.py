"""The projection onto the rows' values at the plans with A z = b, and the coordinates it works in.

The loop iterates on the rows' values times the roots of their penalties, so that its Euclidean
steps are right whatever the units. "Scaled" means in those coordinates.
"""

import math

import numpy as np

from leaf.general.compiler.layout import Layout
from leaf.general.linear.assembly import new_kkt
from leaf.general.linear.kkt import Kkt, factorise, solve
from leaf.general.linear.ordering import Ordering
from leaf.general.program import Program
from leaf.numerics import bands
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Indices, Vector
from leaf.numerics.bands import Bands, apply
from leaf.numerics.jit import inlined, kernel
from leaf.numerics.structs import Record, Struct, record


@record
class Tally(Record):
    factorisations: int


class Projection(Struct):
    #: Its weights are the iterated rows' penalties, and then twice the squares' weights.
    kkt: Kkt
    #: For each iterated row: the root of its penalty, 1 over that, and its scaled offset.
    roots: Vector
    inverses: Vector
    offsets: Vector
    #: The iterated rows, transposed and as they are, on the unknowns in elimination order; and the
    #: place there of each of the rows' entries.
    gather: Bands
    spread: Bands
    gather_places: Indices
    spread_places: Indices
    #: The part of the right-hand side that no iteration changes.
    constant: Vector
    #: What `save` has kept.
    saved: Vector
    #: A number for each iterated row, and one for each unknown.
    scratch: tuple[Vector, Vector]
    tally: Tally


def new_projection(layout: Layout, ordering: Ordering) -> Projection:
    at, kkt = layout.program.at, new_kkt(layout, ordering)
    matrix = layout.rows[: at.squares]
    rows, unknowns = matrix.rows, kkt.variable_places[matrix.indices].astype(np.int64)
    gather, gather_places = bands.lay_out_for_speed(len(kkt.x), unknowns, rows)
    spread, spread_places = bands.lay_out_for_speed(at.squares, rows, unknowns)
    sweeps = sum(len(one.values) for one in (kkt.factor.forward, kkt.factor.backward))
    return Projection(
        kkt=kkt,
        roots=np.zeros(at.squares),
        inverses=np.zeros(at.squares),
        offsets=np.zeros(at.squares),
        gather=gather,
        spread=spread,
        gather_places=gather_places,
        spread_places=spread_places,
        constant=np.zeros(len(kkt.x)),
        saved=np.zeros(sweeps + len(kkt.weights) + 2 * at.squares),
        scratch=(np.zeros(at.squares), np.zeros(len(kkt.x))),
        tally=Tally(),
    )


@kernel
def project(projection: Projection, v: Vector) -> None:
    """Project v, and leave its plan and the equalities' multipliers in the Kkt's x."""
    kkt, roots, offsets = projection.kkt, projection.roots, projection.offsets
    for i in range(len(v)):
        v[i] *= roots[i]
    apply(projection.gather, v, kkt.x)
    la.add_multiple(1.0, projection.constant, kkt.x)
    solve(kkt)
    apply(projection.spread, kkt.x, v)
    for i in range(len(v)):
        v[i] = v[i] * roots[i] + offsets[i]


@inlined
def read_plan(projection: Projection, plan: Vector) -> None:
    x, places = projection.kkt.x, projection.kkt.variable_places
    for j in range(len(plan)):
        plan[j] = x[places[j]]


@kernel
def refactor(program: Program, projection: Projection) -> None:
    """Factor for the penalties in the Kkt's weights."""
    weights = projection.kkt.weights
    for i in range(len(program.square_weights.values)):
        weights[program.at.squares + i] = 2.0 * program.square_weights.values[i]
    factorise(program, projection.kkt)
    projection.tally.factorisations += 1
    for row in range(program.at.squares):
        root = math.sqrt(weights[row])
        projection.roots[row], projection.inverses[row] = root, 1.0 / root


@inlined
def take_entries(program: Program, projection: Projection) -> None:
    for entry in range(len(projection.gather_places)):
        value = program.rows.entries.values[entry]
        projection.gather.values[projection.gather_places[entry]] = value
        projection.spread.values[projection.spread_places[entry]] = value


@kernel
def save(projection: Projection, restores: bool) -> None:
    """Keep all that `refactor` has worked out, or else bring it back."""
    kkt, start = projection.kkt, 0
    forward, backward = kkt.factor.forward.values, kkt.factor.backward.values
    for live in forward, backward, kkt.weights, projection.roots, projection.inverses:
        saved = projection.saved[start : start + len(live)]
        la.copy(saved if restores else live, live if restores else saved)
        start += len(live)


@kernel
def take_offsets(program: Program, projection: Projection) -> None:
    """Bring in the Program's offsets and its linear cost, for the present penalties."""
    at, rows, kkt = program.at, program.rows, projection.kkt
    constant, offsets = projection.constant, rows.offsets.values
    entries, columns, slopes = rows.entries.values, rows.columns, projection.scratch[1]
    la.fill(slopes, 0.0)
    for row in range(at.groups, at.objective + 1):
        slope = 1.0 if row == at.objective else kkt.weights[row] * offsets[row]
        entry, end = rows.starts[row], rows.starts[row + 1]
        while entry < end and slope != 0:
            slopes[columns[entry]] += slope * entries[entry]
            entry = np.uint32(entry + 1)
    for j in range(len(kkt.variable_places)):
        constant[kkt.variable_places[j]] = -slopes[j]
    for k in range(len(kkt.equality_places)):
        constant[kkt.equality_places[k]] = -offsets[at.equalities + k]
    for i in range(at.squares):
        projection.offsets[i] = projection.roots[i] * offsets[i]
