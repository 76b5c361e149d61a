"""Set-ups of Clarabel, which are kept as far as the new numbers allow."""

import copy
import math
import time
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse

from leaf.admm.request import Request
from leaf.general.compiler.layout import Layout
from leaf.general.fallback.conic import Conic, numbers_in_use
from leaf.general.fallback.efforts import Effort, Ladder
from leaf.numerics.arrays import Vector
from leaf.numerics.csr import Csr

_LINEAR = ("ZeroConeT", "NonnegativeConeT")
#: Each kept call has a factor of its own.
_MOST_KEPT = 4


class Frame(NamedTuple):
    """Clarabel solves for (x - centre) / units, with the cost over `size`.

    A size of 0 stands for that of the cost's largest coefficient.
    """

    units: Vector
    centre: Vector
    size: float = 0.0


class Reply(NamedTuple):
    status: str
    iterations: int
    #: The plan or, if the cost is said to be unbounded, a ray.
    x: Vector
    #: The multipliers of the cones' rows.
    z: Vector


class Call:
    def __init__(
        self, layout: Layout, far: float, effort: Effort, frame: Frame | None = None
    ) -> None:
        """With no frame, the problem is as it was written. Limits beyond `far` are left out."""
        program, matrix = layout.program, layout.rows
        sizes = np.ones(matrix.shape[0])
        if frame is not None:
            sizes = abs(matrix) @ frame.units + np.abs(
                matrix @ frame.centre + program.rows.offsets.values
            )
            sizes[: program.at.groups] = (abs(matrix) @ frame.units)[: program.at.groups]
        self.conic = Conic(
            layout,
            np.where((sizes > 0) & (sizes < np.inf), sizes, 1.0),
            numbers_in_use(program, far),
        )
        self._layout, self.far, self.effort, self.frame = layout, far, effort, frame
        self._made_for, self._revision = self._curvatures(), program.revisions.matrix
        self._solver: Any = None
        self._limits: tuple[Any, ...] = ()
        self._pattern: tuple[Any, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_solver": None}  # which cannot be copied

    def with_effort(self, effort: Effort) -> "Call":
        """Return a call that shares this one's conic form."""
        call = copy.copy(self)
        call.effort = effort
        return call

    def _curvatures(self) -> bytes:
        program = self._layout.program
        return program.scalars.mu.tobytes() + program.square_weights.values.tobytes()

    def still_serves(self, far: float) -> bool:
        program, is_same = self._layout.program, self._made_for == self._curvatures()
        return is_same and numbers_in_use(program, far).tobytes() == self.conic.is_used.tobytes()

    def solve(self, limit: int, deadline: float) -> Reply:
        """Clarabel may panic, as at the edge of a cone. That is one more run with no answer."""
        try:
            return self._solve(limit, deadline)
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # a class that cannot be imported
                raise
            self._solver, sizes = None, (self._layout.variables, self.conic.G.shape[0])
            return Reply("Panicked", 1, *(np.full(size, np.nan) for size in sizes))

    def _solve(self, limit: int, deadline: float) -> Reply:
        conic, limits = self.conic, (max(min(limit, 200), 1), deadline)
        if has_new_entries := self._revision != self._layout.program.revisions.matrix:
            conic.take_entries()
            self._revision = self._layout.program.revisions.matrix
        c, h = conic.vectors()
        if not math.isfinite(c.sum() + h.sum()):
            raise ValueError("the problem has a coefficient that is infinite or NaN")
        if self.frame is not None:
            return self._solve_in_frame(self.frame, c, h, *limits)
        c *= (weight := self.effort.weight)
        data: dict[str, Any] = {"q": c.tolist(), "b": h.tolist()}
        if self._solver is None or has_new_entries:
            P, A = _by_columns(conic.P, weight, is_triangle=True), _by_columns(conic.G, -1.0)
            pattern, self._pattern = self._pattern, (P.indptr, P.indices, A.indptr, A.indices)
            # An update keeps Clarabel's first scaling, which a careful run does not rely on.
            if self._solver is None or self.effort.refines or pattern != self._pattern:
                self._solver, data = self._set_up(P, data["q"], A, data["b"], *limits), {}
            else:
                data |= {"P": P.data, "A": A.data}
        if data:
            settings = {} if limits == self._limits else {"settings": self._settings(*limits)}
            self._solver.update(**data, **settings)
        self._limits = limits
        found = self._solver.solve()
        if self._decomposes:
            self._solver = None
        x, z = np.array(found.x)[: self._layout.variables], np.array(found.z) / weight
        return Reply(str(found.status), found.iterations, x, z)

    @np.errstate(all="ignore")
    def _solve_in_frame(
        self, frame: Frame, c: Vector, h: Vector, limit: int, deadline: float
    ) -> Reply:
        """Each cone's rows are brought near 1 too."""
        conic, count = self.conic, self._layout.variables
        units, centre = np.ones(len(c)), np.zeros(len(c))
        units[:count], centre[:count] = frame.units, frame.centre
        P, G = conic.P.to_scipy(), conic.G.to_scipy()
        c, h = c + P @ centre, h + G @ centre
        balance = _balancing(conic.runs, abs(G) @ units + np.abs(h))
        columns = sparse.diags_array(units)
        P, c = columns @ P @ columns, c * units
        largest = max(np.abs(c).max(), P.diagonal().max())
        size = max(frame.size, 1e-9 * largest) if frame.size else largest or 1.0
        P, A = sparse.csc_matrix(sparse.triu(P / size)), sparse.csc_matrix(-balance @ G @ columns)
        found = self._set_up(P, c / size, A, balance @ h, limit, deadline).solve()
        status = str(found.status)
        x = units * found.x + centre * ("Infeasible" not in status)
        return Reply(status, found.iterations, x[:count], size * (balance.T @ found.z))

    @property
    def _decomposes(self) -> bool:
        """Whether a sparse semidefinite cone is split into small ones, which forbids an update."""
        return not self.effort.refines and any("PSD" in cone.name for cone in self._layout.cones)

    def _settings(self, limit: int, deadline: float) -> Any:
        settings, effort = clarabel.DefaultSettings(), self.effort
        settings.verbose, settings.max_threads, settings.max_iter = False, 1, limit
        settings.time_limit = max(deadline - time.perf_counter(), 1e-9)
        settings.tol_gap_abs = settings.tol_gap_rel = effort.gap
        settings.tol_feas, settings.iterative_refinement_enable = effort.feasibility, effort.refines
        settings.tol_infeas_rel = min(effort.feasibility, settings.tol_infeas_rel)
        settings.equilibrate_enable, settings.presolve_enable = effort.equilibrates, False
        settings.chordal_decomposition_enable = self._decomposes
        return settings

    def _set_up(self, P: Any, c: Any, A: Any, b: Any, limit: int, deadline: float) -> Any:
        settings, cones = self._settings(limit, deadline), []
        for name, arguments, _, count in self.conic.runs:
            kind = getattr(clarabel, name)
            cones += [kind(count)] if name in _LINEAR else [kind(*arguments)] * count
        return clarabel.DefaultSolver(P, c, A, b, cones, settings)


class Calls:
    """The calls of one Layout that are kept, and what they have shown of it."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._kept: dict[Effort, Call] = {}
        #: A limit beyond this is far, for the loaded numbers.
        self.far = math.inf
        #: By whether the gap is tight.
        self.ladders = {False: Ladder(False), True: Ladder(True)}
        #: The weight of the cost that has served where a gap was not proved. Tight gaps keep it.
        self.weight = 1.0
        #: The size of the last reply's variables, over that of its cost's terms.
        self.size_over_cost = 0.0

    def kept(self, effort: Effort, request: Request) -> Call:
        kept, far = self._kept, self.far
        effort = effort._replace(weight=self.weight) if request.is_tight else effort
        if effort not in kept or not kept[effort].still_serves(far):
            other = next((call for call in kept.values() if call.still_serves(far)), None)
            kept.pop(effort, None)
            if len(kept) == _MOST_KEPT:
                del kept[next(iter(kept))]
            kept[effort] = other.with_effort(effort) if other else self.new(effort)
        kept[effort].far = far
        return kept[effort]

    def new(self, effort: Effort, frame: Frame | None = None, far: float = 0.0) -> Call:
        return Call(self.layout, far or self.far, effort, frame)

    def leaves_out_limits(self, below: float) -> bool:
        now, then = (numbers_in_use(self.layout.program, far) for far in (self.far, below))
        return bool((then > now).any())


class _Columns(NamedTuple):
    """All that Clarabel reads of a SciPy matrix. It reads lists several times as fast."""

    shape: tuple[int, int]
    indptr: list[int]
    indices: list[int]
    data: list[float]
    has_canonical_format: bool = True


def _by_columns(matrix: Csr, factor: float, is_triangle: bool = False) -> _Columns:
    if is_triangle:
        matrix = matrix.with_data(matrix.data * (matrix.indices >= matrix.rows))
        matrix = Csr.from_entries(matrix.shape, matrix.rows, matrix.indices, matrix.data)
    found = matrix.T
    parts = found.indptr, found.indices, factor * found.data
    return _Columns(matrix.shape, *(part.tolist() for part in parts))


def _balancing(runs: list[Any], sizes: Vector) -> Any:
    """Return a map of each cone onto itself that brings rows of these sizes near 1."""
    scales, start = np.where((sizes > 0) & (sizes < np.inf), sizes, 1.0), 0
    shears = np.zeros(len(sizes))
    for name, arguments, height, count in runs:
        own = slice(start, start := start + height * count)
        rows = scales[own].reshape(count, height)
        if name == "PSDTriangleConeT":
            first, second = np.tril_indices(*arguments)
            roots = np.sqrt(rows[:, first == second])
            rows[:] = roots[:, first] * roots[:, second]
        elif name == "ExponentialConeT":  # y exp(x / y) <= z holds with z / k and x - y log k
            rows[:, 0] = rows[:, 1]
            shears[own][::3] = np.log(rows[:, 1] / rows[:, 2]) / rows[:, 1]
        else:
            largest = sizes[own].reshape(count, height).max(axis=1, keepdims=True)
            rows[:] = np.where(largest > 0, largest, 1.0)
    if start <= 1:
        return sparse.diags_array(1 / scales)
    return sparse.diags_array([1 / scales, shears[:-1]], offsets=[0, 1]).tocsr()
