"""Turn Clarabel's word that a problem is infeasible or unbounded into a checked certificate."""

import itertools
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsmr

from leaf.admm.request import Request
from leaf.general.answer import Answer
from leaf.general.check import rays
from leaf.general.compiler.layout import Layout
from leaf.general.fallback.calls import Call, Reply
from leaf.general.fallback.proving import Prover
from leaf.general.program import apply_rows
from leaf.numerics.arrays import Vector
from leaf.result import Status

#: Multipliers below these shares of the largest are made 0, in turn. An interior point's are never
#: quite that, and at the edge of a curved cone they fall only as the root of its tolerance.
_NOISE = 0.0, 1e-7, 1e-3, 1e-2


def certify(layout: Layout, call: Call, reply: Reply, request: Request, is_refuted: bool) -> Answer:
    """A badly scaled cost can fake either word, so the constraints are also tried alone.

    `is_refuted` says that a feasible point is known.
    """
    bare, nothing = Prover(rays.without_cost(layout)), Answer(None, reply.iterations)
    is_claimed = "Primal" in reply.status
    if is_claimed and is_refuted:
        return nothing
    if is_claimed and (found := _infeasible(bare, call, reply, tries=2)):
        return found._replace(iterations=reply.iterations)
    alone = Call(bare.layout, call.far, call.effort, call.frame)
    second = alone.solve(request.limit - reply.iterations, request.deadline)
    nothing = Answer(None, reply.iterations + second.iterations)
    claims = [(alone, second)] * ("PrimalInfeasible" in second.status and not is_refuted)
    for claim in claims + [(call, reply)] * is_claimed:
        if found := _infeasible(bare, *claim):
            return found._replace(iterations=nothing.iterations)
    if "PrimalInfeasible" in second.status or "Dual" not in reply.status:
        return nothing
    bare.take_point(second.x)
    is_unbounded = _is_unbounded(layout, bare, reply.x)
    return nothing._replace(status=Status.UNBOUNDED) if is_unbounded else nothing


def _infeasible(bare: Prover, call: Call, reply: Reply, tries: int | None = None) -> Answer | None:
    """`bare` is for the problem without its cost. `tries` limits the proofs that are looked at."""
    # Any point serves for a bound. Nested atoms are left unset, as they may be infinite there.
    program, point = bare.layout.program, bare.point
    point.x[:], point.misses[:] = np.zeros(len(point.x)).clip(program.lower, program.upper), 0.0
    apply_rows(program.rows, 0, point.x, point.values, point.terms)
    y = call.conic.row_duals(reply.z, np.zeros(len(bare.dual.y)))
    for share in _NOISE[:tries]:
        pruned = np.where(np.abs(y) > share * np.abs(y[:-1]).max(), y, 0.0)
        for dual in itertools.islice(bare.proofs(pruned, call.far, np.zeros(len(y))), tries):
            if rays.proves_infeasible(bare.point, dual):
                return Answer(
                    Status.INFEASIBLE, 0, bare.layout, multipliers=dual.y / dual.proof.bound
                )
    return None


def _is_unbounded(layout: Layout, bare: Prover, ray: Vector) -> bool:
    """`bare` holds the point to start from. The ray is tried as it is, and without its noise."""
    matrix = sparse.vstack(
        [layout.matrix()[: layout.program.at.objective], layout.quadratic()], format="csr"
    )
    tidied = (_tidied(matrix, ray, share) for share in (1e-9, 1e-7, 1e-5, 1e-3))
    return any(
        rays.proves_unbounded(layout, bare.point, one) for one in itertools.chain([ray], tidied)
    )


def _tidied(matrix: Any, ray: Vector, share: float) -> Vector:
    """Zero the entries below this share, and hold still the rows that move by less than it."""
    ray = np.where(np.abs(ray) > share * np.abs(ray).max(), ray, 0.0)
    scaled = matrix @ sparse.diags_array(ray)
    terms = abs(scaled).sum(axis=1)
    is_still = (terms > 0) & (np.abs(scaled.sum(axis=1)) <= 10 * share * terms)
    factors = np.ones(len(ray))
    for _ in range(2 * is_still.any()):
        still = sparse.diags_array(1 / terms[is_still]) @ scaled[is_still]
        factors -= lsmr(still, still @ factors, atol=1e-12, btol=1e-12, maxiter=10 * len(ray))[0]
    return ray * factors
