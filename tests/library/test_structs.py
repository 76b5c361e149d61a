import copy
import pickle
from typing import NamedTuple

import numpy as np
import pytest

from leaf.numerics.jit import kernel
from leaf.numerics.structs import Record, Struct, record, table


@record
class Tally(Record):
    calls: int
    total: float = 0.5


class Span(NamedTuple):
    first: int
    weights: np.ndarray


class Inner(Struct):
    matrix: np.ndarray
    tally: Tally


class Outer(Struct):
    is_on: bool
    span: Span
    inner: Inner
    rows: np.ndarray


@kernel
def add_up(outer):
    tally = outer.inner.tally
    tally.calls += outer.is_on
    tally.total += outer.inner.matrix[outer.span.first, 2] * outer.span.weights[1]
    outer.rows[1].total = tally.total


def example():
    inner = Inner(np.arange(6.0).reshape(2, 3), Tally())
    return Outer(True, Span(1, np.array([0, 2], np.uint32)), inner, table(Tally, [Tally()] * 2))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_compiled_code_changes_a_struct_in_place_and_leaves_its_copy_alone(clone):
    first = example()
    add_up(first)
    second = clone(first)
    second.inner.matrix[1, 2] = 1
    add_up(second)
    assert (first.inner.tally.calls, first.inner.tally.total) == (1, 10.5)
    assert (second.inner.tally.calls, second.rows["total"].tolist()) == (2, [0.5, 12.5])


def test_an_array_with_gaps_is_refused():
    with pytest.raises(TypeError, match="contiguous"):
        Inner(np.zeros((4, 4))[:, :2], Tally())
