"""Trace a CVXPY cost and its constraints: rewrite them, and work out the maps of what is left."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from leaf.general.compiler.affine import ONE, Affine, Terms, joined
from leaf.general.compiler.cones import Dual, grouped
from leaf.general.compiler.derived import Derived
from leaf.general.compiler.entries import Entries, added
from leaf.general.compiler.original import Original
from leaf.general.compiler.parameters import freeze, hidden_parameters
from leaf.general.compiler.quadratics import is_convex
from leaf.general.compiler.rewrite import Rewriter
from leaf.general.compiler.stand_ins import with_derived
from leaf.general.compiler.traced import Atoms, Quadratic, Traced
from leaf.general.compiler.tracer import Tracer
from leaf.general.compiler.variables import listed_part, rules_of
from leaf.general.errors import NotParametricError
from leaf.numerics.arrays import Indices, Vector


class Manner(NamedTuple):
    """How a problem is to be traced."""

    #: Whether it is a part, for `traced.repeat`.
    is_part: bool = False
    #: Whether CVXPY's own cones take the place of all our atoms.
    as_cones: bool = False
    #: Whether the Parameters' values are built in, even if they need not be.
    freezes: bool = False
    #: Whether products of Parameters become further values, where they would else be built in.
    multiplies: bool = False


class Trace(NamedTuple):
    traced: Traced
    duals: list[Dual | None]
    #: Whether the Parameters' values are built in, so that new values need a new trace.
    is_frozen: bool
    original: Original


def trace(
    cost: Any,
    constraints: Sequence[Any],
    outputs: Sequence[Any],
    places: Mapping[int, int],
    values: Vector,
    manner: Manner,
    derived: Sequence[Derived] = (),
) -> Trace:
    """Trace `cost`, to be minimised. The outputs are flattened in C order, one after another.

    `places` maps each Parameter's id to its start in `values`, where it lies in C order. The
    `derived` Parameters have places too.
    """
    given = places, len(values), manner
    if not places:
        return _trace(cost, constraints, outputs, *given, ())
    if not (manner.freezes or hidden_parameters([cost, *constraints])):
        with contextlib.suppress(NotParametricError):
            return _trace(cost, constraints, outputs, *given, derived)
    cost, *rest = freeze([cost, *constraints, *outputs], places, values)
    constraints, outputs = rest[: len(constraints)], rest[len(constraints) :]
    return _trace(cost, constraints, outputs, *given, ())._replace(is_frozen=True)


@np.errstate(all="ignore")
def _trace(
    cost: Any,
    constraints: Sequence[Any],
    outputs: Sequence[Any],
    places: Mapping[int, int],
    count: int,
    manner: Manner,
    derived: Sequence[Derived],
) -> Trace:
    rewriter, original = Rewriter(not manner.as_cones), Original(cost, constraints, outputs, places)
    cost, *constraints = with_derived([cost, *constraints], derived)
    cost = rewriter.cost(cost, not manner.is_part)
    duals = list(map(rewriter.constrain, constraints))
    output_rows = joined([rewriter.rows(listed_part(output)) for output in outputs])

    tracer = Tracer(places, count, manner.multiplies)
    objective = tracer.entries(cost)
    for expression, *_ in rewriter.expressions:
        tracer.entries(expression)
    variables, foreign = tracer.columns.in_order(cost), rewriter.foreign
    written = len(rewriter.inequalities)
    for rule in (rule for variable in variables for rule in rules_of(variable)):
        rewriter.constrain(rule)
    of_attributes = [rows.ravel("F") for rows in rewriter.inequalities[written:]]

    parts = [_numbered(tracer.entries(one), at, sign) for one, at, sign in rewriter.expressions]
    height = rewriter.count
    for tie, size in tracer.ties:
        parts.append(tie.at(tie.rows + height))
        height += size
    parts.append(objective.at(np.full(len(objective.rows), height)))
    renumbered, terms = tracer.columns.renumbering(variables), added(parts).terms()

    def columns_of(variable: Any) -> Indices:
        return renumbered[tracer.columns.met[variable.id][1]]

    own_ties = np.arange(rewriter.count, height)
    traced = Traced(
        maps=_maps(terms._replace(columns=renumbered[terms.columns]), height),
        size=tracer.columns.count,
        parameters=tracer.count,
        products=tuple(tracer.products),
        objective=np.array([height]),
        equalities=joined([*rewriter.equalities, own_ties]),
        ties=joined([*rewriter.ties, own_ties]),
        inequalities=joined([*rewriter.inequalities[:written], *of_attributes]),
        edges=joined(rewriter.edges),
        atoms=tuple(
            Atoms(kind, constants, depth, rows, columns_of(variable))
            for kind, constants, rows, variable, depth in rewriter.atoms
        ),
        quadratics=tuple(
            Quadratic(matrix, rows, int(columns_of(value)[0]), is_convex(matrix))
            for matrix, rows, value in rewriter.quadratics
        ),
        cones=grouped(rewriter.cones),
        is_exact=rewriter.is_exact,
        foreign=foreign or ("a semidefinite variable" if rewriter.cones else ""),
        outputs=output_rows,
        successors=np.arange(height + 1),
    )
    return Trace(traced, duals, False, original)


def _numbered(entries: Entries, rows: Indices, sign: float) -> Entries:
    return Entries(rows.ravel()[entries.rows], entries.slots, sign * entries.coefficients)


def _maps(terms: Terms, height: int) -> Affine:
    """The objective is the row after the others."""
    maps = Affine.from_terms(height + 1, terms)
    if not np.isfinite(maps.matrix.data).all():
        rows, columns, _, coefficients = maps.terms()
        is_offset = (columns == ONE) & (rows < height)  # only a limit may be infinite
        if np.isnan(coefficients).any() or np.isinf(coefficients[~is_offset]).any():
            raise ValueError("the problem has a coefficient that is infinite or NaN")
    return maps
