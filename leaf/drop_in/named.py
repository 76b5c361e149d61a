"""`cvxpy.LEAF`: the solver's name, and its entry among CVXPY's solvers."""

import pkgutil
from typing import Any, NoReturn

from cvxpy.error import SolverError
from cvxpy.reductions.solvers.solver import Solver


def _registered() -> Any:
    return pkgutil.resolve_name("leaf:register_cvxpy")()


class LeafSolver(str, Solver):
    """It is text, for libraries that ask for a name. To unpickle it registers LEAF."""

    def __init__(self, name: str) -> None:
        Solver.__init__(self)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return _registered, ()

    def name(self) -> str:
        return str(self)

    def import_solver(self) -> None:
        """It is imported already."""

    def cite(self, data: Any) -> str:
        return ""

    def _refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        raise SolverError(
            f"{self} reads a problem's expressions, and not the matrices that CVXPY makes of them, "
            "so get_problem_data has nothing to give for it. Call problem.solve"
        )

    can_solve = apply = invert = solve_via_data = _refuse
