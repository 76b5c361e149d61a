"""What stop=paper means, how a baseline's build is chosen, and who decides a cell's count."""

import itertools
import weakref
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from omegaconf import OmegaConf
from scipy.special import wrightomega

import leaf
from experiments import store
from experiments.harness import protocols, settings
from experiments.harness.protocols import Trial
from experiments.problems.base import Either
from experiments.problems.entropy import EntropyBenchmark
from experiments.problems.microgrid import MicrogridBenchmark
from experiments.problems.mvee import MveeBenchmark
from experiments.problems.referee import Referee, Verdict, confirmed_optimum
from experiments.run import CONF, group
from experiments.solvers.admm import PaperLoop, Unrepaired
from experiments.solvers.base import Context, Outcome, Run, Solver, Stop, Task
from experiments.solvers.ipopt import Ipopt
from experiments.solvers.madnlp import MadNlp
from experiments.solvers.numerical import NumericalAdmm
from experiments.solvers.scs import Scs

CASES = [(MicrogridBenchmark(), 12), (EntropyBenchmark(), "30x2"), (MveeBenchmark(), 12)]
SOLVERS = {name: OmegaConf.to_container(c) for name, c in group("solver", [CONF]).items()}


def set_up(benchmark, size):
    instance = benchmark.instance(size, 0, 0, "test")
    referee = Referee(benchmark, instance, confirmed_optimum(benchmark, instance))
    return Context(benchmark, size), Task(benchmark, instance), referee


def point_of(solver, task, stop):
    run = solver.prepare(task, stop)
    return run.read(run.solve()).point


def test_the_rescaled_loop_is_algorithm_2_from_zero():
    """The same iteration in plain NumPy, for a cost whose constraints are far away."""
    problem = leaf.problems.MaxEntropy([[1.0, 2, 4]], [3.9])
    prox, gamma = problem.envelopes()["x log x"].prox, 1.6
    row = np.array([1.0, 2, 4]) - 7 / 3
    equalities = np.array([[1, 1, 1, 0], [*(2 * row / np.linalg.norm(row)), -1]])
    w, v, alpha, beta = np.zeros((4, 4))
    loop = leaf.PaperAdmm().unrepaired_loop(problem, from_zero=True)
    for ours in itertools.islice(loop.iterates(), 4):
        z = w + alpha
        z[:3] = prox(z[:3, None], 1.0)[:, 0]
        z = gamma * z + (1 - gamma) * w
        w = np.maximum((z - alpha + v - beta) / 2, [0, 0, 0, -np.inf])
        v = w + beta - np.linalg.pinv(equalities) @ (equalities @ (w + beta) - [3, 0])
        alpha, beta = alpha + w - z, beta + w - v
        np.testing.assert_allclose([3 * one.x for one in ours], [w[:3], v[:3]], atol=1e-6)


@pytest.mark.parametrize(("benchmark", "size"), CASES)
@pytest.mark.parametrize("kind", ["algorithm 1", "algorithm 2", "numerical"])
def test_the_papers_cap_is_the_first_at_which_w_or_v_passes_unrepaired(benchmark, size, kind):
    context, task, referee = set_up(benchmark, size)
    solver = PaperLoop(context, split=kind == "algorithm 2", learned=False)
    solver = NumericalAdmm(context) if kind == "numerical" else solver
    stop = Stop(1.0, as_stated=True)
    cap = Trial(solver, task, referee).first_caps({stop: 1})[stop]

    def passes(cap):
        pair = point_of(solver, task, stop._replace(iterations=cap))
        return "ok" in [referee.judge(point, repair=False).status(1) for point in pair]

    assert passes(cap) and not any(map(passes, range(1, cap)))


def test_the_better_of_w_and_v_counts():
    instance = {"points": np.eye(2), "center": np.zeros(2)}
    good, bad = ({"shape": scale * np.eye(2), "center": np.zeros(2)} for scale in (1, 2))
    referee = Referee(MveeBenchmark(), instance, 0.0)
    assert referee.judge(Either(bad, good), repair=False) == (0, 0)
    assert referee.judge(Either(good, bad), repair=False) == (0, 0)
    assert referee.judge(Either(bad, bad), repair=False).status(1) == "violation"


def test_no_baseline_is_repaired_under_the_papers_protocol():
    class TooSmall(Solver):
        def prepare(self, task, stop):
            return Run(tuple, lambda _: Outcome({"shape": 2 * np.eye(2), "center": np.zeros(2)}, 1))

    benchmark, instance = MveeBenchmark(), {"points": np.eye(2), "center": np.zeros(2)}
    trial = Trial(TooSmall(None), Task(benchmark, instance), Referee(benchmark, instance, 0.0))
    assert trial.succeeds(Stop(1.0, 1)) and not trial.succeeds(Stop(1.0, 1, as_stated=True))


def test_nothing_is_tightened_under_the_papers_protocol():
    context, task, referee = set_up(EntropyBenchmark(), "30x2")
    for solver in PaperLoop(context, split=True, learned=False), Scs(context, {}):
        trial = Trial(solver, task, referee)
        assert trial.verdict(Stop(1.0, 500, as_stated=True)).gap_pct < 1e-4
        assert trial.verdict(Stop(1.0, 500)).gap_pct > 1e-2


def test_only_the_start_parts_the_two_unrepaired_solvers():
    context, task, _ = set_up(MicrogridBenchmark(), 12)
    solvers = Unrepaired(context, False, from_zero=True), Unrepaired(context, False)
    early, late = ([point_of(one, task, Stop(1, cap)) for one in solvers] for cap in (1, 20_000))
    assert early[0].w.soc.max() == pytest.approx(0.5) and early[0].w.soc[0] == pytest.approx(0.2)
    assert early[1].w.soc == pytest.approx(0.5)
    assert late[0].v.grid_kw.sum() == pytest.approx(late[1].v.grid_kw.sum())


def test_under_the_papers_protocol_entropy_runs_in_its_authors_variables():
    """Their variables are 2n x, and a slack for what is left of each limit."""
    context, task, _ = set_up(EntropyBenchmark(), "30x2")
    rows = np.block([[task.instance["A"], np.eye(2)], [np.ones(30), np.zeros(2)]])
    right, (w, v, alpha, beta) = 60 * np.append(task.instance["b"], 1), np.zeros((4, 32))
    for cap in range(1, 5):
        z = w + alpha
        z[:30] = wrightomega(z[:30] - 1)
        z = 1.6 * z - 0.6 * w
        w = np.maximum((z - alpha + v - beta) / 2, 0)
        v = w + beta - np.linalg.pinv(rows) @ (rows @ (w + beta) - right)
        alpha, beta = alpha + w - z, beta + w - v
        ours = point_of(PaperLoop(context, True, False), task, Stop(1, cap, as_stated=True))
        np.testing.assert_allclose([60 * one["x"] for one in ours], [w[:30], v[:30]], atol=1e-9)


@pytest.mark.parametrize(("benchmark", "size"), CASES)
def test_each_of_the_papers_problems_runs_compiled_and_has_the_right_optimum(benchmark, size):
    _, task, referee = set_up(benchmark, size)
    ways = [benchmark.restated(task.instance, "as written")]
    ways.append(
        (benchmark.paper_problem(task.instance), partial(benchmark.paper_point, task.instance))
    )
    for (problem, point), steps in zip(ways, (400_000, 20_000), strict=True):
        loop = leaf.PaperAdmm()
        found = loop.run(problem, steps, tolerance=1e-12)[0]
        verdict = referee.judge(Either(point(found.w), point(found.v)), repair=False)
        assert verdict.status(1e-3) == "ok" and loop.python_s == 0


@pytest.mark.parametrize("casadi", [False, True])
def test_a_blocked_hessian_leaves_ipopts_iterates_alone_and_is_not_for_the_paper(casadi):
    context, task, _ = set_up(EntropyBenchmark(), "30x2")
    plain, blocked = (point_of(Ipopt(context, {}, casadi, k), task, Stop(1, 3)) for k in (0, 16))
    assert blocked["x"] == pytest.approx(plain["x"], rel=1e-9)
    for as_stated, sizes in (True, {0}), (False, {0, 16, 32}):
        allowed = settings.builds(SOLVERS["ipopt"], "entropy", "", as_stated).values()
        assert {build.get("hessian_block", 0) for build in allowed} == sizes


class Counter(Solver):
    """Its point is the number of its iterations."""

    def iterates(self, task, gap_pct):
        return itertools.count(1)

    def prepare(self, task, stop):
        return Run(lambda: stop.iterations, lambda cap: Outcome(cap, cap))


def judged_by(gap_at):
    class Judge:
        def judge(self, cap, *_):
            return Verdict(gap_at(cap), 0.0)

    return Trial(Counter(None), None, Judge())


def test_tuning_takes_the_loosest_tolerance_that_passes_and_keeps_no_solver_alive():
    alive = weakref.WeakSet()

    class Held(Solver):
        def prepare(self, task, stop):
            run = Run(lambda: stop.tolerance, lambda tolerance: Outcome(tolerance, 1))
            alive.add(run.solve)
            return run

    judge = SimpleNamespace(judge=lambda tolerance, *_: Verdict(100 * tolerance, 0.0))
    trials = [Trial(Held(None), None, judge) for _ in range(3)]
    assert protocols.tune(trials, [1.1, 0.5], 1.0) == {1.1: 0.01, 0.5: 0.0032} and not alive


def test_every_iterate_that_is_at_hand_is_tried():
    trial = judged_by(lambda cap: 0 if cap == 539 or cap >= 752 else 9)
    assert trial.first_caps({Stop(1.0): 1}) == {Stop(1.0): 539}


@pytest.mark.parametrize(
    ("gap_at", "level", "is_flat"),
    [
        (lambda cap: max(1 / cap, 1e-3), 1e-3, True),
        (lambda cap: 1e-3 if cap < 3000 else 1e-7, 1e-7, False),
        (lambda cap: 1 / cap, 1 / protocols.LEVEL_CAPS[-1], False),
    ],
)
def test_a_level_is_where_the_gap_stops_falling_and_not_a_pause(gap_at, level, is_flat):
    found = judged_by(gap_at).level(as_stated=False)
    assert (found.gap_pct, found.is_flat) == (level, is_flat)


@pytest.mark.parametrize(("benchmark", "size"), CASES[:2])
@pytest.mark.parametrize("casadi", [False, True])
def test_one_run_of_ipopt_gives_the_first_cap_for_every_gap(benchmark, size, casadi):
    context, task, referee = set_up(benchmark, size)
    trial = Trial(Ipopt(context, {}, casadi), task, referee)
    stops = [Stop(gap, as_stated=stated) for gap in (1, 0.001) for stated in (False, True)]
    for stop, cap in trial.first_caps(dict.fromkeys(stops, 1)).items():
        passes = [trial.succeeds(stop._replace(iterations=k)) for k in range(1, cap + 1)]
        assert passes == [False] * (cap - 1) + [True]


def test_a_users_own_option_rules_a_build_out():
    assert list(settings.builds(SOLVERS["ipopt"], "microgrid", "")) == ["cyipopt", "casadi"]
    assert list(settings.builds(SOLVERS["ipopt"] | {"casadi": True}, "microgrid", "")) == ["casadi"]
    chosen = SOLVERS["clarabel"] | {"settings": {"direct_solve_method": "faer", "max_iter": 3}}
    assert settings.builds(chosen, "mvee", "") == {"faer": {"settings": chosen["settings"]}}


SLOW_BUILD = """
import time
from experiments.solvers.base import Run
from experiments.solvers.specialist import Specialist

class Built(Specialist):
    now = [0]

    def __init__(self, context, ticks):
        super().__init__(context)
        self.ticks = ticks

    def prepare(self, task, stop):
        run = super().prepare(task, stop)
        time.perf_counter_ns = lambda: self.now[0]

        def solve():
            self.now[0] += self.ticks
            return run.solve()

        return Run(solve, run.read)
"""


def test_the_faster_build_is_timed_and_both_are_recorded(run, tmp_path):
    """The builds move a clock of their own, so a busy machine changes nothing."""
    (tmp_path / "built.py").write_text(SLOW_BUILD)
    (tmp_path / "conf/solver").mkdir(parents=True)
    config = "_target_: built.Built\nbuilds: {slow: {ticks: 9000000}, fast: {ticks: 7000000}}"
    (tmp_path / "conf/solver/built.yaml").write_text(config)
    run("--config-dir=conf", "+exp=mvee", "sizes=[9]", "solvers=[built]", "instances=1", "out=out")
    stored = store.load_run(tmp_path / "out")
    raced = dict.fromkeys(["built", "built, as stated"], {"slow": 9, "fast": 7})  # noqa: RUF024
    assert stored.manifest["builds"] == {"m=9": raced}
    assert set(stored.rows.time_ms) == {7}
    assert set(stored.rows.stop) == {"paper", "oracle"}


def checked(*overrides):
    from hydra import compose, initialize_config_dir

    with initialize_config_dir(str(CONF), version_base="1.3"):
        config = OmegaConf.to_container(compose("config", list(overrides)), resolve=True)
    return settings.check(config, SOLVERS, {word.partition("=")[0] for word in overrides})


@pytest.mark.parametrize(
    ("overrides", "counts"),
    [((), [1000, 1000, 1000, 200, 200, 30]), (("instances=1000",), [1000] * 6)],
)
def test_the_config_gives_every_count(overrides, counts):
    found = checked("+exp=entropy", "budget=paper", *overrides)
    cases = [EntropyBenchmark().case(size) for size in found.sizes]
    for solver in "ipopt", "smel_admm":
        assert [found.most_instances(case, solver) for case in cases] == counts


@pytest.mark.parametrize("name", ["microgrid", "entropy", "mvee"])
def test_the_papers_experiments_run_both_protocols_unless_told_otherwise(name):
    assert checked(f"+exp={name}").stops == ["paper", "oracle"]
    assert checked(f"+exp={name}", "budget.stop=native").stops == ["native"]


def test_madnlp_is_unavailable_without_julia_or_without_its_package(tmp_path):
    context, julia = Context(EntropyBenchmark(), "30x2"), tmp_path / "julia"
    assert "there is no program" in MadNlp(context, {}, str(julia)).unavailable()
    julia.write_text("#!/bin/sh\necho 'ERROR: Package MadNLP not found' >&2\n")
    julia.chmod(0o755)
    assert "Package MadNLP not found" in MadNlp(context, {}, str(julia)).unavailable()


def test_casadis_blas_is_held_to_one_thread(python):
    program = """
import casadi, threadpoolctl
from experiments.harness import threads
x = casadi.SX.sym("x")
casadi.nlpsol("solver", "ipopt", {"x": x, "f": x**2})
threads.use_one()
print({one["num_threads"] for one in threadpoolctl.threadpool_info() if "casadi" in one["prefix"]})
"""
    assert python("-c", program, env={"OPENBLAS_NUM_THREADS": "2"}).stdout.strip() == "{1}"


TWO_THREADS = """
import time
from experiments.solvers.base import Run
from experiments.solvers.specialist import Specialist

class Wide(Specialist):
    def prepare(self, task, stop):
        run = super().prepare(task, stop)
        time.process_time_ns = lambda: 100 * time.monotonic_ns()
        return Run(lambda: time.sleep(0.03) or run.solve(), run.read)
"""


def test_cpu_time_above_wall_time_is_noticed(run, tmp_path):
    (tmp_path / "wide.py").write_text(TWO_THREADS)
    (tmp_path / "conf/solver").mkdir(parents=True)
    (tmp_path / "conf/solver/wide.yaml").write_text("_target_: wide.Wide")
    words = "+exp=mvee", "sizes=[9]", "solvers=[wide]", "instances=1", "stop=oracle"
    done = run("--config-dir=conf", *words)
    assert "wide uses more than one core" in done.stderr
    assert "several threads" in (tmp_path / "outputs/mvee/tables/mvee-oracle.md").read_text()
