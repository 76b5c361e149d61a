"""`problem.solve(solver="LEAF")`, and `problem.solve(method="leaf")`."""

import contextlib
import functools
import math
import time
import warnings
from collections.abc import Callable
from typing import Any

from cvxpy import error
from cvxpy.problems.problem import SolverStats

from leaf.admm.request import Request, make_request
from leaf.drop_in import memory
from leaf.drop_in.compiling import COMPILER, is_small
from leaf.drop_in.reading import Reading, read
from leaf.drop_in.unpacking import renamed, unpack
from leaf.envelope.model import Model
from leaf.general.engine import GeneralEngine
from leaf.general.errors import NotConvexError, NoValueError, RefusedError
from leaf.general.modelling.cvxpy_problem import CvxpyProblem
from leaf.general.results import HEADING
from leaf.numerics.jit import interpreting
from leaf.result import Result, Status

#: CVXPY's keywords that change only how it compiles, and why LEAF refuses each of the others.
_IGNORED = "canon_backend", "bibtex", "use_quad_obj", "solver_verbose"
_REFUSED = {
    "solver": "it names another solver",
    "gp": "LEAF proves a gap for the cost as it is written, which must be convex. Write the "
    "problem in the logarithms of its variables",
    "qcp": "the problem is not convex, and LEAF has no bisection for a quasiconvex one",
    "nlp": "LEAF solves convex problems only",
    "requires_grad": "LEAF has no derivatives of the solution",
}

NAME = "LEAF"
#: With no gap named, a solve aims for the first, in percent, and settles for the second.
AIM_PCT, ENOUGH_PCT = 1e-5, 0.1
_AIM = make_request(AIM_PCT, "auto", None, None, False).target
#: With fewer entries than this, Parameters are too cheap for `ignore_dpp` to save anything.
_FEW_PARAMETERS = 10_000


def is_ours(solver: Any) -> bool:
    return isinstance(solver, str) and solver.upper() == NAME


def solve_by_name(problem: Any, **options: Any) -> float:
    """Fail as CVXPY's own solvers do."""
    if options.get("qcp") and problem.is_dcp():
        del options["qcp"]
    try:
        value = solve(problem, **options)
    except NotConvexError as refusal:
        raise error.DCPError(str(refusal)) from None
    except RefusedError as refusal:
        raise error.SolverError(f"The solver {NAME} cannot solve this problem: {refusal}") from None
    except NoValueError as refusal:
        raise error.ParameterError(str(refusal)) from None
    result = problem._solver_stats.extra_stats
    is_limited = options.get("max_iterations") or options.get("time_limit_s") is not None
    if result.gap_pct == math.inf and not is_limited:
        raise error.SolverError(f"Solver '{NAME}' failed: {result.message}")
    return value


class _Kept:
    """A problem's compiled form, which lives in the problem's own cache of solvers."""

    def __init__(self, problem: Any, model: Model | None, ignores_dpp: bool) -> None:
        self.problem, self.model = CvxpyProblem(problem), model
        source = self.problem.source
        if model is not None:
            self.problem.check_model(model)
        elif ignores_dpp:
            source.freezes = sum(one.size for one in source.parameters) > _FEW_PARAMETERS
        is_once = model is None and (source.freezes or not source.parameters)
        self.engine = GeneralEngine(self.problem, model, is_once)
        #: What the memory has of the problem, until that turns out to be one that the user keeps.
        self.shape: memory.Shape | None = None

    def __reduce__(self) -> Any:
        return type(None), ()  # a copy of the problem has Parameters of its own


class _Call:
    """One call of `problem.solve`. Each way to answer it sets the problem's values."""

    def __init__(self, problem: Any, request: Request, verbose: bool, start: float) -> None:
        self._problem, self._request, self._verbose = problem, request, verbose
        #: When it began, and when it had a compiled problem.
        self.start = self.compiled = start

    def by_own_solver(self, kept: _Kept) -> Result:
        result = self._run(kept.engine, "compiled or found")
        unpack(self._problem, kept.problem.source.variables, kept.problem, kept.engine, result)
        return result

    def by_template(self, shape: memory.Shape, reading: Reading) -> Result | None:
        """Return None where an ordinary solve might do better, or might name an error better."""
        with contextlib.suppress(ValueError):
            if recurring := shape.solver_for(self._problem, reading):
                result = self._run(recurring.engine, "recognised")
                if self._is_final(result, recurring):
                    variables = [reading.variables[k] for k in recurring.template.variables]
                    unpack(self._problem, variables, recurring, recurring.engine, result)
                    return renamed(result, variables)
        return None

    def _is_final(self, result: Result, recurring: memory.Recurring) -> bool:
        if result.status is Status.INFEASIBLE:
            # CVXPY's atoms of matrices tie a Parameter to a symmetry that a constant may just miss.
            layout = recurring.engine.history.answer.layout
            return layout is not None and not (layout.cones and len(layout.ties))
        is_limit = result.status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT)
        return self._request.is_limited or not is_limit

    def _run(self, engine: GeneralEngine, found: str) -> Result:
        self.compiled = time.perf_counter()
        if self._verbose:
            print(f"LEAF: {found} in {1e3 * (self.compiled - self.start):.2f} ms\n{HEADING}")
        return engine.solve(self._request, self._verbose)


def solve(
    problem: Any,
    gap_pct: float | None = None,
    *,
    gap_abs: float | None = None,
    model: Model | None = None,
    prox: str = "auto",
    prove: bool = False,
    max_iterations: int | None = None,
    time_limit_s: float | None = None,
    finish: bool = False,
    warm_start: bool = True,
    verbose: bool = False,
    **of_cvxpy: Any,
) -> float:
    start = time.perf_counter()
    named = ENOUGH_PCT if gap_pct is None else gap_pct
    request = make_request(named, prox, max_iterations, time_limit_s, prove, gap_abs)
    if gap_pct is None and gap_abs is None:
        request = request._replace(aim=_AIM)
    _check_keywords(problem, of_cvxpy)
    call = _Call(problem, request, verbose, start)
    answer = functools.partial(
        _answer, call, problem, model, warm_start, of_cvxpy.get("ignore_dpp")
    )
    if COMPILER.is_done or model is not None or not (result := _early(answer, problem, request)):
        result = answer()
    problem._solve_time = time.perf_counter() - call.compiled
    problem._compilation_time = call.compiled - start
    problem._solver_stats = SolverStats(
        NAME, problem._solve_time, problem._compilation_time, result.iterations, result
    )
    if verbose:
        print(f"LEAF: {result.status} after {result.iterations} iterations. {result.message}")
    if problem.status == "user_limit":
        warnings.warn(f"LEAF ended at its {result.status}. {result.message}", stacklevel=3)
    return problem._value


def _early(answer: Callable[[], Result], problem: Any, request: Request) -> Result | None:
    """Answer in plain Python while the solver is being compiled, or else wait for that."""
    if COMPILER.is_at_work() and is_small(problem):
        # Python raises where compiled code would go on with an infinity.
        with contextlib.suppress(ArithmeticError), interpreting():
            result = answer()
            if request.is_limited or result.status is not Status.ITERATION_LIMIT:
                return result
    COMPILER.wait()
    return None


def _answer(
    call: _Call, problem: Any, model: Model | None, warm_start: bool, ignores_dpp: Any
) -> Result:
    """A problem that is solved again has a solver of its own. A new one may borrow a template's.

    So may one whose Parameters' values are built into its own, as that is new at every solve.
    """
    cache = problem._solver_cache
    is_new, kept = "leaf" not in cache, cache.setdefault("leaf", None)
    kept = kept if kept is not None and kept.model is model else None
    may_borrow = is_new or (kept is not None and kept.problem.source.is_frozen)
    reading = read(problem) if may_borrow and warm_start and model is None else None
    shape = reading and memory.recall(reading)
    if reading and shape and (result := call.by_template(shape, reading)):
        return result

    if kept is not None and kept.shape is not None and not may_borrow:
        memory.forget(kept.shape)  # the next of this shape will be kept too
        kept.shape = None
    try:
        kept = cache["leaf"] = kept or _Kept(problem, model, ignores_dpp)
        if not warm_start:
            kept.engine.reset()
        result = call.by_own_solver(kept)
    except ValueError:
        if shape:  # whose habits may have started again from these bad numbers
            memory.forget(shape)
        raise
    if reading:
        shape = shape or memory.remember(reading)
        kept.shape = shape if kept.problem.source.parameters else None
    return result


def _check_keywords(problem: Any, keywords: dict[str, Any]) -> None:
    """Accept those of CVXPY's keywords that ask for nothing that LEAF does not do."""
    for name, value in keywords.items():
        if name not in (*_IGNORED, *_REFUSED, "enforce_dpp", "ignore_dpp"):
            raise TypeError(
                f"LEAF has no option {name!r}; it takes gap_pct, gap_abs, prove, model, "
                "prox, max_iterations, time_limit_s, warm_start and verbose"
            )
        if value and name in _REFUSED and not is_ours(value):
            raise RefusedError(f"{name}={value!r} cannot go with LEAF: {_REFUSED[name]}")
    if keywords.get("enforce_dpp") and not problem.is_dpp():
        raise error.DPPError("enforce_dpp=True, but the problem is not DPP")
