import dataclasses
import itertools
import json
import re
import shutil
from pathlib import Path

import hydra
import numpy as np
import pandas as pd
import pytest
from omegaconf import OmegaConf

from experiments import CONF, store
from experiments.harness import settings
from experiments.report import build, paper, run_figures, stats
from experiments.report.library import classes, hub, learning, overview
from experiments.report.paper import claims, published, tables, verdicts
from experiments.report.paper.evidence import Evidence

RESULTS = Path(__file__).parents[2] / "results"


@pytest.mark.parametrize("part", store.PARTS)
def test_the_committed_tables_come_from_the_committed_runs(tmp_path, part):
    made = shutil.ignore_patterns("tables", "figures", "README.md", "*.html")
    copy = shutil.copytree(RESULTS / part, tmp_path / part, ignore=made)
    build.report(store.find_runs(copy), copy, drawings=False)

    def texts(root):
        return {
            path.name: path.read_text() for path in [*root.glob("tables/*.csv"), root / "README.md"]
        }

    assert len(texts(copy)) > 20
    assert texts(copy) == texts(RESULTS / part)
    linked = re.findall(r"figures/(.*)\.png", texts(copy)["README.md"])
    assert set(linked) == {path.stem for path in (RESULTS / part).glob("figures/*.png")}


@pytest.mark.parametrize("part", store.PARTS)
def test_a_committed_part_is_small_from_one_commit_and_every_ok_row_meets_its_target(part):
    assert sum(path.stat().st_size for path in (RESULTS / part).rglob("*")) < 10**7
    runs = [store.load_run(folder) for folder in store.find_runs(RESULTS / part)]
    (commit,) = {run.manifest["provenance"]["commit"] for run in runs}
    assert "local changes" not in commit
    rows = pd.concat(run.rows for run in runs).query("status == 'ok'")
    assert len(rows) > 10_000
    assert ((rows.gap_pct <= rows.target_gap_pct) & (rows.violation <= 1e-6)).all()


@pytest.fixture
def stored(samples, tmp_path):
    return shutil.copytree(samples / "run-v1", tmp_path / "run")


def test_a_version_1_run_opens_and_reports(stored):
    build.report([stored], stored)
    assert len(store.load_run(stored).rows) == 24
    assert "data:image/png" in (stored / "report.html").read_text()


def test_a_version_2_run_opens_and_the_hubs_table_says_when_training_is_repaid(samples):
    run = store.load_run(samples / "run-v2-hub")
    table = hub.items(run)[0]
    case, gap, *_, training_s, repaid = table.rows[0]
    rivals = ["clarabel_kept", "highs", "leaf"]
    times = (
        run.rows.query(f"target_gap_pct == {gap} and case == '{case}'")
        .groupby("solver")
        .time_ms.median()
    )
    saved_s = (times[rivals].min() - times["smel_admm"]) / 1e3
    assert run.manifest["version"] == 2 and case == "units=30"
    assert float(repaid.replace(",", "")) == pytest.approx(float(training_s) / saved_s, rel=0.1)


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
        ("run.json", lambda text: json.dumps(json.loads(text) | {"version": 3}), "newer release"),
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
    assert stats.Cell(rows).shown_ms == "9"
    assert stats.Cell(rows.assign(status=["ok", "gap", "gap"])).shown_ms == "failed"


@pytest.mark.parametrize(
    ("times", "verdict"),
    [
        (np.arange(41.0, 60), "holds, by more"),
        (np.arange(9.0, 24), "holds"),
        (np.arange(2.0, 9), "holds, by less"),
        (np.linspace(0.2, 2, 7), "undecided"),
        (np.linspace(0.2, 0.9, 7), "does not hold"),
        (None, "not run"),
    ],
)
def test_a_smaller_lead_is_told_from_none(times, verdict):
    estimate = None if times is None else stats.bootstrap(stats.median, times)
    assert verdicts.Claim("", "", estimate, (10, 40), (1, np.inf)).verdict == verdict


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
    names = {"microgrid": "microgrid-paper-data", "entropy": "entropy", "mvee": "mvee"}
    return [Evidence(p, store.load_run(RESULTS / "paper" / name)) for p, name in names.items()]


@pytest.fixture(scope="module")
def mvee(samples):
    return Evidence("mvee", store.load_run(samples / "run-v2"))


def with_rows(evidence, change):
    rows = evidence.run.rows.copy()
    change(rows)
    return Evidence(evidence.problem, dataclasses.replace(evidence.run, rows=rows))


def test_every_row_of_the_papers_tables_has_its_count(committed):
    fewer = {"n=1000 m=100": 200, "n=10000 m=10": 200, "n=10000 m=100": 30}
    for e in committed:
        assert not e.run.manifest["cut_short"]
        for (case, gap), theirs in published.timings(e.problem).items():
            steps = published.BASELINES[e.problem], "smel_admm"
            wanted = [(solver, "paper") for solver in theirs.keys() - {"mosek"}]
            for solver, stop in *wanted, *itertools.product(steps, ["paper_text", "oracle"]):
                assert len(e.cell(case, gap, solver, stop).rows) == fewer.get(case, 1000)
    assert committed[1].cell("n=1000 m=100", 0.1, "madnlp").passed.sum() == 200


def test_a_loss_that_our_own_net_has_caused_is_no_verdict_on_the_paper(committed):
    def verdict(evidence):
        return verdicts.on_mel_admm(evidence, verdicts.speed(evidence, "ipopt", "mel_admm")).verdict

    def change(rows):
        rows.loc[rows.solver == "mel_admm", "iterations"] = 10

    assert verdict(committed[0]) == "undecided"
    assert verdict(with_rows(committed[0], change)) == "does not hold"


def test_a_verdict_rests_on_the_papers_protocol_alone(mvee):
    def slowed(stops):
        def change(rows):
            rows.loc[(rows.solver == "smel_admm") & rows.stop.isin(stops), "time_ms"] *= 1000

        return [with_rows(mvee, change)]

    assert claims.table(slowed(["oracle"]), []) == claims.table([mvee], [])
    assert claims.brief(slowed(["paper"])).rows[0][-1] == "does not hold"


def test_a_solver_that_often_fails_is_charged_its_time_and_gets_no_lead(mvee):
    def change(rows):
        rows.loc[(rows.solver == "smel_admm") & (rows.instance % 10 == 0), "status"] = "violation"

    ((*_, ours, _, _, verdict),) = claims.brief([with_rows(mvee, change)]).rows
    assert (ours, verdict) == (claims.brief([mvee]).rows[0][3], "does not hold")


@pytest.mark.parametrize(
    ("sizes", "matching", "verdict"),
    [
        ([1, 1, 1, 1], 4, "holds"),
        ([3, 1, 1, 1], 3, "holds"),
        ([3, 3, 3, 3], 0, "holds, by more"),
        ([0.45, 0.45, 0.45, 0.45], 0, "holds, by less"),
        ([0.1, 3, 2.5, 1], 1, "does not hold"),
    ],
)
def test_a_table_is_judged_by_each_rows_direction_and_the_mean_size(mvee, sizes, matching, verdict):
    def change(rows):
        for ((case, gap), theirs), size in zip(
            published.timings("mvee").items(), sizes, strict=True
        ):
            row = (rows.case == case) & (rows.target_gap_pct == gap)
            rows.loc[row, ["time_ms", "status"]] = theirs["smel_admm"], "ok"
            rows.loc[row & (rows.solver == "clarabel"), "time_ms"] = size * theirs["clarabel"]

    (row,) = claims.brief([with_rows(mvee, change)]).rows
    assert row[-2:] == [f"{matching} of 4", verdict]


def test_a_run_of_an_earlier_release_says_that_it_is_in_our_scaling():
    run = store.load_run(RESULTS.parent / "tests/releases/7a40448/runs/entropy")
    first = paper.sections([run], {})[0]
    assert "our scaling" in first.shown[0].note and first.shown[0].rows[0][-1] == "none"
    assert "our scaling" in tables.timing(Evidence("entropy", run)).note


@pytest.mark.parametrize(
    ("trace", "verdict"),
    [
        ([[1, 1], [2, 1.2e-3], [9, 1e-3], [50, 1e-9]], "holds"),
        ([[1, 1], [2, 0.1], [9, 1e-3]], "does not hold"),
    ],
)
def test_a_level_is_judged_over_the_span_of_ipopts_run(committed, trace, verdict):
    run, traces = committed[0].run, {"ipopt": [[10, 1e-7]], "mel_admm": trace}
    manifest = run.manifest | {"version": 2, "exhibits": {"traces": traces}}
    evidence = Evidence("microgrid", dataclasses.replace(run, manifest=manifest))
    (row,) = [row for row in claims.table([evidence], []).rows if ": MEL-ADMM's gap" in row[0]]
    assert row[-2] == verdict


def test_a_single_runs_report_has_its_own_claims_alone(mvee):
    (table,) = [s.shown[0] for s in paper.sections([mvee.run], {}) if s.title == "Claims"]
    texts = [row[0] for row in table.rows]
    assert any("MVEE" in text for text in texts) and not any("Entropy" in text for text in texts)


def test_other_days_give_the_microgrid_no_verdict():
    verdict = paper.sections([store.load_run(RESULTS / "paper/microgrid")], {})[0].shown[0]
    assert verdict.rows[0][-1] == "not run"


def test_the_papers_page_follows_the_paper():
    page = (RESULTS / "paper/report.html").read_text()
    assert page.count("<table") <= 22
    assert re.findall(r">((?:Table|Figure) [IV\d]+)[.,]", page) == [
        *("Table II", "Figure 3", "Figure 4", "Figure 5", "Table III", "Table IV", "Figure 6")
    ]


@pytest.mark.parametrize("file", sorted((CONF / "part").rglob("*.yaml")), ids=lambda f: f.stem)
def test_each_run_of_a_part_is_a_valid_config(file):
    choice = f"+{file.parent.relative_to(CONF).as_posix()}={file.stem}"
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        config = OmegaConf.to_container(hydra.compose("config", [choice]), resolve=True)
    known = {path.stem: {} for path in (CONF / "solver").glob("*.yaml")}
    checked = settings.check(config, known, set())
    assert all(set(names) <= checked.solvers.keys() for names in checked.only.values())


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


def test_the_overview_lists_every_loss_and_counts_a_failure_as_one():
    run = store.load_run(RESULTS / "library/classes")
    rows, case = run.rows.copy(), "lasso features=40"
    rows.loc[(rows.solver == "leaf") & (rows.case == case), "status"] = "gap"
    wins, losses = overview.tables([dataclasses.replace(run, rows=rows)])
    assert [row[2] for row in wins.rows if row[0].endswith("medium")] == ["0x", "0x"]
    counts = [list(map(int, row[3].split(" of "))) for row in wins.rows]
    assert len(losses.rows) == sum(cases - won for won, cases in counts)
    assert f"classes {case}" in [row[0] for row in losses.rows]


def test_a_mean_with_a_thin_case_is_marked():
    run = store.load_run(RESULTS / "library/microgrid")
    few = run.rows[(run.rows.case == "N=96") | (run.rows.instance < 4)]
    for rows, mark in (run.rows, "x"), (few, "x (n=4)"):
        wins = overview.tables([dataclasses.replace(run, rows=rows)])[0]
        assert [row[2].endswith(mark) for row in wins.rows] == [True, True]


def test_learning_gets_no_credit_where_leaf_used_no_net(committed):
    runs = [store.load_run(RESULTS / "library" / name) for name in ("entropy", "mvee")]
    for table, column in zip(learning.tables(runs), (2, 4), strict=True):
        without = {(row[0].split()[0], row[column] == "no net is used") for row in table.rows}
        assert without == {("entropy", True), ("mvee", False)}

    def change(rows):
        rows.loc[rows.solver == "leaf", "note"] = "solved learned"

    assert "no net" in tables.steps(committed[1:2]).note
    assert "no net" not in tables.steps([with_rows(committed[1], change)]).note


def test_the_librarys_peers_are_calibrated_on_twenty_and_no_cell_is_cut_short():
    for run in map(store.load_run, store.find_runs(RESULTS / "library")):
        assert run.settings["budget"]["calibration_instances"] >= 20
        assert not run.manifest["cut_short"]


def test_a_slow_spell_widens_the_ratio_of_cells_that_ran_apart():
    def cell(times):
        return stats.Cell(pd.DataFrame({"instance": range(1000), "status": "ok", "time_ms": times}))

    ratio = stats.unpaired_ratio(cell(2.0), cell(np.repeat([1.0, 3.0], [800, 200])))
    assert ratio.value == pytest.approx(2 / 1.4)
    assert ratio.interval[1] == 2


def test_the_box_plot_shows_the_protocol_that_the_peers_ran_under():
    run = store.load_run(RESULTS / "library/mvee")
    assert run.settings["stops"] == ["oracle", "native"]
    assert run_figures.box_plot(run).figure.get_suptitle().endswith("stop=native")
