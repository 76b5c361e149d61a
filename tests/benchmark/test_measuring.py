import itertools
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import leaf
from experiments import store
from experiments.conic import Conic, from_cvxpy
from experiments.harness import protocols
from experiments.harness.measuring import Bench, Entrant
from experiments.harness.protocols import Trial, calibrate, smallest_cap, tune
from experiments.harness.settings import Budget, Settings
from experiments.problems.base import Benchmark
from experiments.problems.entropy.benchmark import EntropyBenchmark
from experiments.problems.microgrid import closed_loop
from experiments.problems.microgrid.benchmark import MicrogridBenchmark, days
from experiments.problems.mpc import MpcBenchmark
from experiments.problems.mvee.benchmark import MveeBenchmark
from experiments.problems.referee import Referee, Verdict, confirmed_optimum
from experiments.solvers import mosek as adapter
from experiments.solvers.base import Context, Outcome, Run, Solver, Stop, Task
from experiments.solvers.casadi import Casadi
from experiments.solvers.certified import Leaf
from experiments.solvers.clarabel import Clarabel
from experiments.solvers.ipopt import Ipopt


def test_the_referee_rejects_an_infeasible_point_with_a_good_objective():
    benchmark = EntropyBenchmark()
    instance = benchmark.instance("100x1", 0, 0, "test")
    referee = Referee(benchmark, instance, confirmed_optimum(benchmark, instance))
    verdict = referee.judge({"x": np.full(100, 0.01)})
    assert verdict.gap_pct < 1
    assert verdict.status(1) == "violation"


def test_an_ellipsoid_that_is_too_small_is_judged_after_its_repair():
    benchmark, instance = MveeBenchmark(), {"points": np.eye(3), "center": np.zeros(3)}
    point = {"shape": np.diag([2.0, 1, 1]), "center": np.zeros(3)}
    assert Referee(benchmark, instance, 0.0).judge(point) == pytest.approx((300, 0))


def test_an_optimum_that_no_second_method_confirms_is_refused(monkeypatch):
    benchmark = MveeBenchmark()
    monkeypatch.setattr(benchmark, "second_opinion", lambda _: 0.0)
    with pytest.raises(RuntimeError, match="disagree"):
        confirmed_optimum(benchmark, benchmark.instance(9, 0, 0, "test"))


def test_a_cloud_on_which_clarabel_breaks_down_still_gets_its_optimum(monkeypatch):
    benchmark = MveeBenchmark()
    monkeypatch.setattr(Benchmark, "optimum", lambda *_: np.inf)
    instance = {"points": 2 * np.eye(3), "center": np.zeros(3)}
    assert confirmed_optimum(benchmark, instance) == pytest.approx(3 * np.log(4))


def test_calibration_passes_over_an_instance_with_no_reference(monkeypatch, tmp_path):
    benchmark, refused = MveeBenchmark(), [True]
    confirm = benchmark.second_opinion
    monkeypatch.setattr(
        benchmark,
        "second_opinion",
        lambda one: np.nan if refused and refused.pop() else confirm(one),
    )
    config = {"_target_": "experiments.solvers.clarabel.Clarabel", "settings": {}}
    budget = Budget(1, 1, 1, 9, calibration_instances=2, plateau_instances=0, closed_loop_runs=0)
    settings = Settings("mvee", {}, [9], [1], {"c": config}, [], 1, 0, None, 1.6, {}, budget, None)
    bench = Bench(settings, benchmark, {"m=9": 9}, {"m=9": {}}, tmp_path)
    assert 1e-6 < bench.tolerances(Entrant("m=9", "c"))[1] <= 1
    assert not refused


def test_an_optimum_that_is_too_inexact_for_one_gap_still_judges_the_others(monkeypatch, tmp_path):
    benchmark = MveeBenchmark()
    monkeypatch.setattr(
        benchmark, "second_opinion", lambda one: benchmark.optimum(one) * (1 + 1e-7)
    )
    budget = Budget(1, 1, 1, 9, calibration_instances=2, plateau_instances=0, closed_loop_runs=0)
    settings = Settings("mvee", {}, [9], [1, 1e-5], {}, [], 1, 0, None, 1.6, {}, budget, None)
    for _ in "found", "stored":
        bench = Bench(settings, benchmark, {"m=9": 9}, {"m=9": {}}, tmp_path)
        assert bench.reference("m=9", 0)[0] == [1e-5]


def test_no_microgrid_day_is_both_trained_and_tested_on():
    test, training = ({day.tobytes() for day in days(split)} for split in ("test", "training"))
    assert (len(days("test")), len(days("training"))) == (255, 111)
    assert not test & training


@given(st.integers(1, 300), st.integers(1, 300))
def test_the_search_finds_the_smallest_cap_from_any_guess(needed, guess):
    found = smallest_cap(lambda cap: cap >= needed, guess, 200)
    assert min(needed, 200) <= found <= min(needed + needed // 31, 200)


def test_calibration_goes_one_step_below_the_loosest_tolerance_that_serves():
    class Fake:
        def __init__(self, factor):
            self.succeeds = lambda stop: stop.tolerance <= factor * stop.gap_pct

    three = [Fake(0.5), Fake(0.02), Fake(0.2)]
    assert calibrate(three, [1, 0.1], 1.0, 20) == {1: 3.2e-3, 0.1: 3.2e-4}
    assert calibrate([Fake(0.5)] * 19 + [Fake(1e-5)], [1], 1.0, 20) == {1: 0.1}
    hard = [Fake(1e-5), *[Fake(0.5)] * 9, Fake(0.02), *[Fake(0.5)] * 9]
    assert calibrate(hard, [1], 1.0, 20) == calibrate(hard[::-1], [1], 1.0, 20) == {1: 3.2e-3}


def test_the_papers_tuning_takes_the_loosest_tolerance_that_passes_everywhere_even_in_a_dip():
    def passing(*dips):
        return mock.Mock(succeeds_once=lambda stop: stop.tolerance in dips or stop.tolerance < 2e-5)

    assert tune([passing(0.1, 0.01), passing(0.01)], [1], 1.0) == {1: 0.01}
    assert tune([passing(0.1), passing(0.01)], [1], 1.0) == {1: 1e-5}


def test_a_peer_falls_back_to_its_defaults_where_our_settings_fail(run, tmp_path):
    broken = "+solver.clarabel_kept.settings.max_step_fraction=0.001"
    words = "sizes=[portfolio_1]", "solvers=[clarabel_kept,qoco]", "gaps=[1]", "instances=2"
    run("+exp=classes", *words, broken)
    stored = store.load_run(tmp_path / "outputs/classes")
    assert list(stored.rows.status) == ["ok"] * 4
    assert stored.manifest["prepared"] == {
        "portfolio factors=1": {"clarabel_kept": {"settings": "its defaults"}}
    }


@pytest.mark.parametrize(
    ("benchmark", "size"), [(EntropyBenchmark(), "9x2"), (MicrogridBenchmark(), 4)]
)
def test_ipopts_derivatives_match_finite_differences(benchmark, size):
    nlp = benchmark.nlp(benchmark.instance(size, 0, 0, "test"))
    f, x, weights = nlp.callbacks, nlp.start + 0.3, np.cos(np.arange(len(nlp.row_bounds[0])))

    def jacobian(x):
        dense = np.zeros((len(weights), len(x)))
        dense[f.jacobianstructure()] = f.jacobian(x)
        return dense

    def slopes(function):
        return np.transpose(
            [(function(x + h) - function(x - h)) / 2e-5 for h in 1e-5 * np.eye(len(x))]
        )

    hessian = np.zeros((len(x), len(x)))
    hessian[f.hessianstructure()] = f.hessian(x, weights, 2.0)
    np.testing.assert_allclose(f.gradient(x), slopes(f.objective), atol=1e-6)
    np.testing.assert_allclose(jacobian(x), slopes(f.constraints), atol=1e-6)
    np.testing.assert_allclose(
        hessian, slopes(lambda x: 2 * f.gradient(x) + weights @ jacobian(x)), atol=1e-6
    )


def solve_as_read_back(task, mosek):
    """Solve a Mosek task by CVXPY, from Mosek's own definitions of its cones."""
    import cvxpy as cp
    from scipy import sparse

    x = cp.Variable(task.getnumvar())
    keys, _, upper = task.getconboundslice(0, task.getnumcon())
    rows, columns, values = task.getatrip()
    linear = sparse.csr_array((values, (rows, columns)), (len(keys), x.size)) @ x - np.array(upper)
    fixed = np.array([key == mosek.boundkey.fx for key in keys])
    constraints = [linear <= 0] + ([linear[fixed] == 0] if fixed.any() else [])
    rows, columns, values = task.getafeftrip()
    affine = sparse.csr_array((values, (rows, columns)), (task.getnumafe(), x.size)) @ x
    affine += np.array(task.getafegslice(0, task.getnumafe()))
    for index in range(task.getnumacc()):
        y, kind = affine[task.getaccafeidxlist(index)], task.getdomaintype(task.getaccdomain(index))
        if kind == mosek.domaintype.quadratic_cone:
            constraints.append(cp.norm(y[1:]) <= y[0])
        elif kind == mosek.domaintype.primal_exp_cone:  # y0 >= y1 exp(y2 / y1)
            constraints.append(cp.ExpCone(y[2], y[1], y[0]))
        else:  # the lower triangle by columns, with off-diagonals times sqrt 2
            side = int(np.sqrt(2 * y.size))
            matrix, (j, i) = cp.Variable((side, side), PSD=True), np.triu_indices(side)
            constraints.append(cp.multiply(matrix[i, j], np.where(i == j, 1, np.sqrt(2))) == y)
    cp.Problem(cp.Minimize(np.array(task.getc()) @ x), constraints).solve(cp.CLARABEL)
    return x.value


@pytest.mark.parametrize(
    ("benchmark", "size"),
    [(EntropyBenchmark(), "20x2"), (MveeBenchmark(), 12), (MicrogridBenchmark(), 6)],
)
def test_the_mosek_task_is_the_same_problem_and_its_solution_is_read(mosek, benchmark, size):
    instance = benchmark.instance(size, 0, 0, "test")
    conic = benchmark.conic(instance)
    with adapter.build_task(adapter.rearrange(conic), Stop(1, 7, 1e-3)) as task:
        assert task.getintparam(mosek.iparam.intpnt_max_iterations) == 7
        assert task.getdouparam(mosek.dparam.intpnt_co_tol_rel_gap) == 1e-3
        task.putxx(mosek.soltype.itr, solve_as_read_back(task, mosek))
        point = adapter.read_solution(task, conic).point
    assert (
        Referee(benchmark, instance, benchmark.optimum(instance)).judge(point).status(1e-3) == "ok"
    )


def test_only_moseks_optimiser_is_timed_and_each_timing_has_a_new_task(mosek, monkeypatch):
    benchmark, built = MveeBenchmark(), []
    monkeypatch.setattr(adapter, "build_task", lambda *_: built.append(mock.Mock()) or built[-1])
    task = Task(benchmark, benchmark.instance(9, 0, 0, "test"))
    run = adapter.Mosek(Context(benchmark, 9)).prepare(task, Stop(1.0))
    for count in 1, 2:
        run.before()
        run.solve()
        assert [one.method_calls for one in built] == [[mock.call.optimize()]] * count


def test_a_plain_cvxpy_solve_works_in_this_environment(python):
    python("-c", "import cvxpy as cp; cp.Problem(cp.Minimize(cp.norm(cp.Variable(2) - 1))).solve()")


def test_mosek_without_a_licence_says_how_to_get_one(mosek):
    if not (reason := adapter.Mosek(Context(MveeBenchmark(), 9)).unavailable()):
        pytest.skip("Mosek has a licence here")
    assert "no Mosek licence" in reason


def test_a_week_in_closed_loop_costs_what_the_exact_controller_does():
    week = closed_loop.microgrid_week()
    assert week["steps"] == 672
    assert week["leaf"]["cost"] == pytest.approx(week["exact"]["cost"], rel=5e-3)


def test_another_mosek_error_keeps_its_own_message(mosek, monkeypatch):
    def fail():
        raise mosek.Error(mosek.rescode.err_space, "Out of space")

    monkeypatch.setattr(mosek, "Task", fail)
    reason = adapter.Mosek(Context(MveeBenchmark(), 9)).unavailable()
    assert "Out of space" in reason and "licence" not in reason


def test_a_generalised_power_cone_is_refused_and_not_dropped():
    import cvxpy as cp

    x, top = cp.Variable(3), cp.Variable()
    cone = cp.PowConeND(x, top, np.array([0.2, 0.3, 0.5]))
    conic = from_cvxpy(cp.Problem(cp.Maximize(top), [cone, cp.sum(x) <= 1]), [x], dict)
    for convert in (Conic.scs_arguments, adapter.rearrange):
        with pytest.raises(ValueError, match="generalised power cones"):
            convert(conic)


@pytest.mark.parametrize(
    ("benchmark", "size"), [(EntropyBenchmark(), "30x2"), (MicrogridBenchmark(), 12)]
)
def test_the_casadi_adapter_solves_with_its_ipopt(benchmark, size):
    instance = benchmark.instance(size, 0, 0, "test")
    referee = Referee(benchmark, instance, confirmed_optimum(benchmark, instance))
    context = Context(benchmark, size)
    for solver in Casadi(context, "ipopt", {"print_level": 0}), Ipopt(context, {}, casadi=True):
        trial = Trial(solver, Task(benchmark, instance), referee)
        assert trial.succeeds(Stop(1e-3, tolerance=1e-8))
        assert trial.measure(Stop(1, iterations=2)).outcome.iterations == 2
    assert "cannot load" in Casadi(context, "no_such_plugin", {}).unavailable()


def test_the_oracle_finds_a_first_pass_that_does_not_last():
    class Flickering(Solver):
        def prepare(self, task, stop):
            return Run(lambda: stop.iterations, lambda cap: Outcome(cap, cap))

    class Judge:
        def judge(self, cap, *_):
            return Verdict(0.0 if cap == 7 or cap >= 40 else 9.0, 0.0)

    assert Trial(Flickering(None), None, Judge()).first_caps({Stop(1.0): 50})[Stop(1.0)] == 7


def test_the_bound_for_a_large_cloud_agrees_with_the_specialist():
    benchmark = MveeBenchmark()
    instance = benchmark.instance("2500x9", 0, 0, "test")
    assert (
        0
        < confirmed_optimum(benchmark, instance) - benchmark.second_opinion(instance) + 1e-12
        < 1e-6
    )


def test_an_idle_battery_is_the_optimum_of_a_dark_day():
    benchmark, dark = MicrogridBenchmark(), {"load_kw": np.full(8, 30.0), "pv_kw": np.zeros(8)}
    cost = benchmark.score(dark, benchmark.first_guess(dark, 1))[0]
    assert cost == pytest.approx(benchmark.optimum(dark))


@pytest.mark.parametrize(("usual_ms", "stored_ms"), [(0.02, 0.02), (0, 0.02), (7, 8.17)])
def test_a_time_far_out_of_line_with_its_cell_is_measured_again(monkeypatch, usual_ms, stored_ms):
    class Idle(Solver):
        def prepare(self, task, stop):
            return Run(None, lambda _: Outcome({}, 1))

    times, judge = iter([8.17, 0.02, 0.03, 0.02]), mock.Mock()
    monkeypatch.setattr(protocols, "_clock", lambda run: (None, next(times)))
    trial = Trial(Idle(None), Task(MveeBenchmark(), {}), judge)
    assert trial.measure(Stop(1.0), usual_ms).time_ms == stored_ms


def test_each_timed_solve_of_a_kept_solver_follows_other_values(monkeypatch):
    benchmark, seen = MpcBenchmark(), []
    context = Context(benchmark, "quadcopter")
    task = Task(benchmark, benchmark.instance("quadcopter", 0, 0, "test"))
    monkeypatch.setattr(leaf.Solver, "solve", lambda s, *_, **k: seen.append(s.problem.values()))
    monkeypatch.setattr(Clarabel, "step", lambda _, solver, changed: seen.append(changed["b"]))
    for solver in Leaf(context, learned=False), Clarabel(context, {}, kept=True):
        run = solver.prepare(task, Stop(1.0))
        for _ in range(3):
            run.before()
            run.solve()
    assert len(seen) == 11
    assert not any(np.array_equal(*pair) for pair in itertools.pairwise(seen))
