"""Sweeps, comparisons and tables, on copies of a stored run whose times are known."""

import dataclasses
import json
import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import experiments
from experiments import reproduce, store
from experiments.errors import UsageError
from experiments.harness import progress
from experiments.report import build, fit, latex, run_tables, sweep
from experiments.report.table import Table
from tests.benchmark.test_paper_protocol import checked
from tests.benchmark.test_report import RESULTS


@pytest.fixture
def job(samples, tmp_path):
    """Return what copies a run, with every time set and some settings changed."""

    def job(folder, time_ms, commit="abc", seed=0, **settings):
        copy = shutil.copytree(samples / "run-v1", tmp_path / folder)
        manifest = json.loads((copy / "run.json").read_text())
        manifest["settings"] |= settings
        manifest["settings"]["model"]["seed"], manifest["provenance"]["commit"] = seed, commit
        (copy / "run.json").write_text(json.dumps(manifest))
        pd.read_csv(copy / "runs.csv").assign(time_ms=time_ms).to_csv(
            copy / "runs.csv", index=False
        )
        return store.load_run(copy)

    return job


@pytest.fixture
def jobs(job):
    return [
        job(f"s/a-gamma={g}-rho={rho}-{seed}", 10 * rho + seed, seed=seed, rho=rho, gamma=g)
        for g in (1.0, 1.5)
        for rho in (1.0, 2.0)
        for seed in (0, 1, 2)
    ]


def test_seeds_are_replicates_with_a_mean_and_a_spread(jobs, tmp_path):
    build.report([one.folder for one in jobs], tmp_path / "s", drawings=False)
    table = pd.read_csv(next(tmp_path.glob("s/tables/sweep-*.csv")))
    assert "model.seed" not in table and set(table.seeds) == {3}
    assert (table["time, ms"] == 10 * table.rho + 1).all() and set(table["time's sd"]) == {1}


def test_a_sweep_is_plotted_against_its_first_key_or_one_that_is_named(jobs):
    for along, key, other in (None, "gamma", "rho=2"), ("rho", "rho", "gamma=1.5"):
        figure = sweep.merge("s", jobs, along)[1].figure
        assert figure.axes[-1].get_xlabel() == key and figure.axes[0].collections
        assert any(other in text.get_text() for text in figure.legends[0].texts)
    with pytest.raises(UsageError, match="gamma, rho"):
        sweep.merge("s", jobs, "model.width")


@pytest.mark.parametrize(("commit", "column"), [("def", "commit"), ("abc", "run")])
def test_runs_with_equal_settings_are_told_apart(job, commit, column):
    assert sweep.merge("s", [job("a", 1), job("b", 2, commit)])[0].header[0] == column


def test_load_gives_the_settings_as_columns(jobs, tmp_path):
    rows = experiments.load(str(tmp_path / "s"))
    assert len(rows) == 12 * 24 and set(rows.gamma) == {1, 1.5} and rows.run.nunique() == 12
    assert (rows.time_ms == 10 * rows.rho + rows["model.seed"]).all()
    assert list(experiments.load(jobs[0].folder).columns[:14]) == list(store.COLUMNS)


def test_two_runs_are_compared_on_their_instances_and_their_differences_are_named(
    job, python, tmp_path
):
    times = [1.0 + k % 5 for k in range(24)]
    job("a", [3 * time for time in times]), job("b", times, "def", gamma=1.2)
    python("-m", "experiments.report", "a", "b", cwd=tmp_path)
    ratios = pd.read_csv(tmp_path / "outputs/comparison/tables/comparison.csv")
    assert ratios["B's speed-up"].str.startswith("3x").all()
    assert set(ratios["95% interval"]) == {"3 to 3"}
    changes = pd.read_csv(tmp_path / "outputs/comparison/tables/differences.csv")
    assert changes.to_numpy().tolist() == [["gamma", "1.6", "1.2"], ["commit", "abc", "def"]]


@pytest.mark.parametrize(
    ("named", "over", "ratio"), [(None, "clarabel", "4x"), ("leaf_exact", "leaf_exact", "1x")]
)
def test_every_speed_up_says_over_what(job, samples, named, over, ratio):
    solvers = pd.read_csv(samples / "run-v1/runs.csv").solver
    run = job("a", np.where(solvers == "clarabel", 8.0, 2.0), baseline=named)
    (row,) = [row for row in run_tables.all_solvers(run)[0].rows if row[1] == "leaf_exact"]
    assert row[3].startswith(ratio) and row[-1] == over


def test_a_poor_fit_is_named_and_blames_no_claim(samples):
    run = store.load_run(samples / "run-v2")
    rows = run.rows.copy()
    rows.loc[rows.solver == "smel_admm", ["status", "gap_pct"]] = "gap", 3.0
    poor = dataclasses.replace(run, rows=rows)
    first = build.sections([poor], poor.folder)[1][0]
    assert first.text.startswith("The net for mvee is too poor a fit for a gap of 1%")
    assert first.shown[0].rows[0][-1] == "undecided" and not fit.warnings(run)


def test_the_terminal_ends_with_the_papers_table_within_100_columns(
    samples, tmp_path, capsys, monkeypatch
):
    shutil.copytree(samples / "run-v2", tmp_path / "run")
    monkeypatch.chdir(tmp_path)
    build.report([Path("run")], Path("run"), drawings=False)
    text = capsys.readouterr().out
    assert max(map(len, text.splitlines())) <= 100
    assert text.index("verdict") < text.index("Table IV. MVEE") < text.index("run/tables/table-IV")
    tex = Path("run/tables/table-IV.tex").read_text()
    assert r"\label{tab:table-IV}" in tex and "Mosek was not run" in tex and "licence" not in tex


def test_a_long_table_becomes_several_floats_with_one_number():
    tex = latex.floats(Table("long", "Long", ["a", "b"], [[str(k), "x"] for k in range(120)]))
    assert tex.count(r"\begin{table*}") == 3 and tex.count(r"\label") == 1
    assert tex.count(r"\tabularnewline") == 123 and "documentclass" not in tex


@pytest.mark.parametrize("part", store.PARTS)
def test_a_published_page_has_its_tables_in_place_and_at_most_12_columns_wide(part):
    page = (RESULTS / part / "README.md").read_text()
    widths = [line.count("---") for line in page.splitlines() if line.startswith("| ---")]
    assert len(widths) > 10 and max(widths) <= 12
    assert all(" " in caption for caption in re.findall(r"!\[(.*)\]\(figures", page))


@pytest.mark.parametrize("name", reproduce.EXHIBITS)
def test_each_exhibit_of_the_paper_has_a_valid_run(name, monkeypatch, tmp_path):
    calls = []
    monkeypatch.setattr(reproduce, "_module", lambda _, *words: calls.append(words))
    monkeypatch.setattr(reproduce, "_paper_data", lambda _: [])
    reproduce.run_exhibit(name, "paper", tmp_path, None)
    found = checked(*calls[0])
    assert "paper" in found.stops and "smel_admm" in found.solvers
    assert found.instances == (1 if name in ("figure-3", "figure-4") else 1000)


def test_a_log_says_how_long_is_left(monkeypatch, capsys):
    clock = [0]
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    for _ in progress.counted("case", 12):
        clock[0] += 60
    assert "case: 2 of 12, 10 min left" in capsys.readouterr().err
