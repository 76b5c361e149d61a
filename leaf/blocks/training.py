"""Training for CVXPY costs: choose a scaling and rho, label, fit, gather more, calibrate."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch

from leaf.admm.request import make_request
from leaf.blocks import calibration
from leaf.blocks.calibration import Example
from leaf.blocks.conic import NumericalProx, solve_exactly
from leaf.blocks.cost import BlockCost
from leaf.blocks.engine import RHO_FACTOR, BlockEngine
from leaf.blocks.scaled import Scaled
from leaf.envelope.model import Model
from leaf.envelope.samples import Samples
from leaf.envelope.set_fit import TorchSetNet, seed_groups
from leaf.general.block import BlockProblem
from leaf.general.mpc import LinearMpc
from leaf.numerics.arrays import Matrix, Vector

DEFAULT_SAMPLES = 12_000
#: At most this many problems are solved exactly; with fewer, MPC states are mixed to make more.
_EXAMPLES = 300
#: (Adam steps, learning rate) of the first fit, and of each one after more data is gathered.
_ROUNDS = ((5000, 0.015), (2500, 0.008), (3500, 0.004))
#: A net whose gaps level off above this is trained again with a larger rho.
_POOR_FLOOR_PCT = 0.9

Say = Callable[[str], None]


def train_blocks(
    problems: Sequence[BlockProblem],
    *,
    rho: float | None,
    width: int | None,
    depth: int,
    samples: int | None,
    seed: int,
    say: Say,
) -> Model:
    """Return a calibrated model of the problems' block costs."""
    if depth != 1:
        raise ValueError(f"depth must be 1 for a CVXPY cost, but is {depth}")
    rng = np.random.default_rng(seed)
    say("solving the example problems with Clarabel")
    held_out, examples = _solve_examples(problems, rng)
    say("choosing the scaling and rho")
    scales, chosen = _choose_scaling(examples, rho)
    best: tuple[float, Model, Matrix] | None = None
    for factor in (1.0,) if rho else (1.0, 2.5):
        model = _fit(examples, scales, factor * chosen, width, samples or DEFAULT_SAMPLES, rng, say)
        say("calibrating the stopping rule")
        gaps = calibration.gaps_at_residuals(examples, model)
        floor = float(np.quantile(gaps[:, -1], 0.95, method="higher"))
        if best is None or floor < 0.6 * best[0]:  # a larger rho costs iterations
            best = floor, model, gaps
        if floor < _POOR_FLOOR_PCT:
            break
    assert best is not None
    floor, model, gaps = best
    model = dataclasses.replace(model, calibration=calibration.calibrate(gaps))
    model.report.update(gap_floor_pct=floor, seed=seed, held_out=_assess(held_out, model, say))
    return model


def _solve_examples(
    problems: Sequence[BlockProblem], rng: np.random.Generator
) -> tuple[list[Example], list[Example]]:
    """Return the held-out examples and the training ones, with their exact solutions."""
    chosen = [problems[i] for i in rng.permutation(len(problems))[:_EXAMPLES]]
    held = len(chosen) // 5
    given = chosen[held:]
    first = given[0]
    if all(isinstance(p, LinearMpc) and len(p._b) == len(first._b) for p in given):
        states = np.array([p.arguments["x0"] for p in given])
        centre = states.mean(axis=0) if len(given) > 2 * states.shape[1] else 0.0
        spread = np.sqrt(np.mean((states - centre) ** 2, axis=0))
        for _ in range(_EXAMPLES - len(chosen)):  # as far from the mean as the given states are
            one, angle = rng.integers(len(given)), rng.uniform(0, np.pi / 2)
            other = spread * rng.standard_normal(len(spread))
            x0 = centre + np.cos(angle) * (states[one] - centre) + np.sin(angle) * other
            chosen.append(given[one].replace(x0=x0))
    solved = [
        (index, Example(problem, *found, problem._structure.objective(found[0])))
        for index, problem in enumerate(chosen)
        if (found := solve_exactly(problem._structure, problem._b)) is not None
    ]
    training = [example for index, example in solved if index >= held]
    if not training:
        raise ValueError("Clarabel solved none of the problems: are they infeasible or unbounded?")
    return [example for index, example in solved if index < held], training


def _choose_scaling(examples: Sequence[Example], rho: float | None) -> tuple[list[Vector], float]:
    """Return the scaling and rho under which ADMM with the numerical prox converges fastest."""

    def typical(field: str, group: int) -> Vector:
        blocks = [getattr(e, field)[e.problem._structure.groups[group][1]] for e in examples]
        return np.sqrt(np.mean(np.hstack(blocks) ** 2, axis=1))

    groups = examples[0].problem._structure.groups
    sizes, slopes = ([typical(f, g) for g in range(len(groups))] for f in ("z", "subgradient"))
    main = int(np.argmax([columns.size for _, columns in groups]))
    size, slope = (float(np.sqrt(np.mean(v[main] ** 2))) + 1e-12 for v in (sizes, slopes))
    uniform = [np.ones(cost.size) for cost, _ in groups]
    balanced = [
        np.sqrt((z / size + 1e-6) / (g / slope + 1e-6)).clip(1e-4, 1e4)
        for z, g in zip(sizes, slopes, strict=True)
    ]
    if isinstance(examples[0].problem, LinearMpc):  # a terminal state is often 0, and tells nothing
        balanced[1:] = [balanced[0][: len(scale)] for scale in balanced[1:]]

    def effort(scales: list[Vector], trial: float) -> float:
        return sum(calibration.effort(example, scales, trial) for example in examples[:8])

    guess = RHO_FACTOR * slope / size
    # A uniform scale keeps a norm round, which the net fits best, so it gets a head start.
    better = effort(balanced, rho or guess) < 0.7 * effort(uniform, rho or guess)
    scales = balanced if better else uniform
    trials = [rho] if rho else [float(f"{guess * f:.2g}") for f in (0.1, 0.3, 0.6, 1, 1.6, 4)]
    efforts = [effort(scales, trial) for trial in trials]
    # A larger rho makes the envelope easier to learn.
    return scales, max(t for t, e in zip(trials, efforts, strict=True) if e <= 1.1 * min(efforts))


@dataclasses.dataclass
class _Learner:
    """One cost's data and net."""

    cost: BlockCost
    scale: Vector
    rho: float
    samples: Samples | None = None
    region: Matrix | None = None
    net: Any = None

    def label(self, points: Matrix) -> Samples:
        proxes = NumericalProx(self.cost, self.scale, self.rho)(points)
        costs = (self.cost((block * self.scale).T) for block in (proxes, points))
        samples = Samples.from_prox(points, proxes, next(costs), next(costs), self.rho)
        return samples.take(np.flatnonzero(np.isfinite(samples.values)))

    def slopes(self, points: Matrix) -> Matrix:
        """Return the cost's gradient at each row of `points`, by forward differences."""
        size, step = self.cost.size, 1e-7 * (np.abs(points).mean() + 1e-100)
        moved = points.T[:, None] + step * np.eye(size, size + 1, 1)[:, :, None]
        values = self.cost(moved.reshape(size, -1) * self.scale[:, None]).reshape(size + 1, -1)
        with np.errstate(invalid="ignore"):
            return (values[1:] - values[0]).T / step

    def gather(self, visited: Matrix, reach: float, count: int, rng: np.random.Generator) -> None:
        """Label visited points, and as many scattered around them at many distances."""
        points = visited[rng.integers(len(visited), size=count)]
        distances = reach * 10 ** rng.uniform(-2.5, 0, (count, 1))
        points[::2] += (distances * rng.standard_normal(points.shape))[::2]
        fresh = self.label(points)
        self.samples = self.samples.join(fresh) if self.samples else fresh
        self.region = np.stack([f(self.samples.points, axis=0) for f in (np.min, np.max)])


def _fit(
    examples: Sequence[Example],
    scales: list[Vector],
    rho: float,
    width: int | None,
    count: int,
    rng: np.random.Generator,
    say: Say,
) -> Model:
    first = examples[0].problem
    groups = first._structure.groups
    learners = [_Learner(cost, s, rho) for (cost, _), s in zip(groups, scales, strict=True)]
    # A cost that few blocks carry, such as a terminal one, gets less of the effort.
    most = max(columns.shape[1] for _, columns in groups)
    shares = [max(0.25, columns.shape[1] / most) for _, columns in groups]
    epochs = min(max(count / DEFAULT_SAMPLES, 0.1), 1.0)  # less data needs fewer steps
    generator = torch.Generator().manual_seed(int(rng.integers(2**31)))
    model = None
    for number, (steps, rate) in enumerate(_ROUNDS, 1):
        source = "learned" if model else "numerical"
        say(f"round {number} of {len(_ROUNDS)}, rho = {rho:g}: labelling {source} runs and fitting")
        visits = _visit(examples if model else examples[:16], scales, rho, model)
        # A terminal block may sit at 0 in every example, yet be anywhere on a shorter horizon.
        networks, spread = {}, max(float(visited.std()) for visited in visits)
        reach = spread * (0.1 if model else 3.0)  # later rounds refine where the solver goes
        for index, (learner, visited, share) in enumerate(
            zip(learners, visits, shares, strict=True)
        ):
            learner.gather(visited, reach, max(2, int(share * count / (2 if model else 1))), rng)
            assert learner.samples is not None
            if learner.net is None:
                cost = learner.cost
                atoms = [atom * np.append(1, learner.scale) for atom in cost.atom_arguments()]
                seeds = seed_groups(atoms, cost.sizes, width or 2 * cost.size, rng)
                learner.net = TorchSetNet(seeds, learner.samples, rho)
            learner.net.fit(
                learner.samples,
                learner.slopes if learner.cost.is_quick else None,
                int(share * steps * epochs),
                rate,
                generator,
                prune=number < len(_ROUNDS),
            )
            name = learner.cost.name if isinstance(first, LinearMpc) else f"cost {index}"
            networks[name] = learner.net.export(learner.scale, learner.region)
        model = Model(first.cost, rho, networks, {"samples": count}, np.ones((1, 2)))
    assert model is not None
    errors = {}
    visits = _visit(examples[-20:], scales, rho, model)
    for (name, net), learner, visited in zip(networks.items(), learners, visits, strict=True):
        unseen = learner.label(rng.permutation(visited)[:1000])
        errors[name] = unseen.gradient_error(net.evaluate(unseen.points)[1])
    model.report["rms_gradient_error"] = errors
    return model


def _visit(
    examples: Sequence[Example], scales: list[Vector], rho: float, model: Model | None
) -> list[Matrix]:
    """Return, for each cost, the points at which the solver asks for its prox."""
    visits = []
    for example in examples[:100]:
        scaled = Scaled(example.problem._structure, scales, rho, range(len(scales)))
        scaled.begin(example.problem._b)
        for pause in (*range(1, 20), *range(20, 80 if model else 32, 3)):
            scaled.iterate(model.packed if model else None, 0.0, pause)
            visits.append(scaled.blocks(scaled.state.q.copy()))
    return [np.vstack(blocks) for blocks in zip(*visits, strict=True)]


def _assess(held_out: Sequence[Example], model: Model, say: Say) -> list[dict[str, float]]:
    """Solve the held-out problems as a user would, and report their true gaps."""
    rows = []
    for gap_pct in (1.0, 0.1) if held_out else ():
        request = make_request(gap_pct, "auto", 2000, None, False)
        results = [BlockEngine(e.problem, model).solve(request, warn=False) for e in held_out]
        objectives = [np.inf if r.objective is None else r.objective for r in results]
        gaps = np.array([e.gap_pct(j) for e, j in zip(held_out, objectives, strict=True)])
        within, middle = int((gaps <= gap_pct).sum()), float(np.median(gaps))
        say(f"held out, asked for {gap_pct:g}%: {within}/{len(gaps)} within, median {middle:.2g}%")
        rows.append(
            {
                "gap_pct": gap_pct,
                "problems": len(gaps),
                "within": within,
                "median_gap_pct": middle,
                "median_iterations": float(np.median([r.iterations for r in results])),
            }
        )
    return rows
