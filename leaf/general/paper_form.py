"""A general problem as the paper's loops run it: a net for each block, and no correction."""

from leaf.admm.request import make_request
from leaf.envelope.model import Model
from leaf.general.compiler.layout import lay_out
from leaf.general.modelling.problem import GeneralProblem
from leaf.general.program import load
from leaf.general.splitting.admm import Admm
from leaf.general.splitting.form import GeneralForm
from leaf.general.splitting.nets import choose_nets
from leaf.general.splitting.starting import COLD


class PaperForms:
    """Keeps the factor of the last problem, for the next one that shares its trace."""

    def __init__(self, model: Model | None) -> None:
        self._model = model
        self._kept: tuple[object, Admm] | None = None

    def form(self, problem: GeneralProblem, gap_pct: float) -> tuple[GeneralForm, int]:
        """Return the form, loaded with the problem's numbers, and the length of a solution."""
        parameters, model = problem.values(), self._model
        traced = problem.source.traced_at(parameters)
        if self._kept is None or self._kept[0] is not traced:
            if traced.foreign:
                raise ValueError(f"the paper's loops have no prox for {traced.foreign}")
            nets = None
            layout = lay_out(
                traced,
                "none" if model is None else "blocks" if model.cost.get("whole") else "found",
            )
            if model is not None:
                problem.check_model(model)
                if not (nets := choose_nets(model, layout.program.heavy, whole=True)):
                    raise ValueError("model has no net for the paper's loops; train a new one")
            load(layout.program, parameters)
            self._kept = traced, Admm(layout, model, nets)
        admm, size = self._kept[1], len(traced.outputs)
        admm.solve(parameters, COLD, make_request(gap_pct, "auto", None, None, False), 0)
        return admm.form, size
