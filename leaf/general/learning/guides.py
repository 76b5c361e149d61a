"""Learn a guide: the mean penalties, and then a net. Each is kept only if it saves work.

The examples are split three ways. Most give labels, some choose the settings, and the rest are held
out, to decide what is kept and to report its gain.
"""

import dataclasses
import functools
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from leaf.envelope.guide import Guide, Settings
from leaf.general.answer import SPLITTING
from leaf.general.compiler.layout import Layout, lay_out
from leaf.general.learning.start_net import fit_start_net, imbalance
from leaf.general.learning.trials import Example, count_work, label
from leaf.general.linear.ordering import TooDenseError
from leaf.general.methods import Methods
from leaf.general.modelling.problem import GeneralProblem
from leaf.general.plan import History
from leaf.general.program import Program
from leaf.general.splitting.guided import Steered, structure_of
from leaf.numerics.arrays import Flags, Matrix, Vector

#: The fewest examples for the penalties, and for a net.
FEW, MANY = 5, 200
#: The most examples: that need a trace of their own; for the mean penalties; and in a trial.
_MOST_TRACES, _FOR_MEANS, _FOR_TRIALS = 40, 40, 120
_ROUNDS = 4
#: The most work for the net's labels, and for the examples of one trial, at the usual gap.
_LABELLING, _TRIAL = 3e10, 2e8
#: A part must cut the work to this share, as the count is not exact.
_WORTHWHILE = 0.96
#: The net's last layer has about this many weights for each unit of an unguided solve's work.
_WEIGHTS_PER_WORK = 0.2
#: The factors by which the search moves the Settings, the learned factors' power, and the penalties
#: of one kind of row.
_STEPS, _POWER_STEP, _KIND_STEP = Settings(1.1, 1.8, 2.0, 3.0, 1.4), 1.35, 1.7
_MOST_KINDS = 8
#: The powers that are tried of the factors that suit the penalties to a net's errors.
_BALANCING = 0.0, 0.5, 1.0


def learn_guide(
    problems: Sequence[GeneralProblem], seed: int, say: Callable[[str], None]
) -> tuple[Guide | None, dict[str, Any]]:
    """Return the guide, and the report's entries on it."""
    if len(problems) < FEW:
        return None, _nothing(f"the penalties take at least {FEW} examples to learn")
    blank, examples = _examples(problems)
    if blank is None or len(examples) < FEW:
        cause = "ADMM does not suit this problem" if blank is None else "their structures differ"
        return None, _nothing(f"nothing was learned from the examples, as {cause}")
    examples = [examples[k] for k in np.random.default_rng(seed).permutation(len(examples))]
    usual = float(np.mean(count_work(blank, examples[:FEW])[0]))
    count = int(np.clip(min(_TRIAL / usual, len(examples) // 4), 1, _FOR_TRIALS))
    held_out, labelled = examples[:count], examples[count:]
    choosing = labelled[: max(count, FEW)]

    start = time.perf_counter()
    unguided, factorisations = count_work(blank, held_out)
    seconds = (time.perf_counter() - start) / len(held_out)
    blank = dataclasses.replace(blank, adapts=bool(np.mean(factorisations > 0) > 0.5))
    best, gain, kept = dataclasses.replace(blank, log_factors=np.zeros(0)), 1.0, []
    for parts, guide in _candidates(blank, labelled, choosing, usual, seed, say):
        found = _mean(unguided) / _mean(count_work(guide, held_out)[0])
        say(f"with the {' and '.join(parts)}, held-out examples take {found:.2f} times less work")
        if _WORTHWHILE * found > gain:
            best, gain, kept = guide, found, parts
    report = {"kept": kept, "gain": round(gain, 2), "held_out": len(held_out)}
    if not kept:
        return best, report | _nothing("nothing that was learned saves work on held-out examples")
    message = f"with the {' and '.join(kept)}, a cold solve takes {gain:.2f} times less work"
    return best, report | {"saved_s": seconds * (1 - 1 / gain), "message": message}


def _nothing(message: str) -> dict[str, Any]:
    return {"kept": [], "gain": 1.0, "message": f"{message}, so a model is not needed"}


def _mean(works: Vector) -> float:
    return float(np.exp(np.log(works).mean()))


def _examples(problems: Sequence[GeneralProblem]) -> tuple[Guide | None, list[Example]]:
    """Return a guide that changes nothing, and the examples that have the first one's structure."""
    first = Methods(problems[0].source.traced_at(problems[0].values()), None, History())
    is_suited = first.traits.proxes and first.traits.suits_admm
    if not (is_suited and first.build(SPLITTING, problems[0].values(), np.inf)):
        return None, []
    structure, found = structure_of(first.split), []
    layouts: dict[int, Layout | None] = {id(first.traced): first.split}
    traces = [first.traced]  # which keeps their ids apart
    for problem in problems:
        traced = problem.source.traced_at(values := problem.values())
        if id(traced) not in layouts:
            if len(traces) == _MOST_TRACES:
                break
            traces.append(traced)
            new = lay_out(traced, "none")
            layouts[id(traced)] = new if structure_of(new) == structure else None
        if layout := layouts[id(traced)]:
            found.append((layout, values))
    typical, spreads, reach = _typical(np.array([values for _, values in found]))
    try:
        admms = {id(layout): Steered(layout, typical) for layout in layouts.values() if layout}
    except TooDenseError:
        return None, []
    blank = Guide(
        structure,
        typical,
        spreads,
        reach,
        np.zeros(first.split.program.at.squares),
        Settings(),
        False,
    )
    return blank, [Example(admms[id(layout)], values) for layout, values in found]


@np.errstate(all="ignore")
def _typical(values: Matrix) -> tuple[Vector, Vector, float]:
    """Return the example at the median distance from the mean, the spreads, and the reach.

    The mean itself may be a set-point, which says nothing of a usual instance's scale.
    """
    spreads = values.std(axis=0)
    varies = (spreads > 1e-12 * np.abs(values).max(axis=0)) & np.isfinite(spreads)
    standard = (values[:, varies] - values[:, varies].mean(axis=0)) / spreads[varies]
    middle = np.argsort((standard**2).sum(axis=1))[len(values) // 2]
    furthest = np.sqrt(
        ((standard - standard[middle]) ** 2).sum(axis=1).max() / max(varies.sum(), 1)
    )
    return values[middle], np.where(varies, spreads, 0.0), 1.3 * float(furthest)


def _candidates(
    blank: Guide,
    labelled: list[Example],
    choosing: list[Example],
    usual: float,
    seed: int,
    say: Callable[[str], None],
) -> Iterator[tuple[list[str], Guide]]:
    say("solving the examples")
    means = blank
    for _ in range(_ROUNDS):
        logs = label(means, labelled[:_FOR_MEANS]).log_factors
        if not len(logs):
            return
        means = dataclasses.replace(means, log_factors=logs.mean(axis=0))
    yield ["penalties"], (means := _tuned(means, choosing))

    is_shared = all(admm is labelled[0].admm for admm, _ in labelled)
    if len(labelled) < 0.7 * MANY or not (is_shared and blank.spreads.any()):
        return
    unseen = labelled[len(choosing) :][: max(int(_LABELLING / usual), MANY)]
    labels = label(dataclasses.replace(means, settings=Settings()), unseen)
    if len(labels.points) < MANY / 4:
        return
    say(f"fitting a net to {len(labels.points)} of them")
    chosen, owners = labelled[0].admm.form.guesses.penalties.copy(), labelled[0].admm.layout.owners
    roots = np.sqrt(chosen * np.exp(means.log_factors))
    net = fit_start_net(means, labels, roots, int(_WEIGHTS_PER_WORK * usual), seed)
    start_only = dataclasses.replace(net, last=net.last[:, : 2 * len(roots)].copy())
    for parts, one in (
        (["penalties", "net's start"], start_only),
        (["net's start", "net's penalties"], net),
    ):
        guide = dataclasses.replace(means, net=one)
        shifts = imbalance(guide, labels, chosen, owners)
        trials = (_with_penalties(1.0, power * shifts, guide) for power in _BALANCING)
        guide = min(trials, key=lambda trial: _mean(count_work(trial, choosing)[0]))
        yield parts, _tuned(guide, choosing)


def _tuned(guide: Guide, examples: list[Example]) -> Guide:
    """Make one change at a time, and repeat it for as long as that saves work."""
    changes: list[Callable[[Guide], Guide]] = [
        lambda guide: dataclasses.replace(guide, knows_cost=not guide.knows_cost)
    ]
    for sign in 1, -1:
        changes.append(functools.partial(_with_penalties, _POWER_STEP**sign, 0.0))
        for rows in _kinds(examples[0].admm.layout.program):
            changes.append(
                functools.partial(_with_penalties, 1.0, sign * np.log(_KIND_STEP) * rows)
            )
        for name, step in _STEPS._asdict().items():
            changes.append(functools.partial(_with_setting, name, step**sign))
    least = _mean(count_work(guide, examples)[0])
    for change in changes * 2:
        for _ in range(3):
            work = _mean(count_work(trial := change(guide), examples)[0])
            if not work < 0.99 * least:
                break
            guide, least = trial, work
    return guide


def _kinds(program: Program) -> list[Flags]:
    """Return masks of the iterated rows: all, the kinks, the other scalars, and each group's."""
    rows, at = np.arange(program.at.squares), program.at
    labels = np.searchsorted(program.groups["first"], rows, "right") + 1
    labels[: at.groups] = program.kinks.high > program.kinks.low
    labels[np.diff(program.rows.starts[: at.squares + 1]) == 0] = -1  # which only pad
    kinds = [labels == label for label in np.unique(labels[labels >= 0])[:_MOST_KINDS]]
    return [rows >= 0, *kinds] if len(kinds) > 1 else kinds


def _with_setting(name: str, factor: float, guide: Guide) -> Guide:
    value = float(np.clip(getattr(guide.settings, name) * factor, 1e-3, 1e3))
    return dataclasses.replace(guide, settings=guide.settings._replace(**{name: value}))


def _with_penalties(power: float, shifts: Vector | float, guide: Guide) -> Guide:
    """Change the logarithms of the factors: the net's, if it gives any, and else the means."""
    net, rows = guide.net, len(guide.log_factors)
    if net is None or net.last.shape[1] == 2 * rows:
        return dataclasses.replace(guide, log_factors=power * guide.log_factors + shifts)
    last = net.last.copy()
    last[:, -rows:] *= power
    last[-1, -rows:] += shifts
    return dataclasses.replace(guide, net=dataclasses.replace(net, last=last))
