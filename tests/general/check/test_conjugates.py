"""Each atom's conjugate. At a subgradient y of w h at x, it is y'x - w h(x)."""

import types

import numpy as np
import pytest
import scipy.special

from leaf.general.atoms import (
    exponential,
    huber_norm,
    kink,
    log_sum_exp,
    logistic,
    maximum,
    norm,
    p_norm,
    powers,
    squares,
)
from leaf.general.atoms.base import COST, Constants, Group
from leaf.general.atoms.catalogue import ATOMS
from leaf.numerics.structs import table

X, WEIGHTS = np.array([[0.3, 1.7], [-1.2, 0.4], [0.8, -2.5]]), np.array([0.7, 3.0])
HUBER, NONE = Constants(low=-0.8, high=2.0, mu=0.5), Constants()
INF = np.inf
#: An atom, its constants, its function of a column, and multipliers (y, weight, conjugate).
CASES = {
    "kink": (
        kink.KINK,
        HUBER,
        lambda x: x[0] ** 2,
        [(6 + 5e-10, 3, 3), (6 + 1e-9, 3, INF), (-2.4 - 2e-10, 3, 0.48), (-2.4 - 4e-10, 3, INF)],
    ),
    "gentle": (kink.KINK, Constants(low=-0.5, high=0.5, mu=4), lambda x: x[0] ** 2 / 8, []),
    "norm": (norm.NORM, NONE, lambda x: np.sqrt(x @ x), [(-3 - 2e-10, 3, 0), (3 + 5e-10, 3, INF)]),
    "huber_norm": (
        huber_norm.HUBER_NORM,
        Constants(low=-1.0, high=1.0, mu=2.0),
        lambda x: scipy.special.huber(2.0, np.sqrt(x @ x)) / 2,
        [([1.8, -2.4], 3, 3), ([1.8, -2.4 - 1e-9], 3, INF)],
    ),
    "squares": (squares.SQUARES, NONE, lambda x: x @ x, []),
    "max": (
        maximum.MAX,
        NONE,
        np.max,
        [([1, 2 + 2e-10], 3, 0), ([1, 2 + 5e-10], 3, INF), ([1, 1.9], 3, INF), ([1, -2], 3, INF)],
    ),
    "norm_inf": (maximum.NORM_INF, NONE, lambda x: abs(x).max(), [([1, -2.1], 3, INF)]),
    "log_sum_exp": (
        log_sum_exp.LOG_SUM_EXP,
        NONE,
        scipy.special.logsumexp,
        [([0, 3], 3, 0), ([1, 1], 3, INF), ([-1, 2], 3, INF)],
    ),
    "p_norm": (p_norm.P_NORM, Constants(3.0), lambda x: np.linalg.norm(x, 3), [([2, 2], 3, INF)]),
    "abs_power": (powers.ABS_POWER, Constants(2.5), lambda x: abs(x[0]) ** 2.5, [(0, 3, 0)]),
    "root": (
        powers.POWER,
        Constants(0.3),
        lambda x: -(x[0] ** 0.3),
        [(0, 3, INF), (1, 3, INF), (-1, 0, 0)],
    ),
    "inverse": (
        powers.POWER,
        Constants(-2.0),
        lambda x: x[0] ** -2,
        [(0, 3, 0), (1, 3, INF), (-1, 0, 0)],
    ),
    "exp": (exponential.EXP, NONE, lambda x: np.exp(x[0]), [(0, 3, 0), (-1, 3, INF)]),
    "x_log_x": (exponential.X_LOG_X, NONE, lambda x: x[0] * np.log(x[0]), [(-1, 0, 0)]),
    "minus_log": (
        exponential.MINUS_LOG,
        NONE,
        lambda x: -np.log(x[0]),
        [(0, 3, INF), (1, 3, INF), (-1, 0, 0)],
    ),
    "logistic": (
        logistic.LOGISTIC,
        NONE,
        lambda x: np.log1p(np.exp(x[0])),
        [(0, 3, 0), (3 + 2e-10, 3, 0), (3 + 5e-10, 3, INF), (-0.1, 3, INF)],
    ),
}
ALONG = "norm", "huber_norm", "squares", "max", "norm_inf", "log_sum_exp", "p_norm"
#: In Python, `math` raises where compiled code returns NaN or an infinity.
QUIET_MATH = types.SimpleNamespace(inf=np.inf, log=np.log, exp=np.exp, sqrt=np.sqrt)


def conjugates(name, y, weights):
    """Return the compiled function's values, which must be those of its Python source."""
    atom, constants, *_ = CASES[name]
    (group,) = table(Group, [Group(atom.kind, COST, *y.shape, 0, 0, *constants)])
    source, found = atom.conjugate.py_func, np.full((2, len(weights)), 7.0)
    atom.conjugate(group, weights, y.ravel(), found[0])
    source = types.FunctionType(source.__code__, source.__globals__ | {"math": QUIET_MATH})
    with np.errstate(all="ignore"):
        source(group, weights, y.ravel(), found[1])
    assert found[1] == pytest.approx(found[0], 1e-12)
    return found[0]


def test_every_atom_has_a_case():
    assert {case[0].kind for case in CASES.values()} == ATOMS.keys()


@pytest.mark.parametrize("name", CASES)
def test_fenchels_equality(name):
    function = CASES[name][2]
    x = X if name in ALONG else {"kink": X[1:2] / 4, "abs_power": X[1:2]}.get(name, X[:1])
    steps = 1e-6 * np.eye(len(x))
    slopes = [[(function(one + h) - function(one - h)) / 2e-6 for one in x.T] for h in steps]
    y = WEIGHTS * np.array(slopes)
    if name in ("max", "log_sum_exp"):
        y *= WEIGHTS / y.sum(axis=0)
    elif name in ALONG and name != "squares":
        y *= 1 - 1e-8
    expected = (y * x).sum(axis=0) - WEIGHTS * [function(one) for one in x.T]
    assert conjugates(name, y, WEIGHTS) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_the_edges_of_the_domain(name):
    """With no weight, every atom bears the multiplier 0 and no positive one."""
    for y, weight, expected in [*CASES[name][3], (0, 0, 0), (1, 0, INF)]:
        found = conjugates(name, np.array(y, float).reshape(-1, 1), np.array([weight], float))
        assert found == pytest.approx([expected], abs=1e-8)


def test_each_maximum_has_its_own_simplex():
    y = np.array([[1.0, 1, 1], [2, 2, -2]])
    assert conjugates("max", y, np.full(3, 3.0)).tolist() == [0, 0, INF]
