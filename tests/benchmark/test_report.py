import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from experiments import store
from experiments.report import build, claims, classes, paper, stats
from experiments.report.evidence import Evidence

RESULTS = Path(__file__).parents[2] / "results"


def test_the_committed_tables_come_from_the_committed_runs(python, tmp_path):
    copy = shutil.copytree(
        RESULTS,
        tmp_path / "results",
        ignore=shutil.ignore_patterns("tables", "figures", "README.md", "*.html"),
    )
    printed = python("-m", "experiments.report", copy).stdout
    assert printed.rindex(" reproduced") > printed.rindex("Who wins")

    def texts(root):
        return {
            path.name: path.read_bytes() for path in [*root.glob("tables/*"), root / "README.md"]
        }

    assert len(texts(RESULTS)) > 30
    assert texts(copy) == texts(RESULTS)
    assert {p.name for p in copy.glob("figures/*")} == {p.name for p in RESULTS.glob("figures/*")}


def test_the_committed_results_are_small_and_every_ok_row_meets_its_target():
    assert sum(path.stat().st_size for path in RESULTS.rglob("*") if path.is_file()) < 10**7
    for name in ("microgrid", "entropy", "mvee", "mpc", "classes", "scenarios"):
        rows = store.load_run(RESULTS / name).rows.query("status == 'ok'")
        assert len(rows) > 1000
        assert ((rows.gap_pct <= rows.target_gap_pct) & (rows.violation <= 1e-6)).all()


@pytest.fixture
def stored(samples, tmp_path):
    return shutil.copytree(samples / "run-v1", tmp_path / "run")


def test_a_version_1_run_opens_and_reports(stored):
    build.report([stored], stored)
    assert len(store.load_run(stored).rows) == 24
    assert "data:image/png" in (stored / "report.html").read_text()


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("runs.csv", lambda text: text[: len(text) // 2], "truncated"),
        ("runs.csv", lambda text: text[: text.rindex("\n", 0, -1) + 1], "truncated"),
        ("runs.csv", lambda text: "", "truncated"),
        ("runs.csv", lambda text: text.replace("time_ms", "time"), "lacks the columns time_ms"),
        ("runs.csv", lambda text: text.replace(",ok,", ",fine,", 1), "corrupt at line 2"),
        ("runs.csv", lambda text: text.replace(",ok,", ",ok,x", 1), "corrupt"),
        ("run.json", lambda text: text[:99], "truncated"),
        ("run.json", lambda text: json.dumps(json.loads(text) | {"version": 2}), "newer release"),
    ],
)
def test_a_damaged_run_gets_a_clear_error(stored, name, damage, message):
    (stored / name).write_text(damage((stored / name).read_text()))
    with pytest.raises(ValueError, match=message):
        store.load_run(stored)


def test_a_report_never_replaces_a_users_readme(stored):
    (stored.parent / "README.md").write_text("mine")
    with pytest.raises(ValueError, match="not from a report"):
        build.report(store.find_runs(stored.parent), stored.parent)
    assert (stored.parent / "README.md").read_text() == "mine"


def test_failures_count_against_the_median():
    rows = pd.DataFrame(
        {"instance": [0, 1, 2], "status": ["ok", "gap", "ok"], "time_ms": [5.0, 1, 9]}
    )
    assert stats.Cell(rows).median_ms == 9
    assert stats.Cell(rows).successes == "2/3"


def test_a_claim_needs_its_whole_interval():
    estimate = stats.bootstrap(stats.median, np.arange(5.0, 20))
    verdicts = [claims.Claim("", "", estimate, low).row()[-1] for low in (6, 11, 30)]
    assert estimate.value == 12
    assert verdicts == ["reproduced", "undecided", "not reproduced"]
    assert claims.Claim("", "", None).row()[-1] == "not testable here"


def test_the_papers_speed_ups_are_compared_by_means():
    def cell(times):
        return stats.Cell(pd.DataFrame({"instance": range(3), "status": "ok", "time_ms": times}))

    assert stats.mean_speed_up(cell([1.0, 1, 28]), cell([1.0, 1, 1])).value == 10


def test_a_users_scaling_file_is_neither_read_nor_replaced(python, stored):
    (stored / "scaling.csv").write_text("mine")
    build.report([stored], stored)
    assert "move it" in python("-m", "experiments.scaling", "--out", stored, code=1).stderr
    assert (stored / "scaling.csv").read_text() == "mine"


@pytest.fixture(scope="module")
def committed():
    stored = [store.load_run(folder) for folder in store.find_runs(RESULTS)]
    runs, sweeps = build.sort_runs(stored, RESULTS)
    return stored, Evidence(runs, list(sweeps.values()))


def test_the_committed_runs_are_from_one_commit(committed):
    (commit,) = {run.manifest["provenance"]["commit"] for run in committed[0]}
    assert "local changes" not in commit


def test_the_best_rows_label_names_the_solvers_that_ran_in_it(committed):
    evidence = committed[1]
    pattern = r"best row, (\w+) (.*) at ([\d.]+)%, over the fastest of (.*)"
    problem, case, gap, names = re.search(pattern, claims.best_row(evidence).detail).groups()
    run = evidence.runs[problem]
    peers = (solver for solver in run.settings["solvers"] if stats.is_general(run, solver))
    ran = {stats.label(run, s) for s in peers if stats.cell(run, case, s, "oracle", float(gap))}
    assert set(names.split(", ")) == ran >= {"Clarabel"}


def test_every_row_of_the_papers_tables_has_15_instances(committed):
    evidence = committed[1]
    for problem in stats.PAPER_PROBLEMS:
        for (case, gap), theirs in paper.timings(problem).items():
            for solver in {*theirs, "smel_admm_unrepaired"} - {"mosek", "madnlp"}:
                assert len(evidence.cell(problem, case, solver, gap).rows) >= 15


def test_a_claim_says_where_its_verdict_needs_our_repair():
    bare = claims.Claim("", "", stats.bootstrap(stats.median, [2.0, 3, 4]), 10)
    claim = bare._replace(estimate=bare.estimate.over(0.1), unrepaired=bare)
    assert claim.row()[-1] == "reproduced with our repair; not reproduced without it"


def test_a_ratio_on_few_instances_is_marked():
    def cell(count, time_ms):
        return stats.Cell(
            pd.DataFrame({"instance": range(count), "status": "ok", "time_ms": time_ms})
        )

    assert [stats.shown(cell(n, 6.0), cell(20, 2.0)) for n in (9, 10)] == ["3x (n=9)", "3x"]


@pytest.mark.parametrize(
    ("ratios", "shown"),
    [([2, 8], "4x"), ([2, 8, np.inf, np.nan], "4x (2 classes)"), ([2, 0], "0x"), ([np.nan], "n/a")],
)
def test_a_rivals_failure_never_raises_the_mean_and_leafs_lowers_it(ratios, shown):
    assert classes.mean_cell(np.array(ratios, float)) == shown
