"""A solver of CasADi's, such as IPOPT. Building its derivatives is not timed."""

import contextlib
import functools
import importlib.util
import io
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from experiments.problems.base import MissingFormError, Nlp
from experiments.solvers.base import Context, Outcome, Run, Solver, Stop, Task
from leaf._extras import install_command


@functools.lru_cache(maxsize=2)
def diagonal_blocks(size: int, block: int) -> tuple[Any, Any]:
    """Return the rows and columns of the entries below the diagonal, in blocks of this size."""
    starts = np.arange(0, size, block)[:, None]
    rows, columns = ((starts + side).ravel() for side in np.tril_indices(block, -1))
    return rows[rows < size], columns[rows < size]


class _Program:
    """A smooth form in CasADi, whose derivatives serve every solver that is made from it."""

    def __init__(self, nlp: Nlp, plugin: str, hessian_block: int) -> None:
        import casadi

        if nlp.symbolic is None:
            raise MissingFormError("this problem's smooth form has no `symbolic` for CasADi")
        self.nlp, self._plugin = nlp, plugin
        x = casadi.MX.sym("x", len(nlp.start))
        objective, rows = nlp.symbolic(casadi, x)
        self._parts: Any = {"x": x, "f": objective, "g": rows}
        self._options: dict[str, Any] = {"print_time": False, "show_eval_warnings": False}
        if nlp.is_linearly_constrained and plugin == "ipopt":  # or CasADi sweeps it row by row
            entries = nlp.callbacks.jacobian(nlp.start), nlp.callbacks.jacobianstructure()
            constant = casadi.DM(sparse.csc_matrix(entries, (rows.numel(), x.numel())))
            inputs = [x, casadi.MX.sym("p", 0)]
            self._options["jac_g"] = casadi.Function("nlp_jac_g", inputs, [rows, constant])
        if hessian_block:
            weight, multipliers = casadi.MX.sym("weight"), casadi.MX.sym("y", rows.numel())
            curved = 0 if nlp.is_linearly_constrained else casadi.dot(multipliers, rows)
            upper = casadi.triu(casadi.hessian(weight * objective + curved, x)[0])
            below, above = (side.tolist() for side in diagonal_blocks(x.numel(), hessian_block))
            blocks = casadi.Sparsity.triplet(*upper.shape, above, below)
            inputs = [x, casadi.MX.sym("p", 0), weight, multipliers]
            outputs = [casadi.project(upper, blocks + upper.sparsity())]
            self._options["hess_lag"] = casadi.Function("nlp_hess_l", inputs, outputs)
        self._solvers: dict[str, Any] = {}

    def solver(self, options: dict[str, Any], callback: Any = None) -> Any:
        import casadi

        if (key := repr((options, id(callback)))) not in self._solvers:
            hook = {"iteration_callback": callback} if callback else {}
            every = self._options | hook | {self._plugin: options}
            self._solvers[key] = casadi.nlpsol("solver", self._plugin, self._parts, every)
        return self._solvers[key]

    @functools.cached_property
    def spy(self) -> Any:
        """A callback that passes each iterate to its `visit`, and stops if that returns True."""
        import casadi

        sizes = {"x": self._parts["x"].numel()}

        class Spy(casadi.Callback):
            visit: Callable[[Any], bool]

            def get_n_in(self) -> int:
                return casadi.nlpsol_n_out()

            def get_sparsity_in(self, index: int) -> Any:
                size = sizes.get(casadi.nlpsol_out(index))
                return casadi.Sparsity.dense(size) if size else casadi.Sparsity(0, 0)

            def eval(self, found: Any) -> list[int]:
                return [int(self.visit(found[0].full().ravel()))]

        spy: Any = Spy()
        spy.construct("spy", {})
        return spy


class Casadi(Solver):
    loosest_tolerance = 1000.0
    max_iterations, success_lasts = 200, True
    #: The Hessian is declared with zeros that fill diagonal blocks of this size, or with none.
    hessian_block = 0

    def __init__(self, context: Context, plugin: str, settings: dict[str, Any]) -> None:
        super().__init__(context)
        self._plugin, self._settings = plugin, settings
        self._formulated: tuple[Task, Nlp] | None = None
        self._program: _Program | None = None

    def unavailable(self) -> str:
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

    def nlp(self, task: Task) -> Nlp:
        if self._formulated is None or self._formulated[0] is not task:
            self._formulated = task, task.benchmark.smooth_form(task.instance)
        return self._formulated[1]

    def _load(self, task: Task) -> tuple[_Program, dict[str, Any]]:
        """Return the task's program, and the arguments of a solve."""
        import casadi

        nlp, kept = self.nlp(task), self._program
        if kept is None or (kept.nlp is not nlp and (nlp.key is None or nlp.key != kept.nlp.key)):
            kept = self._program = _Program(nlp, self._plugin, self.hessian_block)
        given = map(casadi.DM, (nlp.start, *nlp.bounds, *nlp.row_bounds))
        return kept, dict(zip(("x0", "lbx", "ubx", "lbg", "ubg"), given, strict=True))

    def show_iterates(
        self, task: Task, options: dict[str, Any], visit: Callable[..., bool]
    ) -> None:
        """Solve, and pass `visit` the start and then each iterate, until it returns True."""
        program, arguments = self._load(task)
        program.spy.visit = visit
        program.solver(options, program.spy)(**arguments)

    def prepare(self, task: Task, stop: Stop) -> Run:
        (program, arguments), decode = self._load(task), self.nlp(task).decode
        solver = program.solver(self.options(stop))
        return Run(
            lambda: solver(**arguments),
            lambda found: Outcome(decode(found["x"].full().ravel()), solver.stats()["iter_count"]),
        )
