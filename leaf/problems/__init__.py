"""The problems that `leaf.solve` accepts."""

from leaf.general.block import BlockProblem
from leaf.general.cvxpy_problem import CvxpyProblem
from leaf.general.mpc import LinearMpc
from leaf.problems.entropy.problem import MaxEntropy
from leaf.problems.microgrid.problem import Microgrid
from leaf.problems.mvee.problem import Mvee

__all__ = ["BlockProblem", "CvxpyProblem", "LinearMpc", "MaxEntropy", "Microgrid", "Mvee"]
