"""What release 13ae16e promised. Never edit this folder to fit a change: mend the change."""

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

HERE = Path(__file__).parent
SIGNATURES, CONFIG_KEYS, PLUG_INS = (
    json.loads((HERE / f"{name}.json").read_text())
    for name in ("signatures", "config_keys", "plug_ins")
)
COLUMNS = (
    "problem,case,instance,solver,stop,target_gap_pct,status,time_ms,iterations,gap_pct,"
    "violation,tolerance,callback_pct,note"
)


@pytest.mark.parametrize("page", ["readme", "library", "own-cost", "own-data"])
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


def test_the_plug_ins_run_and_write_the_same_columns(python, tmp_path):
    for name, content in PLUG_INS.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    options = "instances=2", "budget.plateau_instances=0", f"cache_dir={tmp_path}"
    python("-m", "experiments.run", "--config-dir=my_conf", "+exp=groups", *options, cwd=tmp_path)
    rows = pd.read_csv(tmp_path / "outputs/groups/runs.csv")
    assert ",".join(rows.columns).startswith(COLUMNS)
    assert list(rows.status) == ["ok"] * 6


def test_a_stored_run_reports(python, samples, tmp_path):
    run = shutil.copytree(samples / "run-v1", tmp_path / "run")
    python("-m", "experiments.report", run)
    assert pd.read_csv(run / "tables/summary.csv").instances.sum() == 24
    assert (run / "runs.csv").read_bytes() == (samples / "run-v1/runs.csv").read_bytes()


@pytest.mark.parametrize("kind", ["icnn", "sets"])
def test_a_stored_model_opens_whole(samples, tmp_path, kind):
    path = samples / f"model-v1-{kind}.json"
    leaf.load_model(path).save(tmp_path / "copy.json")
    old, new = (json.loads(file.read_text()) for file in (path, tmp_path / "copy.json"))
    for name, net in old["networks"].items():
        assert new["networks"][name].pop("lipschitz") == pytest.approx(net.pop("lipschitz"))
    assert all(new[key] == old[key] for key in old.keys() - {"version"})


def test_stored_models_solve(samples):
    die = leaf.problems.MaxEntropy([-np.arange(1, 7)], [-4.5])
    result = leaf.solve(die, 0.01, model=leaf.load_model(samples / "model-v1-icnn.json"))
    assert (result.status, result.prox) == ("solved", "learned")

    nearest = leaf.problems.BlockProblem([(cp.norm, 4)], [[1, 1, 1, 1]], [2])
    result = leaf.solve(nearest, 1, model=leaf.load_model(samples / "model-v1-sets.json"))
    assert (result.status, result.objective) == ("converged", pytest.approx(1, rel=0.01))
