"""Sweeps, comparisons and tables, on copies of a stored run whose times are known."""

import json
import shutil

import pandas as pd
import pytest

import experiments
from experiments import store
from experiments.errors import UsageError
from experiments.report import build, sweep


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
