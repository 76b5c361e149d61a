"""The shapes that this thread has solved, and the solvers of those that have come back."""

import threading
from typing import Any

import numpy as np

from leaf.drop_in.habits import Habits
from leaf.drop_in.reading import Reading
from leaf.drop_in.template import Template, make_template
from leaf.general.engine import GeneralEngine
from leaf.general.modelling.cvxpy_problem import CvxpyProblem, check_problem
from leaf.numerics.arrays import Vector

#: The most shapes that are remembered, and the most numbers that all but the last may have.
_MOST_SHAPES, _MOST_NUMBERS = 128, 2_000_000


class Recurring(CvxpyProblem):
    """A template, at the constants of the problem that it stands for just now."""

    def __init__(self, template: Template, values: Vector) -> None:
        super().__init__(template.problem)
        self.template, self.source.multiplies = template, True
        self._given = values[template.picks]
        self._values: Vector | None = None
        self.engine = GeneralEngine(self, None)

    def take(self, values: Vector) -> bool:
        """Return False if the new values give a product or a root that is not a number."""
        self._given, self._values = values[self.template.picks], None
        self._values = self.values()
        return bool(np.isfinite(self._values[len(self._given) :]).all())

    def values(self) -> Vector:
        if self._values is not None and self.source.is_validated:
            return self._values
        return self.source.join([self._given])


class Shape:
    def __init__(self, reading: Reading) -> None:
        self.key = reading.key
        self.size = len(reading.key) + len(reading.values) + sum(v.size for v in reading.variables)
        self._habits = Habits(reading)
        self._recurring: Recurring | None = None
        #: Whether a template has proved impossible, or no quicker than an ordinary solve.
        self._is_hopeless = False

    def solver_for(self, problem: Any, reading: Reading) -> Recurring | None:
        """Return a solver that has taken the problem's constants, if one can be had."""
        values, recurring = reading.values, self._recurring
        if recurring is not None and not recurring.template.guard.finds_copies_equal(values):
            self._habits.shares, recurring = False, None
        if recurring is None or not recurring.template.guard.allows(values):
            recurring = self._recurring = self._compile(problem, reading)
        if recurring is None or not recurring.take(values):
            return None
        if recurring.source.freezes:  # at a matrix that is not quite semidefinite
            self._recurring = None
        return self._recurring

    def _compile(self, problem: Any, reading: Reading) -> Recurring | None:
        """Where the habits do not fit, they start again from this problem's."""
        if self._is_hopeless:
            return None
        check_problem(problem)
        if self._habits.has_infinities_of(reading.values):
            self._habits.update(problem, reading)
            self._is_hopeless = True  # until shown otherwise, as the copy may be refused
            template = make_template(problem, reading, self._habits)
            recurring = template and Recurring(template, reading.values)
            self._is_hopeless = bool(recurring and recurring.source.is_frozen)
            if recurring:
                return None if self._is_hopeless else recurring
        self._habits = Habits(reading)
        return None


class _Memory(threading.local):
    def __init__(self) -> None:
        #: The latest is the first.
        self.shapes: list[Shape] = []


_MEMORY = _Memory()


def recall(reading: Reading) -> Shape | None:
    shapes = _MEMORY.shapes
    for place, shape in enumerate(shapes):
        if shape.key == reading.key:
            shapes.insert(0, shapes.pop(place))
            return shape
    return None


def remember(reading: Reading) -> Shape:
    shapes = _MEMORY.shapes
    shapes.insert(0, Shape(reading))
    while len(shapes) > _MOST_SHAPES or sum(shape.size for shape in shapes[1:]) > _MOST_NUMBERS:
        shapes.pop()
    return shapes[0]


def forget(shape: Shape | None = None) -> None:
    """Forget one shape, or all."""
    _MEMORY.shapes = [other for other in _MEMORY.shapes if shape and other is not shape]
