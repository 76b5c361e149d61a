"""LEAF: ADMM with a learned Moreau envelope in place of the prox step."""

from leaf import problems
from leaf.drop_in.registering import register_cvxpy
from leaf.envelope.model import Model, load_model
from leaf.framework.cost import Cost
from leaf.paper_admm import PaperAdmm
from leaf.result import Result, Solution, Status
from leaf.solver import Solver, solve
from leaf.training import train

__version__ = "0.1.0"
__all__ = [
    "Cost",
    "Model",
    "PaperAdmm",
    "Result",
    "Solution",
    "Solver",
    "Status",
    "load_model",
    "problems",
    "register_cvxpy",
    "solve",
    "train",
]
