"""The paper's claims on its method as a whole, and on its theory."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from experiments.report import stats
from experiments.report.paper import claims, data_need
from experiments.report.paper.evidence import FACTOR, Evidence, reduced
from experiments.report.paper.published import TITLES
from experiments.report.paper.verdicts import BY_LESS, HOLDS, Claim, lead, untested
from experiments.report.table import number
from experiments.store import StoredRun

#: A sampled curvature comes from differences, and may be this share too high.
_DIFFERENCES = 1e-4
#: A loop has converged to a minimiser if it is this near to being one, in percent.
_CONVERGED_PCT = 0.01
QUADRATIC_TERM = "strongly-convex"


def general(evidence: list[Evidence], sweeps: dict[str, list[StoredRun]]) -> list[Claim]:
    """One experiment alone gives only the tests of its own net."""
    if len(evidence) == 1:
        return list(_theory(evidence))
    return [
        claims.best_row(evidence),
        _same_rate(evidence),
        _cheaper_steps(evidence),
        _needs_less_data(data_need.studies(sweeps)),
        untested(
            "The net is smaller than those of other learned solvers",
            "The paper compares with none. The plain net above has as many parameters as ours.",
        ),
        *_theory(evidence),
        _quadratic_term([job for jobs in sweeps.values() for job in jobs]),
        untested(
            "Lemmas 1 to 3, and Remarks 1 and 2",
            "They are mathematics, and predict nothing that the tests above do not cover.",
        ),
    ]


def _means(slow: Any, fast: Any) -> Any:
    return slow.mean(axis=-1) / fast.mean(axis=-1)


def _paired(e: Evidence, first: str, second: str, column: str) -> Iterator[stats.Estimate]:
    """Yield each row's ratio of the means of a column, or of an expression in the columns."""
    for key in e.rows:
        cells = e.cell(*key, first), e.cell(*key, second)
        if all(cells):
            one, other = (cell.rows.eval(column).dropna() for cell in cells)
            yield stats.bootstrap(_means, *one.align(other, join="inner"))


def _same_rate(evidence: list[Evidence]) -> Claim:
    ratios = [one for e in evidence for one in _paired(e, "smel_admm", "split_admm", "iterations")]
    note = "sMEL-ADMM's iterations over those of the same loop with the exact prox, in all rows."
    note += f" The worst row has {number(max(r.value for r in ratios), 2)}x." if ratios else ""
    if (slowing := max(e.most_slowing() for e in evidence)) > 1:
        note += f" MEL-ADMM's worst has {number(slowing, 2)}x."
    text = "With the net, ADMM converges at a comparable rate"
    return Claim(text, "no figure", reduced(stats.geometric_mean, ratios), (0, FACTOR), note=note)


def _cheaper_steps(evidence: list[Evidence]) -> Claim:
    def mean(first: str, second: str) -> stats.Estimate | None:
        found = [one for e in evidence for one in _paired(e, first, second, "time_ms / iterations")]
        return reduced(stats.geometric_mean, found)

    note = "An iteration with a numerical prox over one of MEL-ADMM, on the microgrid."
    if closed := mean("smel_admm", "split_admm"):
        note += (
            " But all three costs have a closed-form prox, and an iteration with the net takes "
            f"{number(closed.value, 2)} times as long as one with that."
        )
    unit = "x" + max(e.mark("admm_numerical") for e in evidence)
    text = "The net makes an iteration cheaper"
    return lead(text, "no figure", mean("admm_numerical", "mel_admm"), unit=unit, note=note)


def _needs_less_data(studies: list[data_need.Study]) -> Claim:
    text = "Learning the envelope needs less data than learning the prox"
    for study in (study for study in studies if study.is_as_stated):
        note = f"A plain net's gap over the ICNN's, on {study.name} from {study.sizes[0]} samples."
        claim = lead(text, "no figure", study.advantage(), note=note)
        for place, size in enumerate(study.sizes):
            if (
                (later := study.advantage(place))
                and later.interval[1] < 1
                and claim.verdict == HOLDS
            ):
                note += (
                    f" From {size}, it is {number(later.value, 2)}x, so the plain net is better."
                )
                return claim._replace(note=note, decided=BY_LESS)
        return claim
    return lead(text, "no figure", None, note="It needs +ablation=data.")


def _theory(evidence: list[Evidence]) -> Iterator[Claim]:
    exhibits = {TITLES[e.problem]: e.run.manifest["exhibits"] for e in evidence if e.run}
    tests = {title: own["theory"] for title, own in exhibits.items() if "theory" in own}
    if not tests and len(evidence) == 1:
        return

    def worst(group: str, key: str, factor: float = 1) -> stats.Estimate | None:
        found = [
            np.nan_to_num(np.array(one[group][key], float), nan=np.inf) for one in tests.values()
        ]
        return stats.exactly(factor * max(map(np.max, found))) if found else None

    where = f"The worst of {' and '.join(tests) or 'the problems'}"
    samples = f"{where}, on new samples of ADMM's queries."
    text = "Proposition 1: the envelope M is at most f"
    note = f"The share of samples with M above f. {samples}"
    yield Claim(text, "always", worst("true", "above_cost_pct"), (0, 0), unit="%", note=note)
    text, bounded = "Proposition 1: the envelope's L is at most rho", (0, 1 + _DIFFERENCES)
    note = f"The largest curvature over rho. {samples}"
    yield Claim(text, "always", worst("true", "most_curvature"), bounded, note=note)
    text, ours = "The trained net is at most f too", worst("learned", "most_above_cost_pct")
    note = f"The most by which it is above, over the range of M. {samples}"
    yield Claim(text, "by its loss", ours, (0, 0), (0, 0.1), "%", note, 2)
    for title, one in tests.items():
        text = f"{title}: the trained net's L is at most rho, as Theorem 1 assumes"
        ours = stats.exactly(one["learned"]["most_curvature"])
        note = "Its largest curvature on the samples, over rho. Like the authors', it has no bound."
        yield Claim(text, "assumed", ours, bounded, note=note)
    for name, theorem, loop in (
        ("Algorithm 1", "Theorem 1", "MEL-ADMM"),
        ("Algorithm 2", "Proposition 2", "sMEL-ADMM"),
    ):
        text = f"{theorem}: {loop} converges to the minimiser of the net's own function"
        note = f"How far a projected gradient step moves its last point, relative to it. {where}."
        ours = worst("limits", name, 100)
        yield Claim(text, "if L <= rho", ours, (0, _CONVERGED_PCT), None, "%", note, 2)


def _quadratic_term(jobs: list[StoredRun]) -> Claim:
    errors: dict[tuple[bool, int], float] = {}
    for job in (job for job in jobs if job.problem == QUADRATIC_TERM):
        if report := job.model_report(job.manifest["cases"][0], is_plain=True):
            key = job.settings["problem"]["declared"], job.settings["model"]["seed"]
            errors[key] = max(report["rms_gradient_error"].values())
    seeds = [seed for declared, seed in errors if declared and (False, seed) in errors]
    ratios = np.array([errors[False, seed] / errors[True, seed] for seed in seeds])
    text = "Table I: a quadratic term helps the net of a strongly convex cost"
    note = (
        "The held-out error of the gradient without the term, over that with it, for several "
        "training seeds. None of the paper's costs is strongly convex, so this one is ours: a "
        "smoothed maximum plus a square."
    )
    return lead(
        text, "no figure", data_need.over_seeds(ratios) if len(seeds) > 1 else None, note=note
    )
