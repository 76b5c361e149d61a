"""What the forks of forked.py inherit: the large libraries, and our compiled code."""

import gc

import hydra.utils  # noqa: F401
import pandas  # noqa: F401
import scipy.stats  # noqa: F401
import torch._dynamo  # noqa: F401
from matplotlib.figure import Figure

import experiments.harness.runner
import experiments.report.build  # noqa: F401
import leaf.framework.training
import leaf.general.learning.training
from leaf import precompile

precompile._closed_form(leaf.problems.Mvee([[0, 0], [1, 0], [0, 1]]))
precompile._general_solver()
Figure().draw_without_rendering()
gc.freeze()
