"""Adapt the penalties to the iterates, atom by atom.

The best penalty is (change of the multiplier) / (change of the argument). So a constraint that
stays active stiffens, one that stays idle softens, and a smooth cost tends to its curvature.
"""

import math

from leaf.admm.state import State
from leaf.general.program import Rows, Sections
from leaf.general.splitting import workspace as t
from leaf.general.splitting.loading import prepare, refactor, tighten
from leaf.general.splitting.workspace import Projection, Tables
from leaf.numerics import linalg as la
from leaf.numerics.arrays import Indices
from leaf.numerics.jit import kernel
from leaf.numerics.vecmath import clamp, exp, log

#: One round moves a penalty by at most this factor, and all rounds by at most the second.
_STEP, _RANGE = 12.0, 1e4
#: The measured ratio is noisy, so only this power of it is applied.
_TRUST = 0.7
#: An atom that has moved by much less than this share of the mean keeps its penalty.
_NOISE = 0.004


@kernel
def remember(count: int, tables: Tables, state: State) -> None:
    """Note the scaled point and multipliers, against which the round's end is compared."""
    for i in range(count):
        tables.rows[t.OLD_POINT, i] = state.z[i]
        tables.rows[t.OLD_DUAL, i] = state.q[i] - state.z[i]


@kernel
def adapt(
    rows: Rows, at: Sections, owners: Indices, projection: Projection, tables: Tables, state: State
) -> None:
    """Change the penalties, and restate the iterate in their coordinates."""
    q, z, v, table, count = state.q, state.z, state.v, tables.rows, at.lumps
    moved, pushed = tables.work[0][:count], tables.work[1][:count]
    la.fill(moved, 0.0)
    la.fill(pushed, 0.0)
    for i in range(count):
        moved[owners[i]] += (z[i] - table[t.OLD_POINT, i]) ** 2
        pushed[owners[i]] += (q[i] - z[i] - table[t.OLD_DUAL, i]) ** 2
    noise = _NOISE * (la.total(moved) + la.total(pushed)) / count + 1e-300
    penalties, ratios = projection.kkt.weights, pushed
    for i in range(count):
        ratios[i] = exp(0.5 * _TRUST * log((pushed[i] + noise) / (moved[i] + noise)))
    for i in range(count):
        ratio, base = ratios[owners[i]], table[t.BASE, i]
        new = clamp(penalties[i] * clamp(ratio, 1 / _STEP, _STEP), base / _RANGE, base * _RANGE)
        growth, penalties[i] = math.sqrt(new / penalties[i]), new
        q[i] = z[i] * growth + (q[i] - z[i]) / growth
        v[i] = z[i] = z[i] * growth
    refactor(rows, at, projection, tables)
    prepare(rows, at, projection, tables)
    tighten(tables, tables.notes[t.TIGHTNESS])
    tables.notes[t.IS_ADAPTED] = 1.0
