"""The solve for block problems, which have no dual bound and stop on a calibrated residual."""

import math
import warnings
from typing import Any

import numpy as np

from leaf.admm import state as at
from leaf.admm.paper import project_onto_both
from leaf.admm.request import Request
from leaf.blocks.feasibility import least_violation
from leaf.blocks.form import excursion, roll_out
from leaf.blocks.scaled import Scaled
from leaf.envelope.model import Model
from leaf.general.block import BlockProblem
from leaf.general.mpc import LinearMpc
from leaf.numerics.arrays import Singles, Vector
from leaf.result import Result, Status

#: With the numerical prox, the residual at which to stop, as a multiple of the requested gap.
NUMERICAL_RESIDUAL = 0.1
#: rho as a multiple of (typical subgradient) / (typical variable).
RHO_FACTOR = 3.0
#: The iteration at which a solve that has not converged is first checked for infeasibility.
_SUSPICION = 300
#: How far from the middle of the training data an iterate may be, in half-widths of that data.
_REACH = 1.5


class BlockEngine:
    """Keeps a block problem's sparse factor and last iterate between solves."""

    def __init__(self, problem: BlockProblem, model: Model | None) -> None:
        self.problem, self._model = problem, model
        structure = problem._structure
        if model is None:
            scales = [np.ones(cost.size) for cost, _ in structure.groups]
            self.scaled = Scaled(structure, scales, 1.0)
            self.scaled.rho, floor = _guess_rho(self.scaled, problem._b)
        else:
            indices = problem._nets_in(model)
            nets: list[Any] = [list(model.networks.values())[i] for i in indices]
            scales = [net.scale for net in nets]
            self.scaled = Scaled(structure, scales, model.rho, indices)
            low, high = np.hstack([net.region for net in nets])
            self._regions = np.stack([(low + high) / 2, 2 / np.maximum(high - low, 1e-300)])
            floor = float((high - low).sum())
        # Near z = 0 the residual is measured against this, or rounding would never let it fall.
        self.scaled.form.stop[1] = max(1e-4 * floor, 1e-300)
        self._plan: Vector | None = None
        self._tolerances: dict[float, tuple[float, str]] = {}
        if isinstance(problem, LinearMpc):
            self._gain, self._work = problem._gain(scales[0]), np.empty(len(problem._plant))
            self._shift = self.scaled.shifted_by(problem._plant.shape[1])

    def update(self, problem: BlockProblem, model: Model | None) -> None:
        plan, q = self._plan, self.scaled.state.q
        if problem._structure is not self.problem._structure:
            fresh = BlockEngine(problem, model)
            if model is not None and fresh.scaled.is_laid_out_like(self.scaled):
                fresh.scaled.state.q[:] = q
            else:
                plan = None
            self.__dict__, q = fresh.__dict__, fresh.scaled.state.q
        self.problem, self._plan = problem, None
        if isinstance(problem, LinearMpc) and plan is not None:
            # The last plan helps only if the plant is near its first state, or its second.
            x0, (nx, width) = problem.arguments["x0"], problem._plant.shape
            ahead, behind = x0 - plan[width : width + nx], x0 - plan[:nx]
            miss, stay = ahead.dot(ahead), behind.dot(behind)
            if min(miss, stay) > 0.25 * x0.dot(x0):
                q.fill(0.0)
            elif miss < stay:
                q[:] = q[self._shift]

    def reset(self) -> None:
        self.scaled.state.q.fill(0.0)
        self._plan = None

    def solve(self, request: Request, warn: bool = True) -> Result:
        scaled, model = self.scaled, self._model
        scaled.begin(self.problem._b)
        stages: list[tuple[str, Singles | None, float]] = []
        message = ""
        if model is not None and not request.exact:
            tolerance, message = self._tolerance(model, request.target)
            stages.append(("learned", model.packed, tolerance))
        if request.finish or not stages:
            stages.append(("numerical", None, NUMERICAL_RESIDUAL * request.target))
            message = ""

        used: list[str] = []
        for name, nets, tolerance in stages:
            if used and request.is_spent(scaled.iterations):
                status = request.limit_status()
                break
            used.append(name)
            status, point, violation, cause = self._converge(nets, tolerance, request)
            if status is Status.INFEASIBLE:
                break
        iterations, prox = scaled.iterations, "+".join(used)
        if status is Status.INFEASIBLE:
            self.reset()
            return Result(status, None, None, None, None, math.inf, iterations, prox, False, cause)

        self._plan, objective = point, self.problem._structure.objective(point)
        if status is Status.CONVERGED and objective == math.inf:
            message = "the point lies just outside the cost's domain; state that domain as bounds"
        if (
            prox == "learned"
            and excursion(scaled.form.groups, self._regions, scaled.state.q) > _REACH
        ):
            message = (
                "the iterates left the region that the model was trained on, so the gap may be "
                "larger than asked for; train on problems like this one, or pass finish=True"
            )
            if warn:
                warnings.warn(message, stacklevel=3)
        solution = self.problem.name_parts(point)
        return Result(
            status, solution, objective, None, None, violation, iterations, prox, False, message
        )

    def _converge(
        self, nets: Singles | None, tolerance: float, request: Request
    ) -> tuple[Status, Vector, float, str]:
        """Iterate until the residual is small and the repair stays close to the iterate."""
        score, residual, checked = self.scaled.state.score, tolerance, False
        score[at.VIOLATION], score[at.PAIRS] = math.inf, 0
        stride = _SUSPICION if request.deadline == math.inf else 1 if nets is None else 10
        while True:
            pause = min(request.limit, int(score[at.ITERATIONS]) + stride)
            converged = self.scaled.iterate(nets, residual, pause) == at.CONVERGED
            spent = request.is_spent(score[at.ITERATIONS])
            if converged or spent:
                point, violation, deviation = self.repair()
                if converged and deviation <= max(tolerance, 1e-6) * 5:
                    return Status.CONVERGED, point, violation, ""
                if spent or residual < 1e-9:
                    return request.limit_status(), point, violation, ""
                residual /= 4
            if score[at.ITERATIONS] >= _SUSPICION and not checked:
                checked = True
                if cause := least_violation(self.problem):
                    return Status.INFEASIBLE, np.zeros(0), math.inf, cause

    def repair(self) -> tuple[Vector, float, float]:
        """Return the best iterate made feasible, its violation, and how far that moved it."""
        problem, scaled = self.problem, self.scaled
        structure, best = problem._structure, scaled.state.best
        if not scaled.residual < math.inf:
            best = np.zeros_like(best)
        if isinstance(problem, LinearMpc):
            z = scaled.to_user(best)
            violation, deviation = roll_out(
                problem._plant,
                self._gain,
                problem._b,
                structure.lower,
                structure.upper,
                z,
                self._work,
            )
            if deviation < 1e100:
                return z, violation, deviation
            # The inputs cannot hold the plant, and its true trajectory overflows.
        else:
            nearest = np.empty_like(best)
            project_onto_both(scaled.form, best, best.copy(), nearest, np.empty_like(best))
            best = nearest
        z = np.clip(scaled.to_user(best), structure.lower, structure.upper)
        violation = float(np.abs(structure.matrix @ z - problem._b).max(initial=0))
        size = float((abs(structure.matrix) @ np.abs(z)).max(initial=0))
        exact = violation <= max(at.FEASIBILITY, 1e-6 * size) and not isinstance(problem, LinearMpc)
        return z, violation, 0.0 if exact else math.inf

    def _tolerance(self, model: Model, target: float) -> tuple[float, str]:
        """Return the calibrated residual for a gap, and a caveat if the model cannot reach it."""
        if target not in self._tolerances:
            gaps, residuals = np.log(model.calibration.T)
            wanted = math.log(100 * target)
            residual = math.exp(np.interp(wanted, gaps, residuals) + min(0, wanted - gaps[0]))
            floor, caveat = model.report.get("gap_floor_pct", 0.0), ""
            if floor > 100 * target:
                caveat = (
                    f"this model reached only {floor:.2g}% on 95% of its training problems; "
                    "pass finish=True for more accuracy"
                )
            self._tolerances = {target: (max(residual, 1e-6), caveat)}
        return self._tolerances[target]


def _guess_rho(scaled: Scaled, b: Vector) -> tuple[float, float]:
    """Return rho and a typical size, from the cost's slope at the least-norm feasible point."""
    scaled.begin(b)
    point = np.zeros(len(scaled.state.q))
    scaled.form.clip(point)
    scaled.form.project(point)
    size = float(np.sqrt(np.mean(point**2))) or 1.0
    slopes = []
    for (cost, _), blocks in zip(scaled.structure.groups, scaled.blocks(point), strict=True):
        for step in 0.1 * size * np.eye(cost.size):
            with np.errstate(invalid="ignore"):
                slopes.append((cost((blocks + step).T) - cost(blocks.T)) / (0.1 * size))
    finite = np.nan_to_num(np.concatenate(slopes), posinf=0, neginf=0)
    return RHO_FACTOR * (float(np.sqrt(np.mean(finite**2))) or size) / size, size
