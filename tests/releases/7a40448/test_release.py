"""What release 7a40448 promised. Never edit this folder to fit a change: mend the change."""

import inspect
import json
import pkgutil
import shutil
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from omegaconf import OmegaConf

import leaf
from experiments import store
from experiments.report import build

HERE = Path(__file__).parent
SIGNATURES, CONFIG_KEYS, PLUG_INS = (
    json.loads((HERE / f"{name}.json").read_text())
    for name in ("signatures", "config_keys", "plug_ins")
)


@pytest.mark.parametrize("page", ["readme", "library", "cvxpy", "own-cost", "own-data"])
def test_the_docs_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec((HERE / "examples" / f"{page}.txt").read_text(), {})


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_name_takes_the_arguments_that_it_took(name):
    now = inspect.signature(pkgutil.resolve_name(name)).parameters
    for place, (argument, kind) in enumerate(SIGNATURES[name]):
        assert argument in now
        assert kind == "KEYWORD_ONLY" or list(now)[place] == argument
    added = [now[key] for key in now.keys() - dict(SIGNATURES[name]).keys()]
    assert all(new.default is not new.empty or "VAR" in new.kind.name for new in added)


@pytest.mark.parametrize("file", CONFIG_KEYS)
def test_a_config_keeps_its_keys(file):
    config = OmegaConf.to_container(OmegaConf.load(HERE.parents[2] / "conf" / file))
    for key in CONFIG_KEYS[file]:
        outer, _, inner = key.partition(".")
        assert inner in config[outer] if inner else outer in config


def test_the_cvxpy_solver_is_found_by_name_and_takes_the_options_that_it_took():
    leaf.register_cvxpy()
    problem = cp.Problem(cp.Minimize(cp.norm(cp.Variable(2) - 1) + 1))
    options = {"gap_pct": 1, "gap_abs": 1e-3, "prove": True, "warm_start": False}
    assert problem.solve(solver="LEAF", **options) == pytest.approx(1, rel=0.01)
    assert problem.solver_stats.extra_stats.status == "solved"


def test_the_unrepaired_loop_gives_w_and_v():
    problem = leaf.problems.Mvee(np.vstack([np.eye(2), -np.eye(2)]), center=[0, 0])
    loop = leaf.PaperAdmm().unrepaired_loop(problem, from_zero=True)
    (w, v), steps = loop.run(problem, 300, 0.0)
    assert steps == 300 and len(next(loop.iterates())) == 2
    for point in w, v:
        assert loop.name_parts(point).shape == pytest.approx(np.eye(2), abs=1e-6)


def test_the_plug_ins_run_and_write_the_same_columns(python, tmp_path):
    for name, content in PLUG_INS.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    options = "instances=2", "budget.training_examples=5", f"cache_dir={tmp_path}"
    options += "+counts={quick:{groups:2}}", "+only={oracle:[clarabel,plain_clarabel]}"
    python("-m", "experiments.run", "--config-dir=my_conf", "+exp=groups", *options, cwd=tmp_path)
    rows = pd.read_csv(tmp_path / "outputs/groups/runs.csv")
    columns = list(pd.read_csv(HERE / "runs/mvee/runs.csv.xz").columns)
    assert list(rows.columns)[: len(columns)] == columns
    assert list(rows.status) == ["ok"] * 4


def test_stored_runs_open_whole_and_report(tmp_path):
    runs = shutil.copytree(HERE / "runs", tmp_path / "runs")
    build.report(store.find_runs(runs), runs, drawings=False)
    counts = pd.read_csv(runs / "tables/summary.csv").groupby("problem").instances.sum()
    for name in "entropy", "microgrid-paper-data", "mvee":
        rows = pd.read_csv(HERE / "runs" / name / "runs.csv.xz")
        assert counts[name] == (rows.status != "unavailable").sum()
        stored = json.loads((HERE / "runs" / name / "run.json").read_text())
        assert stored.items() <= store.load_run(runs / name).manifest.items()
    for numeral in "II", "III", "IV":
        assert (runs / f"tables/table-{numeral}.tex").exists()


def test_a_stored_model_of_version_2_opens_whole(samples, tmp_path):
    path = samples / "model-v2-guide.json"
    leaf.load_model(path).save(tmp_path / "again.json")
    old, new = (json.loads(one.read_text()) for one in (path, tmp_path / "again.json"))
    assert all(new[key] == old[key] for key in ("cost", "rho", "report", "guide"))
