"""The problems that `leaf.solve` accepts, and `PaperProblem`, which is for `leaf.PaperAdmm`."""

from leaf.framework.problem import PaperProblem, Semidefinite
from leaf.general.modelling.block import BlockProblem
from leaf.general.modelling.cvxpy_problem import CvxpyProblem
from leaf.general.modelling.mpc import LinearMpc
from leaf.problems.entropy.problem import MaxEntropy
from leaf.problems.microgrid.problem import Microgrid
from leaf.problems.mvee.problem import Mvee

__all__ = [
    "BlockProblem",
    "CvxpyProblem",
    "LinearMpc",
    "MaxEntropy",
    "Microgrid",
    "Mvee",
    "PaperProblem",
    "Semidefinite",
]
