"""Redundant equalities whose right-hand sides disagree by rounding, as raking margins do."""

import numpy as np

from leaf.admm.state import FEASIBILITY
from leaf.numerics.arrays import Matrix, Vector

#: The share of the allowed violation that a right-hand side may move by.
_SHARE = 0.99


def reconcile(rows: Matrix, limits: Vector) -> Vector:
    """Return the nearest limits that agree with each other and with sum x = 1.

    A limit moves by under 1e-6, or that share of its row if the row is small, and stays within
    its row's range. Limits that disagree by more are returned as they are, to be proved infeasible.
    """
    low, high, mean = rows.min(axis=1), rows.max(axis=1), rows.mean(axis=1)
    allowed = _SHARE * FEASIBILITY * np.minimum(1.0, np.maximum(-low, high))
    moved = np.clip(limits, low, high)
    varying = high > low
    if varying.sum() > 1:
        width = (high - low)[varying]
        centred = (rows[varying] - mean[varying, None]) / width[:, None]
        spectrum, basis = np.linalg.eigh(centred @ centred.T)
        dependencies = basis[:, spectrum < 1e-13 * spectrum[-1]].T / width
        room = np.minimum(allowed, np.minimum(moved - low, high - moved))[varying]
        disagreement = dependencies @ (moved - mean)[varying]
        if len(dependencies):
            moved[varying] -= room * np.linalg.lstsq(dependencies * room, disagreement)[0]
    return moved if (np.abs(moved - limits) <= allowed).all() else limits
