"""Fit an ICNN to the envelope of each heavy block. Labels come from subgradients, with no solver.

For any z with subgradient g, the point q = z + g / rho has prox z. So the envelope there has the
gradient g, and the value f(z) + |g|^2 / (2 rho).
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from leaf.admm.problem import Recipe
from leaf.admm.request import make_request
from leaf.envelope.findings import findings
from leaf.envelope.fit import fit_icnn
from leaf.envelope.model import Model
from leaf.envelope.samples import Samples
from leaf.general.compiler.layout import lay_out
from leaf.general.engine import GeneralEngine
from leaf.general.modelling.block import BlockSource
from leaf.general.modelling.problem import GeneralProblem
from leaf.general.program import Heavy, load
from leaf.general.splitting import fitting
from leaf.numerics.arrays import Matrix, Vector

#: In coordinates where the cost's mean curvature is 1. The proof of L <= rho needs room above that.
DEFAULT_RHO = 1.6
DEFAULT_SAMPLES, _HELD_OUT, WIDTH, STEPS = 1500, 500, 24, 60
#: Plans are gathered from at most this many examples.
_EXAMPLES = 60


class Lesson(NamedTuple):
    """What the net of one kind of block learns from, in coordinates (x - centre) / unit."""

    signature: tuple[int, ...]
    centre: Vector
    unit: Vector
    #: The samples are shrunk by this as well, so that they are of size 1.
    size: float
    samples: Samples
    unseen: Samples
    strong_convexity: float


def train_envelopes(
    problems: Sequence[GeneralProblem], recipe: Recipe, say: Callable[[str], None]
) -> Model:
    """Where nothing is heavy, the nets are of whole blocks' costs, for the paper's loops alone."""
    (found, is_light), rho = lessons(problems, recipe, say), recipe.rho or DEFAULT_RHO
    fits, frames, unseen = {}, [], {}
    for number, lesson in enumerate(found, 1):
        name, width = f"block {number}", lesson.signature[0]
        purpose = ", for PaperAdmm alone" * is_light
        say(f"fitting the envelope of {name}, which has {width} variables{purpose}")
        is_scalar = width == 1  # which is fitted from three starts, and needs little
        fit = fit_icnn(
            lesson.samples,
            rho,
            width=recipe.width or (WIDTH // 3 if is_scalar else WIDTH),
            depth=recipe.depth,
            is_bounded=recipe.is_bounded,
            activation=recipe.activation or "softplus",
            seed=recipe.seed,
            strong_convexity=lesson.strong_convexity,
            steps=STEPS // 3 if is_light or is_scalar else STEPS,
        )
        fits[name], unseen[name] = fit._replace(net=fit.net.moved(0.0, lesson.size)), lesson.unseen
        frame = {"centre": lesson.centre.tolist(), "unit": lesson.unit.tolist()}
        frames.append({"signature": list(lesson.signature), **frame})

    source, count = problems[0].source, recipe.samples or DEFAULT_SAMPLES
    records = [cost.record for cost, _ in source.groups] if isinstance(source, BlockSource) else []
    cost = {"family": "general", "costs": records, "heavy": frames, "whole": is_light}
    report = findings(fits, unseen) | {"samples": count, "seed": recipe.seed}
    return Model(cost, rho, {name: fit.net for name, fit in fits.items()}, report)


def lessons(
    problems: Sequence[GeneralProblem], recipe: Recipe, say: Callable[[str], None]
) -> tuple[list[Lesson], bool]:
    """Return a Lesson for each kind of block, and whether no part of the cost is heavy."""
    rng, parameters = np.random.default_rng(recipe.seed), problems[0].values()
    traced = problems[0].source.traced_at(parameters)
    layout = lay_out(traced, "none" if traced.foreign else "found")
    if is_light := not len(layout.program.heavy.blocks):
        layout = layout if traced.foreign else lay_out(traced, "blocks")
    heavy, at = layout.program.heavy, layout.program.at
    load(layout.program, parameters)
    rho, count = recipe.rho or DEFAULT_RHO, recipe.samples or DEFAULT_SAMPLES
    alike: dict[tuple[int, ...], list[int]] = {}
    for block in range(len(heavy.blocks)):
        alike.setdefault(tuple(fitting.signature(heavy, block)), []).append(block)

    found, plans = [], _plans(problems, layout.variables, say) if alike else np.zeros(0)
    columns = layout.program.rows.columns[layout.program.rows.starts[at.heavy] :]
    for signature, blocks in alike.items():
        firsts = heavy.blocks["first"][blocks] - at.heavy
        seen = plans[:, columns[np.add.outer(firsts, np.arange(signature[0]))]]
        held_out = seen[4::5] if len(seen) > 4 else seen
        points = _scatter(np.delete(seen, np.s_[4::5], axis=0), count, rng)
        centre, unit, size = _frame(heavy, blocks[0], points)
        samples = _label(heavy, blocks[0], points, centre, unit * size, size**2, rho)
        unseen = _label(heavy, blocks[0], _scatter(held_out, _HELD_OUT, rng), centre, unit, 1, rho)
        modulus = unit[:, None] * fitting.squares_curvature(heavy, blocks[0]) * unit
        least = max(0.0, float(np.linalg.eigvalsh(modulus)[0]))
        found.append(Lesson(signature, centre, unit, size, samples, unseen, least))
    return found, is_light


def _plans(problems: Sequence[GeneralProblem], size: int, say: Callable[[str], None]) -> Matrix:
    """Return the examples' rough solutions. Examples that share a trace share an engine."""
    say("solving the examples")
    engine, plans = GeneralEngine(problems[0], None), []
    for problem in problems[:_EXAMPLES]:
        engine.update(problem, None)
        engine.reset()
        result = engine.solve(make_request(1.0, "exact", None, None, False))
        plan: Any = engine.history.answer.plan
        if result.status == "converged" and len(plan) == size:  # another horizon has other blocks
            plans.append(np.array(plan))
    if not plans:
        raise ValueError("none of the problems has a solution to learn from")
    return np.array(plans)


def _scatter(seen: Matrix, count: int, rng: np.random.Generator) -> Matrix:
    """Return points at and around the blocks of the plans."""
    seen = seen.reshape(-1, seen.shape[-1])
    noise = rng.standard_normal((count, seen.shape[1])) * rng.uniform(0, 0.5, (count, 1))
    spread = seen.std(axis=0) + 1e-3 * np.abs(seen).max(axis=0)
    return seen[rng.integers(len(seen), size=count)] + noise * np.where(spread > 0, spread, 1.0)


def _frame(heavy: Heavy, block: int, points: Matrix) -> tuple[Vector, Vector, float]:
    """Return the centre, units in which the mean curvature is 1, and the points' size in them."""
    centre, spread = points.mean(axis=0), points.std(axis=0)
    slopes = fitting.true_cost(heavy, block, points)[1]
    fitted = np.linalg.lstsq((points - centre) / spread, slopes * spread)[0].diagonal()
    unit = spread / np.sqrt(np.maximum(fitted, 0.01 * abs(fitted.mean()) + 1e-100))
    return centre, unit, float(np.sqrt(np.mean((spread / unit) ** 2)))


def _label(
    heavy: Heavy, block: int, points: Matrix, centre: Vector, unit: Vector, worth: float, rho: float
) -> Samples:
    """Label in the coordinates (x - centre) / unit, for the cost over `worth`."""
    costs, slopes = fitting.true_cost(heavy, block, points)
    proxes = (points - centre) / unit
    queries = proxes + slopes * unit / (worth * rho)
    at_queries = fitting.true_cost(heavy, block, centre + unit * queries)[0]
    return Samples.from_prox(queries, proxes, costs / worth, at_queries / worth, rho)
