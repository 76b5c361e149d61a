"""What learning buys."""

from experiments.report import stats
from experiments.report.table import Table, number
from experiments.store import StoredRun

#: (loop, without the net, with the net, protocol)
_PAIRS = (
    ("Algorithm 1", "admm", "mel_admm", "oracle"),
    ("Algorithm 2", "split_admm", "smel_admm", "oracle"),
    ("LEAF", "leaf_exact", "leaf", "native"),
)
_LEARNED = (
    "leaf",
    "leaf_trained",
    "dc3",
    "mel_admm",
    "smel_admm",
    "smel_admm_python",
    "smel_admm_rescaled",
    "smel_admm_unrepaired",
    "plain_net_admm",
)
_PROVING = "leaf_exact", "quadratic", "splitting"


def tables(runs: list[StoredRun]) -> list[Table]:
    return [table for table in (what_it_buys(runs), _learned_against_exact(runs)) if table.rows]


def what_it_buys(runs: list[StoredRun]) -> Table:
    rows = []
    for run in (run for run in runs if "native" in run.settings["stops"]):
        unlearned = [s for s in run.settings["solvers"] if s not in _LEARNED]
        proving = _PROVING + ("specialist",) * (run.problem in stats.PAPER_PROBLEMS)
        for case, gap in stats.grid(run):
            if not run.manifest["models"].get(case):
                continue
            row = [f"{run.name} {case}", f"{gap:g}"]
            for solver, rivals in ("leaf", proving), ("smel_admm", unlearned):
                ours = stats.cell(run, case, solver, "native", gap)
                name, best = stats.fastest(run, case, "native", gap, rivals)
                if solver == "leaf" and ours.share_with("learned") == 0:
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
            pairs = [[stats.cell(run, case, s, stop, gap) for s in two] for _, *two, stop in _PAIRS]
            estimates = [stats.speed_up_estimate(*pair) for pair in pairs]
            if any(estimates) and (model := run.manifest["models"].get(case)):
                leaf = pairs[-1][1]
                marks = (max(one.mark for one in pair) for pair in pairs)
                shown = [f"{e or 'n/a'}{mark}" for e, mark in zip(estimates, marks, strict=True)]
                row = [f"{run.name} {case}", f"{gap:g}%", *shown]
                row += [number(100 * leaf.share_with(stage)) for stage in ("exact", "polish")]
                if leaf.share_with("learned") == 0:  # then the two ran different methods
                    row[-3:] = "no net is used", "n/a", "n/a"
                rows.append([*row, number(model["training_s"])])
    header = ["case", "gap", *(loop for loop, *_ in _PAIRS)]
    header += ["LEAF solves that needed the exact prox, %", "and the polish, %", "training, s"]
    note = "Closed-form time over learned time, with its 95% interval: above 1, learning is faster."
    title = "Learned against closed-form prox, in the same loop"
    return Table("learned-prox", title, header, rows, note)
