import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from experiments import store
from experiments.report import build, claims, stats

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
    for name in ("microgrid", "entropy", "mvee", "mpc", "scenarios"):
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
