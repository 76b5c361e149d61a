"""Any DCP problem, as it is written in CVXPY."""

from typing import Any, Self

import numpy as np

from leaf._extras import require
from leaf.envelope.model import Model
from leaf.general.compiler.products import with_products
from leaf.general.compiler.traced import Traced
from leaf.general.errors import NotConvexError, RefusedError
from leaf.general.modelling.problem import GeneralProblem, Source, reserve_ids, value_of
from leaf.numerics.arrays import Indices, Vector, as_floats, copy_if_plain
from leaf.result import Solution

_NOT_SET: Any = object(), b"", None


class CvxpySource(Source):
    def __init__(self, problem: Any) -> None:
        import cvxpy as cp

        from leaf.general.compiler.derived import find_derived
        from leaf.general.compiler.parameters import all_parameters, hidden_parameters
        from leaf.general.compiler.variables import listed_entries

        super().__init__(all_parameters(problem))
        self.is_maximised = isinstance(problem.objective, cp.Maximize)
        self.objective, self.constraints = problem.objective.expr, list(problem.constraints)
        self.variables = problem.variables()
        reserve_ids([self.objective, *self.constraints])  # the problem may come from a pickle
        if not self.variables:  # every solver needs one
            self.objective += 0 * cp.Variable()
        is_parametric = self.parameters and not hidden_parameters([problem])
        self._derived = find_derived([self.objective, *self.constraints] if is_parametric else [])
        start = sum(parameter.size for parameter in self.parameters)
        for *_, hidden in self._derived:
            self.places[hidden.id], start = start, start + hidden.size
        #: As in `Manner`.
        self.freezes = self.multiplies = False
        #: For each constraint, the rows and the factors of its dual, if it has one.
        self.duals: list[tuple[Indices, Any] | None] = []
        #: The Parameters that bear each name, by their place in `parameters`.
        self.named: dict[str, list[int]] = {}
        for index, parameter in enumerate(self.parameters):
            self.named.setdefault(parameter.name(), []).append(index)
        #: Each variable's key in a solution, its slice there, its shape and its listed entries.
        self.parts: list[tuple[str, slice, tuple[int, ...], Indices | None]] = []
        start = 0
        for name, variable in zip(keys_of(self.variables), self.variables, strict=True):
            listed = listed_entries(variable)
            own = slice(start, start := start + (variable.size if listed is None else len(listed)))
            self.parts.append((name, own, variable.shape, listed))

    def join(self, pieces: list[Any]) -> Vector:
        """The derived Parameters' values come after the user's, and then the trace's products."""
        values = Source.join(self, pieces)
        if self._derived and not self.freezes:
            found = [one.value(self.places, values) for one in self._derived]
            if all(value is not None for value in found):
                values = np.concatenate([values[:-1], *found, values[-1:]], axis=None, dtype=float)
            else:
                self.freezes, self._traced, self._frozen_at = True, None, None
        if self.multiplies and self._traced and self._traced.products:
            return with_products(values, self._traced.products)
        return values

    def trace(self, values: Vector) -> tuple[Traced, bool]:
        from leaf.general.compiler.trace import Manner, trace

        cost = -self.objective if self.is_maximised else self.objective
        traced, self.duals, is_frozen, self._original = trace(
            cost,
            self.constraints,
            self.variables,
            self.places,
            values,
            Manner(False, self.as_cones, self.freezes, self.multiplies),
            self._derived,
        )
        return traced, is_frozen

    def evaluate(self, values: Vector, outputs: Vector, with_sizes: bool) -> Any:
        return self._original.at(outputs, values, with_sizes)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        reserve_ids([self.objective, *self.constraints, *(one.parameter for one in self._derived)])


class CvxpyProblem(GeneralProblem):
    """A convex `cvxpy.Problem`. The solution has each variable by its name.

    Each solve reads the Parameters' values. `Solver.update` sets them by name for that Solver
    alone, until the Parameter itself is next given a value.
    """

    source: CvxpySource
    cost = {"family": "general"}  # noqa: RUF012

    def __init__(self, problem: Any) -> None:
        require("cvxpy", "a problem written in CVXPY", "cvxpy")
        check_problem(problem)
        self.source = CvxpySource(problem)
        self.sign = -1.0 if self.source.is_maximised else 1.0
        #: For each Parameter that `replace` has set: its own value then, as an object and in bytes,
        #: and the value to use.
        self._set: dict[int, tuple[Any, bytes, Vector]] = {}

    def replace(self, /, **changes: Any) -> Self:
        changed, source = self.shallow_copy(), self.source
        changed._set = self._set.copy()
        for name, value in changes.items():
            found = source.named.get(name, ())
            if len(found) != 1:
                cause = f"{len(found)} Parameters" if found else "no Parameter"
                names = ", ".join(source.named) or "none"
                raise ValueError(f"the problem has {cause} named {name!r}; it has {names}")
            parameter = source.parameters[found[0]]
            checked, (then, content) = _checked(name, parameter, value), _marked(parameter)
            changed._set[found[0]] = then, content, checked
        return changed

    def values(self) -> Vector:
        pieces, given = [], self._set
        for index, parameter in enumerate(self.source.parameters):
            then, content, value = given.get(index, _NOT_SET)
            is_set = parameter._value is then and (not content or then.tobytes() == content)
            pieces.append(value if is_set else value_of(parameter))
        return self.source.join(pieces)

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # it never changes, and `_set` must keep the Parameters' own values

    def check_model(self, model: Model) -> None:
        if model.cost["family"] not in ("general", "blocks"):
            super().check_model(model)

    def name_parts(self, point: Vector) -> Solution:
        solution = Solution.__new__(Solution)
        named = solution.__dict__
        for key, at, shape, listed in self.source.parts:
            if listed is None:
                named[key] = point[at] if len(shape) == 1 else point[at].reshape(shape)
            else:
                named[key] = np.zeros(shape)
                named[key].flat[listed] = point[at]
        return solution


def keys_of(variables: list[Any]) -> list[str]:
    """Return the variables' names, with their ids where those are needed to tell them apart."""
    keys: dict[str, None] = {}
    for variable in variables:
        name = variable.name()
        keys[f"{name}#{variable.id}" if name in keys else name] = None
    return list(keys)


def _marked(parameter: Any) -> tuple[Any, bytes]:
    """Give the Parameter a new object with its value, so that assigning the old one again shows."""
    value = parameter._value
    if getattr(parameter, "_leaf_mark", None) is not value:
        if isinstance(value, np.ndarray | float | int):
            value = value.view() if isinstance(value, np.ndarray) else np.float64(value)
        parameter._value = parameter._leaf_mark = value
    return value, value.tobytes() if type(value) is np.ndarray else b""


def check_problem(problem: Any) -> None:
    import cvxpy as cp

    if not isinstance(problem, cp.Problem):
        raise ValueError(f"problem must be a cvxpy.Problem, but is {problem!r}")
    if problem.is_mixed_integer():
        raise RefusedError(
            "the problem has integer or boolean variables; LEAF solves convex ones only"
        )
    leaves = *problem.variables(), *problem.parameters(), *problem.constants()
    if any(leaf.is_complex() for leaf in leaves):
        raise RefusedError(
            "the problem has complex numbers, as from the attribute complex, imag or hermitian; "
            "write it in real and imaginary parts"
        )
    if not problem.objective.is_dcp():
        raise NotConvexError(
            "the objective is not convex by CVXPY's rules (DCP), so LEAF cannot solve it"
            + _culprit(problem.objective)
        )
    for index, constraint in enumerate(problem.constraints):
        if not constraint.is_dcp():
            raise NotConvexError(
                f"constraint {index} is not convex by CVXPY's rules (DCP): {constraint}"
                + _culprit(constraint)
            )


def _culprit(node: Any) -> str:
    """Name the innermost atom that is neither convex nor concave, if there is one."""
    name = ""
    while (node := next((one for one in node.args if not one.is_dcp()), None)) is not None:
        name = type(node).__name__
    return name and f". The rules fail at its {name}"


def _checked(name: str, parameter: Any, value: Any) -> Vector:
    shape = parameter._shape
    array = copy_if_plain(value, len(shape)) if len(shape) in (1, 2) else None
    if array is None:
        array = as_floats(name, value)
        if np.isnan(array).any():
            raise ValueError(f"{name} must not hold NaN")
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, but has {array.shape}")
    is_only_signed = parameter.num_attributes == 1 and parameter.attributes["nonneg"]
    if parameter.num_attributes and not (is_only_signed and (array.min() if shape else array) >= 0):
        try:
            parameter._validate_value(array)
        except ValueError as error:
            raise ValueError(f"{name} does not fit its Parameter: {error}") from None
    return array
