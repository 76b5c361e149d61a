import json
import os
import re
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

from experiments import store
from experiments.harness import provenance
from experiments.run import CONF, group

SMALL_NET = "model.width=6", "model.samples=100"
UNLEARNED = "+exp=mvee", "sizes=[9]", "solvers=[clarabel,specialist]", "stop=oracle"


def rows_of(folder):
    rows = pd.read_csv(folder / "runs.csv")
    assert not rows.duplicated(list(store.KEY)).any()
    return rows


@pytest.mark.parametrize(
    ("name", "size", "solvers"),
    [
        ("mvee", 12, "smel_admm,leaf,mosek"),
        ("entropy", "30x2", "split_admm,leaf_exact,ipopt"),
        ("microgrid", 12, "split_admm,leaf_exact,ipopt"),
        ("mpc", "quadcopter_warm", "osqp,daqp,leaf_exact"),
    ],
)
def test_a_tiny_run_of_each_experiment(run, tmp_path, name, size, solvers):
    words = f"+exp={name}", f"sizes=[{size}]", f"solvers=[{solvers},clarabel]", "stop=oracle"
    done = run(
        *words,
        "instances=2",
        "seed=7",
        "gaps=[3,1]",
        "out=my run",
        "budget.closed_loop_runs=0",
        *SMALL_NET,
        draws=True,
    )
    rows = rows_of(tmp_path / "my run")
    ran = rows[rows.status != "unavailable"]
    assert set(rows.solver) == {*solvers.split(","), "clarabel"}
    assert (ran.groupby("solver").size() == 4).all()
    assert (
        (ran.status == "ok") & (ran.gap_pct <= ran.target_gap_pct) & (ran.violation <= 1e-6)
    ).all()
    assert "2/2" in done.stdout
    assert (tmp_path / "my run" / "boxplot.png").read_bytes().startswith(b"\x89PNG")


def test_a_model_is_reused_only_while_its_settings_stand(tmp_path):
    from dataclasses import replace

    from experiments.harness import cache, settings
    from experiments.problems.mvee.benchmark import MveeBenchmark

    model = {"width": 2, "depth": 1, "samples": 20, "seed": 0}
    base = settings.Settings("mvee", {}, [], [], {}, [], 1, 0, None, 1.6, model, None, None)
    counts = []
    for changed in (base, replace(base, seed=5, gamma=1.0), replace(base, rho=2.0)):
        cache.trained_model(tmp_path, changed, MveeBenchmark(), 9)
        counts.append({(p.name, p.stat().st_mtime_ns) for p in tmp_path.glob("models/*.json")})
    assert counts[0] == counts[1] < counts[2]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "classes, entropy, hub, microgrid, mpc, mvee, programs, scenarios"),
        (["+exp=mvee", "solvers=[gurobi]"], "clarabel_kept, daqp, dc3"),
        (["+exp=mvee", "instanzes=3"], "instances"),
        (["+exp=mvee", "solver=clarabel"], "solvers=[clarabel]"),
        (["+exp=microgrid", "dataset_dir=nowhere"], "dataset_dir is nowhere, which has no"),
        (["-m", "hydra/launcher=slurm", "+exp=mvee", "gamma=1,3"], "gamma must lie"),
        (["+exp=mvee", "gaps=[0]"], "gaps (in percent)"),
        (["+exp=entropy", "sizes=[7]"], "100x10"),
        (["+exp=mvee", "name=../../x"], "goes into file names"),
        (["+exp=mvee", "data=a${seed}.csv"], "data is a${seed}.csv, but"),
        (["+exp=mvee", "data=nowhere.csv"], "no such file"),
        (["+exp=mvee", "budget.grid=foo"], "the valid choices are quick, paper"),
        (["+exp=mvee", "model=3"], "model.KEY=VALUE"),
        (["+exp=mvee", "+limits.mvee=abc"], "limits of mvee"),
        (["+exp=mvee", "+solver.clarabel.builds=3"], "a group of settings"),
        (["+exp=mvee", "rho=${nothing}"], "'nothing' not found"),
        (["+exp=mvee", f"cache_dir={__file__}/cache"], "is a file"),
        (["+exp=entropy", "sizes=100x5001"], "the limit is 5,000"),
        (["+exp=mvee", "sizes=10000001"], "the limit is 30,000,000"),
        (["+exp=microgrid", "sizes=10000001"], "the limit is 10,000,000"),
    ],
)
def test_a_wrong_setting_gets_a_short_message_before_any_work(run, tmp_path, words, message):
    done = run(*words, code=1)
    assert message in done.stderr
    assert len(done.stderr.splitlines()) == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["runs.csv", "mvee/runs.csv.xz"])
def test_a_users_file_and_published_results_are_never_overwritten(run, tmp_path, name):
    (tmp_path / "mvee").mkdir()
    (tmp_path / name).write_text("mine")
    assert "choose another out=" in run(*UNLEARNED, "out=.", code=1).stderr
    assert (tmp_path / name).read_text() == "mine"


WAITING = """
import time
from pathlib import Path
from experiments.solvers.specialist import Specialist

class Waiting(Specialist):
    def prepare(self, task, stop):
        rows = Path("out/runs.csv")
        while rows.exists() and rows.read_text().count("\\n") >= 10 and not Path("go on").exists():
            time.sleep(0.01)
        return super().prepare(task, stop)
"""


def test_a_killed_run_resumes_and_changed_settings_start_afresh(run, tmp_path, tiny):
    (tmp_path / "waiting.py").write_text(WAITING)
    waits = "solver.specialist._target_=waiting.Waiting"
    words, path = [*UNLEARNED, f"+{waits}", "instances=9", "out=out"], tmp_path / "out" / "runs.csv"
    command = [sys.executable, "-m", "experiments.run", *words, *tiny]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen(
        command, cwd=tmp_path, env=environment, stderr=subprocess.DEVNULL
    ) as first:
        while not path.exists() or path.read_bytes().count(b"\n") < 10:
            assert first.poll() is None
            time.sleep(0.01)
        first.send_signal(signal.SIGKILL)
    kept = path.read_bytes()
    (tmp_path / "go on").touch()
    path.write_bytes(kept + b"mvee,m=9,14")  # as if the kill had torn a line
    assert "Resuming" in run(*words).stderr
    assert path.read_bytes().startswith(kept)
    assert kept.count(b"\n") < len(rows_of(path.parent)) == 9 * 2 * 2

    whole = path.read_bytes()
    run(*UNLEARNED, "instances=1", "seed=1", "out=out")
    assert len(rows_of(path.parent)) == 4
    assert next(path.parent.glob("previous/*/runs.csv")).read_bytes() == whole


PLUGIN = """
import os, time
from experiments.solvers.specialist import Specialist

class Faulty(Specialist):
    def __init__(self, context, fault):
        super().__init__(context)
        self.fault = fault

    def prepare(self, task, stop):
        first = self.context.benchmark.instance(9, 0, 0, "test")
        if (task.instance["points"] == first["points"]).all():
            faults = {"raises": lambda: 1 / 0, "hangs": lambda: time.sleep(1e6), "dies": os.abort}
            faults[self.fault]()
        return super().prepare(task, stop)
"""


def test_a_plug_in_that_raises_hangs_or_dies_costs_only_its_own_rows(run, tmp_path):
    (tmp_path / "plugin.py").write_text(PLUGIN)
    (tmp_path / "conf" / "solver").mkdir(parents=True)
    for fault in ("raises", "hangs", "dies"):
        (tmp_path / f"conf/solver/{fault}.yaml").write_text(
            f"_target_: plugin.Faulty\nfault: {fault}"
        )
    solvers = "solvers=[raises,hangs,dies,clarabel]"
    run(
        "--config-dir=conf",
        *UNLEARNED[:2],
        solvers,
        "instances=2",
        "gaps=1",
        "stop=oracle",
        "+solver.hangs.per_case.mvee.limit_s=2",
    )
    statuses = rows_of(tmp_path / "outputs" / "mvee").groupby("solver").status.agg(list).to_dict()
    # The limit of 2 s binds its other instance too, which a busy machine could overrun.
    assert statuses.pop("hangs") in (["timeout", "ok"], ["timeout", "timeout"])
    assert statuses == {
        "raises": ["error", "ok"],
        "dies": ["error", "ok"],
        "clarabel": ["ok", "ok"],
    }


def test_a_solver_that_owes_no_row_under_this_protocol_is_passed_over(run, tmp_path):
    run(*UNLEARNED, "instances=5", "+solver.clarabel.per_case.mvee.stops=[native]")
    assert set(rows_of(tmp_path / "outputs" / "mvee").solver) == {"specialist"}


def test_a_run_with_no_successful_row_says_why_and_fails(run):
    words = "solvers=[clarabel]", "+solver.clarabel.settings.max_itre=3", "instances=1"
    last = run(*UNLEARNED[:2], *words, code=1).stderr.splitlines()[-1]
    assert last.startswith("Error: no solve succeeded. clarabel: error") and "max_itre" in last


def test_a_row_that_failed_is_tried_again_once_its_cause_is_gone(run, tmp_path):
    (tmp_path / "needy.py").write_text(
        "import os\nfrom experiments.solvers.specialist import Specialist\n"
        "class Needy(Specialist):\n"
        "    def unavailable(self):\n"
        "        return '' if os.path.exists('licence') else 'no licence'\n"
    )
    (tmp_path / "conf/solver").mkdir(parents=True)
    (tmp_path / "conf/solver/needy.yaml").write_text("_target_: needy.Needy")
    words = "--config-dir=conf", *UNLEARNED[:2], "solvers=[needy,clarabel]", "stop=oracle"
    run(*words, "instances=2")
    before = rows_of(tmp_path / "outputs/mvee").query("solver == 'clarabel'")
    (tmp_path / "licence").touch()
    run(*words, "instances=2")
    rows = rows_of(tmp_path / "outputs/mvee")
    assert list(rows.status) == ["ok"] * 8 and list(rows.time_ms[:4]) == list(before.time_ms)


def test_hydras_own_forms_of_a_sweep_and_of_a_config_group(run, tmp_path):
    (tmp_path / "conf/loose").mkdir(parents=True)
    (tmp_path / "conf/loose/very.yaml").write_text(
        "# @package _global_\ntarget: 1\ngaps: ${target}"
    )
    for name, side in ("a.csv", 1), ("b.csv", 2):
        (tmp_path / name).write_text(f"x,y\n0,0\n{side},0\n0,1\n")
    words = "+exp=mvee", "solvers=[specialist]", "+loose=very", "target=3", "out=out"
    run("--config-dir=conf", "hydra.mode=MULTIRUN", "data=a.csv,b.csv", *words)
    gaps = [set(rows_of(job).target_gap_pct) for job in store.find_runs(tmp_path / "out")]
    assert gaps == [{3}, {3}]


def test_a_worker_can_be_spawned_from_one_of_joblibs(python, tmp_path):
    (tmp_path / "spawning.py").write_text(
        "import multiprocessing\nfrom experiments.harness.worker import Worker\n"
        "def shout():\n"
        "    usual = multiprocessing.get_context\n"
        "    multiprocessing.get_context = lambda method: usual('spawn')\n"
        "    worker = Worker('hello')\n"
        "    answer = worker.call(None, 'upper')\n"
        "    worker.close()\n"
        "    return answer\n"
    )
    program = (
        "import joblib, spawning; print(joblib.Parallel(2)([joblib.delayed(spawning.shout)()]))"
    )
    assert "HELLO" in python("-c", program, cwd=tmp_path).stdout


def test_a_fault_of_ours_keeps_its_traceback(python, tmp_path, tiny):
    script = (
        "from experiments import run; from experiments.harness.runner import Runner;"
        "Runner.run = lambda self: int('ours'); run.main()"
    )
    (tmp_path / "faulty.py").write_text(script)
    done = python(
        "faulty.py", *UNLEARNED, *tiny, cwd=tmp_path, code=1, env={"HYDRA_MAIN_MODULE": "__main__"}
    )
    assert "Traceback" in done.stderr and "'ours'" in done.stderr


def test_the_help_names_every_experiment(python):
    text = python("-m", "experiments.run", "--help").stdout
    assert all(f"\n  {name} " in text for name in group("exp", [CONF]))
    assert text.count("  python -m experiments.run ") == 3


def test_two_generations_of_one_name_are_different_processors(tmp_path):
    file = tmp_path / "cpuinfo"
    assert provenance.processor(file)
    for family in 25, 26:
        file.write_text(f"cpu family\t: {family}\nmodel\t\t: 1\nmodel name\t: AMD EPYC\n\n" * 2)
        assert provenance.processor(file) == f"AMD EPYC (family {family}, model 1)"


@pytest.mark.parametrize(("held", "shares"), [("8", False), ("8(x2)", False), ("1", True)])
def test_a_slurm_job_shares_its_node_unless_it_holds_every_core(monkeypatch, held, shares):
    monkeypatch.setattr(os, "cpu_count", lambda: 8)
    monkeypatch.setenv("SLURM_JOB_ID", "1")
    monkeypatch.setenv("SLURM_JOB_CPUS_PER_NODE", held)
    assert provenance.shares_slurm_node() == shares


def test_a_slow_cell_stops_at_its_limit_and_is_marked(run, tmp_path):
    run(
        *UNLEARNED,
        "instances=9",
        "budget.fast_ms=0",
        "budget.cell_limit_s=0",
        "budget.min_instances=2",
    )
    assert rows_of(tmp_path / "outputs" / "mvee").instance.max() == 1
    marks = store.read_manifest(tmp_path / "outputs" / "mvee")["cut_short"]
    assert marks == {"m=9": {"clarabel": "cell_limit_s", "specialist": "cell_limit_s"}}
    assert "cut short by budget.cell_limit_s" in (tmp_path / "outputs/mvee/report.html").read_text()


@pytest.mark.parametrize("launcher", ["basic", "joblib", "submitit_local"])
def test_a_sweep_runs_through_each_launcher_and_merges(run, python, tmp_path, launcher):
    words = "+exp=mvee", "sizes=9,11", "solvers=[specialist]", "instances=2", "out=sweep"
    done = run("--multirun", f"hydra/launcher={launcher}", *words)
    assert done.stderr.endswith("python -m experiments.report sweep\n")
    manifests = [json.loads(path.read_text()) for path in tmp_path.glob("sweep/*/run.json")]
    assert [m["provenance"]["shares_cores"] for m in manifests] == [launcher != "basic"] * 2
    assert [job.name[:-9] for job in store.find_runs(tmp_path)] == ["mvee-sizes=11", "mvee-sizes=9"]
    python("-m", "experiments.report", tmp_path / "sweep", draws=launcher == "basic")
    table = pd.read_csv(tmp_path / "sweep/tables/sweep-mvee.csv")
    assert list(table.case) == ["m=9"] * 2 + ["m=11"] * 2  # a specialist has no stop=paper
    assert list(table["gap, %"]) == [0.1, 1] * 2 and (table["time, ms"] > 0).all()
    assert (tmp_path / "sweep/figures/sweep-mvee.png").exists()


def test_a_users_site_is_solved_and_benchmarked(run, tmp_path):
    (tmp_path / "my site (1).csv").write_text(
        "Time;Load;PV\n00:00;40,5;0\n00:30;50;90\n01:00;60;5\n"
    )
    words = "+exp=microgrid", "data=my site (1).csv", "solvers=[leaf_exact,clarabel]", "out=out"
    done = run(*words, draws=True)
    table = pd.read_csv(tmp_path / "out" / "solution.csv")
    assert "reading as kW" in done.stderr
    assert table[["hour", "load_kw"]].to_numpy().tolist() == [[0, 40.5], [0.5, 50], [1, 60]]
    np.testing.assert_allclose(
        table.eval("grid_kw + battery_kw + pv_kw - controllable_kw"), table.load_kw
    )
    assert set(rows_of(tmp_path / "out").status) == {"ok"}
    assert (tmp_path / "out" / "solution.png").exists()


def test_a_users_names_stay_text_in_every_output(run, tmp_path):
    name = "=<i>50% $_^{&.csv"
    (tmp_path / name).write_text("=1+1,$\\bad$\n0,0\n1,0\n0,1\n")
    solvers = "solvers=[leaf_exact,specialist,clarabel]"
    run("+exp=mvee", f"data={name}", solvers, "out=out", draws=True)
    table = pd.read_csv(tmp_path / "out" / "solution.csv")
    assert list(table.axis) == ["'=1+1", "$\\bad$"]
    assert list(table.semi_axis) == pytest.approx([2 / 3**0.5 / 2**0.5, 2**0.5 / 3], abs=0.01)
    assert table.volume[0] == pytest.approx(1.2092, abs=2e-3)
    assert list(table.center) == pytest.approx([1 / 3, 1 / 3], abs=0.01)
    assert set(rows_of(tmp_path / "out").status) == {"ok"}
    assert "<i>50" not in (tmp_path / "out" / "report.html").read_text()
    assert (
        r"50\% \$\_\textasciicircum{}\{\&" in (tmp_path / "out/tables/mvee-oracle.tex").read_text()
    )


def test_a_household_with_spot_prices_gets_its_own_plan_day_by_day(run, tmp_path):
    times = pd.date_range("2024-05-13", periods=50, freq="h")
    price = np.where(times.hour < 6, -2, 30)
    columns = {"Time": times, "Energy Consumed (Wh)": 500, "Spot [ct/kWh]": price}
    pd.DataFrame(columns).to_csv(tmp_path / "home.csv", index=False)
    site = {"capacity_kwh": 5, "discomfort_rate": 0, "demand_rate": 0, "export_rate": -0.05}
    done = run(
        "+exp=microgrid",
        "data=home.csv",
        "csv.load_column=Energy Consumed (Wh)",
        "csv.energy_rate_column=Spot [ct/kWh]",
        "csv.no_pv=true",
        "csv.per_day=true",
        *(f"+problem.parameters.{name}={value}" for name, value in site.items()),
        "solvers=[leaf,clarabel,ipopt,specialist]",
        "out=out",
        draws=True,
    )
    plan, rows = pd.read_csv(tmp_path / "out/solution.csv"), rows_of(tmp_path / "out")
    assert list(plan.timestamp) == list(map(str, times))
    assert not plan.controllable_kw.any()
    assert plan.soc[29] == pytest.approx(0.8, abs=1e-3)  # full at the end of the cheap night
    assert re.search(r"efficiency +0.8 +\(the paper's default\)\n", done.stderr)
    assert re.search(r"capacity_kwh +5\n", done.stderr)
    assert (set(rows.instance), set(rows.status)) == ({0, 1}, {"ok"})
