"""A solver of CasADi's, such as MadNLP or IPOPT. Building its derivatives is not timed."""

import contextlib
import importlib.util
import io
from typing import Any

from experiments.solvers.base import Context, Outcome, Run, Solver, Stop, Task
from leaf._extras import install_command


class Casadi(Solver):
    loosest_tolerance = 1000.0
    max_iterations, success_lasts = 200, True

    def __init__(self, context: Context, plugin: str, settings: dict[str, Any]) -> None:
        super().__init__(context)
        self._plugin, self._settings = plugin, settings

    def unavailable(self) -> str:
        if self.context.benchmark.nlp is None:
            return "this problem has no smooth formulation"
        if importlib.util.find_spec("casadi") is None:
            return f"CasADi is not installed: {install_command('casadi')}"
        import casadi

        with contextlib.redirect_stderr(io.StringIO()):
            if casadi.has_nlpsol(self._plugin):
                return ""
        needs = "; it needs libMad on the library path" * (self._plugin == "madnlp")
        return f"CasADi cannot load its plug-in {self._plugin}{needs}"

    def options(self, stop: Stop) -> dict[str, Any]:
        limit = stop.iterations or self.max_iterations
        return {"tol": stop.tolerance or 1e-12, "max_iter": limit, **self._settings}

    def prepare(self, task: Task, stop: Stop) -> Run:
        import casadi

        assert task.benchmark.nlp is not None
        nlp = task.benchmark.nlp(task.instance)
        if nlp.symbolic is None:
            raise ValueError("this problem's smooth form has no `symbolic` for CasADi")
        x = casadi.MX.sym("x", len(nlp.start))
        objective, rows = nlp.symbolic(casadi, x)
        options: Any = {
            "print_time": False,
            "show_eval_warnings": False,
            self._plugin: self.options(stop),
        }
        program: Any = {"x": x, "f": objective, "g": rows}
        solver = casadi.nlpsol("solver", self._plugin, program, options)
        given = map(casadi.DM, (nlp.start, *nlp.bounds, *nlp.row_bounds))
        arguments = dict(zip(("x0", "lbx", "ubx", "lbg", "ubg"), given, strict=True))
        return Run(
            lambda: solver(**arguments),
            lambda found: Outcome(
                nlp.decode(found["x"].full().ravel()), solver.stats()["iter_count"]
            ),
        )
