"""What learning buys, what the oracle hides, and what training costs."""

import numpy as np

from experiments.report import stats
from experiments.report.table import Table, number
from experiments.store import StoredRun

#: (loop, without the net, with the net, protocol)
_PAIRS = (
    ("Algorithm 1", "admm", "mel_admm", "oracle"),
    ("Algorithm 2", "split_admm", "smel_admm", "oracle"),
    ("LEAF", "leaf_exact", "leaf", "native"),
)
_LEARNED = "leaf", "mel_admm", "smel_admm", "smel_admm_unrepaired", "plain_net_admm"
_PROVING = "leaf_exact", "quadratic", "splitting"


def tables(runs: list[StoredRun]) -> list[Table]:
    made = (
        what_it_buys(runs),
        _learned_against_exact(runs),
        _oracle_against_native(runs),
        _payback(runs),
    )
    return [table for table in made if table.rows]


def what_it_buys(runs: list[StoredRun]) -> Table:
    rows = []
    for run in (run for run in runs if "native" in run.settings["stops"]):
        unlearned = [s for s in run.settings["solvers"] if s not in _LEARNED]
        proving = _PROVING + ("specialist",) * (run.problem in stats.PAPER_PROBLEMS)
        for case, gap in stats.grid(run):
            if not (model := run.manifest["models"].get(case)):
                continue
            row = [f"{run.name} {case}", f"{gap:g}"]
            for solver, rivals in ("leaf", proving), ("smel_admm", unlearned):
                ours = stats.cell(run, case, solver, "native", gap)
                name, best = stats.fastest(run, case, "native", gap, rivals)
                if solver == "leaf" and not model.get("needed", True):
                    row += ["no net is used", ""]
                elif ours and ours.passed.mean() < 0.9:
                    row += [f"it passes only {ours.successes}", name]
                else:
                    row += [stats.shown(best, ours), name]
            rows += [row] * any(row[3::2])
    header = ["case", "gap, %", "with a proof: LEAF's net", "over", "with none: sMEL-ADMM", "over"]
    note = (
        "The speed-up in median time over the best method that learns nothing: on the left, of "
        "those that prove their gap, and on the right, of all. Below 1, learning loses. "
        + stats.FEW_NOTE
    )
    return Table("learning", "What learning buys", header, rows, note)


def _learned_against_exact(runs: list[StoredRun]) -> Table:
    rows = []
    for run in (run for run in runs if run.name in stats.PAPER_PROBLEMS):
        for case, gap in stats.grid(run):
            pairs = [
                [stats.cell(run, case, s, stop, gap) for s in pair] for _, *pair, stop in _PAIRS
            ]
            estimates = [stats.speed_up_estimate(*pair) for pair in pairs]
            if not any(estimates) or case not in run.manifest["models"]:
                continue
            notes = pairs[-1][1].rows.note
            shares = [
                f"{100 * notes.str.contains(word).mean():.1f}" if len(notes) else "n/a"
                for word in ("exact", "polish")
            ]
            counts = [
                f"{a.rows.iterations.median():g} / {b.rows.iterations.median():g}"
                if a and b
                else "n/a"
                for a, b in pairs[1:2]
            ]
            rows.append(
                [
                    f"{run.name} {case}",
                    f"{gap:g}%",
                    *(str(e or "n/a") for e in estimates),
                    *counts,
                    *shares,
                ]
            )
    return Table(
        "learned-prox",
        "Learned against closed-form prox, in the same loop",
        [
            "case",
            "gap",
            *(loop for loop, *_ in _PAIRS),
            "Algorithm 2 iterations, closed form / learned",
            "LEAF solves that needed the exact prox, %",
            "and the polish, %",
        ],
        rows,
        "Closed-form time over learned time, with its 95% interval: above 1, learning is faster.",
    )


def _oracle_against_native(runs: list[StoredRun]) -> Table:
    rows = []
    for run in runs:
        for solver in run.settings["solvers"]:
            pairs = [
                [stats.cell(run, case, solver, stop, gap) for stop in ("native", "oracle")]
                for case, gap in stats.grid(run)
            ]
            ratios = np.array([r for pair in pairs if 0 < (r := stats.speed_up(*pair)) < np.inf])
            if len(ratios):
                passed = [np.concatenate([pair[k].passed for pair in pairs]) for k in (1, 0)]
                rows.append(
                    [
                        run.name,
                        solver,
                        number(stats.geometric_mean(ratios)),
                        f"{number(ratios.min())} to {number(ratios.max())}",
                        *(f"{p.sum()}/{len(p)}" for p in passed),
                    ]
                )
    return Table(
        "stopping",
        "Oracle against native stopping",
        ["problem", "solver", "native time / oracle time", "range", "oracle ok", "native ok"],
        rows,
        "Geometric mean and range over all cases and gaps. A capped LEAF solve certifies its "
        "last 100 iterates, which can make it slower than its own rule.",
    )


def _payback(runs: list[StoredRun]) -> Table:
    rows = []
    for run in (run for run in runs if run.name in stats.PAPER_PROBLEMS):
        gap, stop = run.settings["gaps"][0], run.settings["stops"][-1]
        for case, model in run.manifest["models"].items():
            if not (learned := stats.cell(run, case, "leaf", stop, gap)):
                continue
            row = [f"{run.name} {case}", f"{gap:g}%", number(model["training_s"])]
            for rival in ("leaf_exact", "admm_numerical", "clarabel"):
                other = stats.cell(run, case, rival, stop, gap)
                ratio = stats.speed_up_estimate(other, learned)
                if ratio is None or ratio.interval[0] <= 1:
                    row.append("never" if ratio else "n/a")
                else:
                    saved_ms = learned.median_ms * (ratio.value - 1)
                    row.append(number(np.ceil(1e3 * model["training_s"] / saved_ms), 2))
            error = max(model["rms_gradient_error"].values())
            rows.append(
                [*row, number(error, 2), f"{max(model['lipschitz'].values()) / model['rho']:.7f}"]
            )
    return Table(
        "training",
        "Training time, and the LEAF solves that repay it",
        [
            "case",
            "gap",
            "training, s",
            "against the closed form",
            "against ADMM, numerical prox",
            "against Clarabel",
            "held-out rms gradient error",
            "proved L / rho",
        ],
        rows,
        "Never: the learned solver is not measurably faster. One model serves all sizes of one of "
        "the paper's problems.",
    )
