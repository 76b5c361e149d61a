"""A strongly convex cost, to test the quadratic term that the paper's Table I gives its net."""

import functools
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

import leaf
from experiments.problems.base import Benchmark, Instance, Point, Split, random_stream

_SIZE, _MODULUS = 3, 1.0
_FORMS = np.random.default_rng(0).normal(size=(_SIZE, 8))


def _value(z: Any) -> Any:
    return logsumexp(z @ _FORMS, axis=1) + 0.5 * _MODULUS * (z**2).sum(axis=1)


def _gradient(z: Any) -> Any:
    return softmax(z @ _FORMS, axis=1) @ _FORMS.T + _MODULUS * z


@functools.cache
def _cost(is_declared: bool) -> leaf.Cost:
    return leaf.Cost(_value, _gradient, strong_convexity=_MODULUS * is_declared)


class SmoothedMaxima(Benchmark):
    """Blocks of three cost a smoothed maximum plus |z|^2 / 2. A size is the number of blocks.

    The net gets its quadratic term only if the strong convexity is `declared`.
    """

    def __init__(self, declared: bool = True) -> None:
        self._cost = _cost(bool(declared))

    def instance(self, size: Any, index: int, seed: int, split: Split) -> Instance:
        rng = random_stream(seed, split, size, index)
        A = rng.normal(size=(size, _SIZE * size))
        return {"A": A, "b": A @ rng.normal(size=_SIZE * size)}

    def paper_problem(self, instance: Instance) -> Any:
        blocks = [(self._cost, _SIZE)] * len(instance["b"])
        return leaf.problems.PaperProblem(blocks, instance["A"], instance["b"])

    def score(self, instance: Instance, point: Point) -> tuple[float, float]:
        z = point["z"]
        return _value(z.reshape(-1, _SIZE)).sum(), np.abs(instance["A"] @ z - instance["b"]).max()
