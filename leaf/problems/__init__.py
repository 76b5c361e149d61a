"""The problems that `leaf.solve` accepts."""

from leaf.problems.block import BlockProblem
from leaf.problems.entropy import MaxEntropy
from leaf.problems.microgrid import Microgrid
from leaf.problems.mpc import LinearMpc
from leaf.problems.mvee import Mvee

__all__ = ["BlockProblem", "LinearMpc", "MaxEntropy", "Microgrid", "Mvee"]
