"""`solve` and `Solver`."""

from typing import Any

from leaf.admm.certified import CertifiedEngine, go_on, solve_cold, solve_first
from leaf.admm.problem import ClosedFormProblem, Engine, Problem
from leaf.admm.request import make_request
from leaf.envelope.model import Model, shipped_models
from leaf.result import Result, Status

_SOLVED = Status.SOLVED  # looking up an enum's member is slow


def solve(
    problem: Problem,
    gap_pct: float = 0.1,
    *,
    gap_abs: float | None = None,
    model: Model | None = None,
    prox: str = "auto",
    max_iterations: int | None = None,
    time_limit_s: float | None = None,
    prove: bool = False,
    finish: bool = False,
) -> Result:
    """Solve `problem` to a relative optimality gap of `gap_pct` percent.

    The solve also ends once the gap is within `gap_abs`, in the cost's own units.
    `model` defaults to the shipped one for the problem's cost; with none, or with `prox="exact"`,
    no net is used. `prove` makes a problem written in CVXPY go on until a bound proves the gap,
    as the others always do. `finish` changes nothing, as every solve is finished.
    """
    request = make_request(gap_pct, prox, max_iterations, time_limit_s, prove, gap_abs)
    if not isinstance(problem, ClosedFormProblem) or request.gap_abs:
        return Solver(problem, model)._engine.solve(request)
    if not (problem.first_method and model is None and prox == "auto"):
        return solve_cold(problem, choose_model(problem, model), request)
    first = solve_first(problem, request)
    if first.status is _SOLVED:
        return first
    return go_on(
        first, request, lambda left: solve_cold(problem, choose_model(problem, None), left)
    )


class Solver:
    """Solves a sequence of similar problems, keeping the factorisation and the last iterate."""

    def __init__(self, problem: Problem, model: Model | None = None) -> None:
        chosen = choose_model(problem, model)
        self._problem, self._given, self._model = problem, model, chosen
        self._engine: Engine
        if isinstance(problem, ClosedFormProblem):
            self._engine = CertifiedEngine(problem, chosen, model is None)
        else:
            from leaf.general.engine import GeneralEngine

            self._engine = GeneralEngine(problem, chosen)  # type: ignore[arg-type]

    @property
    def problem(self) -> Problem:
        """The problem that the next `solve` works on."""
        return self._problem

    def update(self, /, **data: Any) -> None:
        """Replace constructor arguments, or a CvxpyProblem's Parameters. Errors change nothing."""
        problem = self._problem.replace(**data)
        if not problem.has_cost_of(self._problem):
            self._model = choose_model(problem, self._given)
        self._engine.update(problem, self._model)
        self._problem = problem

    def reset(self) -> None:
        """Forget the last iterate, so that the next solve starts cold. The factor is kept."""
        self._engine.reset()

    def solve(
        self,
        gap_pct: float = 0.1,
        *,
        gap_abs: float | None = None,
        prox: str = "auto",
        max_iterations: int | None = None,
        time_limit_s: float | None = None,
        prove: bool = False,
        finish: bool = False,
    ) -> Result:
        """Solve from a warm start. The options are those of `leaf.solve`."""
        return self._engine.solve(
            make_request(gap_pct, prox, max_iterations, time_limit_s, prove, gap_abs)
        )


def choose_model(problem: Problem, model: Model | None) -> Model | None:
    """Return the given model if it fits the problem, or else a shipped one that does."""
    try:
        cost = problem.cost
    except AttributeError:
        raise TypeError(f"problem must come from leaf.problems, but is {problem!r}") from None
    if cost["family"] == "paper":
        raise ValueError(
            "leaf.solve proves its gap by a dual bound, and a PaperProblem's cost gives it none; "
            "run leaf.PaperAdmm(model).run(problem, iterations), or write the cost in CVXPY"
        )
    if model is None:
        for shipped in shipped_models(cost["family"]):
            if shipped.cost == cost:
                return shipped
        return None
    if not isinstance(model, Model):
        raise TypeError(f"model must come from leaf.train or leaf.load_model, but is {model!r}")
    problem.check_model(model)
    return model
