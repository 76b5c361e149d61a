"""What we found that the paper does not claim."""

import numpy as np

from experiments.report import paper, stats
from experiments.report.evidence import Evidence, reduced
from experiments.report.table import Table, number


def table(e: Evidence) -> Table:
    rows = []

    def add(text: str, problem: str, slow: str, fast: str, source: Evidence = e) -> None:
        found = [one for one in source.table_ratios(problem, slow, fast) if one and one.value]
        if mean := reduced(stats.geometric_mean, found):
            low, high = map(number, mean.interval)
            rows.append([f"{problem}: {text}", f"{number(mean.value)}x ({low} to {high})"])

    add("MEL-ADMM's speed-up over ADMM with the closed-form prox", "microgrid", "admm", "mel_admm")
    for problem in stats.PAPER_PROBLEMS:
        text = "sMEL-ADMM's time with no repair, over its time with one"
        add(text, problem, "smel_admm_unrepaired", "smel_admm")
        if passes := e.passes(problem, "smel_admm"):
            text = "instances on which the repaired sMEL-ADMM reaches every gap"
            rows.append([f"{problem}: {text}", f"{number(passes.value)}%"])
    if wider := e.on_simbench():
        for fast in "smel_admm", "mel_admm":
            text = f"on SimBench days, {paper.NAMES[fast]}'s speed-up over IPOPT"
            add(text, "microgrid", "ipopt", fast, wider)
        for solver, word in ("smel_admm", "repaired"), ("smel_admm_unrepaired", "unrepaired"):
            if passes := wider.passes("microgrid", solver):
                text = f"SimBench days on which the {word} sMEL-ADMM reaches every gap"
                rows.append([f"microgrid: {text}", f"{number(passes.value)}%"])
    models = [model for run in e.named.values() for model in run.manifest["models"].values()]
    if bounds := [bound / m["rho"] for m in models for bound in m["lipschitz"].values()]:
        text = (
            "the largest proved L / rho of any net; the paper assumes at most 1, and we enforce it"
        )
        rows.append([text, f"{np.max(bounds):.7f}"])
    note = "Ratios of mean times under oracle stopping, as geometric means over the paper's rows."
    return Table(
        "findings", "Our own findings", ["finding", "measurement (95% interval)"], rows, note
    )
