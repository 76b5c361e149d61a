"""Costs of very many terms: the exact pass, the quadratic and the net."""

import dataclasses

import cvxpy as cp
import numpy as np
import pytest

import leaf
from experiments.problems.referee import confirmed_optimum
from experiments.problems.scenarios import ScenarioBenchmark
from leaf.general.compiler.layout import lay_out
from leaf.general.splitting.fitting import true_cost
from leaf.problems import BlockProblem, CvxpyProblem, LinearMpc

BENCHMARK, SIZE = ScenarioBenchmark(), "masses6x300"
SYSTEM = BENCHMARK.system(SIZE)


@pytest.fixture(scope="module")
def model():
    return leaf.train(BENCHMARK.training_problems(SIZE)[:15], samples=600, width=12, progress=False)


def assert_proved(solver, index, gap_pct=0.1, prox="auto"):
    instance = BENCHMARK.instance(SIZE, index, 0, "calibration")
    solver.update(x0=instance["x0"])
    result, best = (
        solver.solve(gap_pct, prove=True, prox=prox),
        confirmed_optimum(BENCHMARK, instance),
    )
    objective, violation = BENCHMARK.score(instance, result.solution)
    assert (result.status, result.objective) == ("solved", pytest.approx(objective, rel=1e-9))
    assert result.bound <= best and objective <= best * (1 + gap_pct / 100) and violation < 1e-7
    return result


def solver_with(model):
    return leaf.Solver(SYSTEM.leaf_problem({"x0": np.ones(4)}), model)


@pytest.mark.parametrize(
    "term",
    [
        lambda y: cp.sum(cp.huber(y, 0.4) + cp.pos(y) + cp.abs(y) ** 3 + cp.square(y)),
        lambda y: cp.sum(cp.norm(y, axis=1) + cp.max(y, axis=1) + cp.norm_inf(y, axis=1)),
        lambda y: cp.sum(cp.log_sum_exp(y, axis=1)) + cp.sum(cp.exp(y) + cp.logistic(y)),
    ],
)
def test_the_exact_pass_gives_cvxpys_value_and_slope(term):
    rng = np.random.default_rng(0)
    rows, offsets, point = rng.normal(size=(450, 3)), rng.normal(size=450), rng.normal(size=3) / 2

    def cost(z):
        return term(cp.reshape(rows @ z + offsets, (150, 3), order="C")) / 150

    problem = BlockProblem([(cost, 3)], np.ones((1, 3)), [1])
    heavy = lay_out(problem.source.traced_at(problem.values())).program.heavy
    (value,), (slope,) = true_cost(heavy, 0, point[None])
    sides = [[cost(cp.Constant(point + s * h)).value for h in 1e-7 * np.eye(3)] for s in (1, -1)]
    assert value == pytest.approx(cost(cp.Constant(point)).value, rel=1e-12)
    assert slope == pytest.approx(np.subtract(*sides) / 2e-7, rel=1e-5)


@pytest.mark.parametrize(
    ("prox", "used"), [("auto", "learned"), ("exact", "quadratic"), ("split", "exact")]
)
def test_each_method_proves_unseen_states(model, prox, used):
    solver = solver_with(model)
    assert {assert_proved(solver, index, prox=prox).prox for index in range(4)} == {used}


def test_the_reference_agrees_with_clarabel_on_the_whole_problem():
    instance = BENCHMARK.instance("site6x250", 0, 0, "calibration")
    form = BENCHMARK.system("site6x250").formulate()
    assert confirmed_optimum(BENCHMARK, instance) == pytest.approx(
        form.at(instance).solve(cp.CLARABEL)
    )


def test_the_model_has_its_proof_and_survives_a_round_trip(model, tmp_path):
    model.save(tmp_path / "m.json")
    loaded = leaf.load_model(tmp_path / "m.json")
    assert loaded.report["needed"] and max(loaded.lipschitz.values()) <= loaded.rho
    assert assert_proved(solver_with(loaded), 0).prox == "learned"


def test_a_stored_model_of_a_heavy_cost_still_serves(samples):
    stored = leaf.load_model(samples / "model-v1-general.json")
    assert assert_proved(solver_with(stored), 0).prox == "learned"


@pytest.mark.parametrize("shift", [0.5, -30.0, 1e30])
def test_a_bad_net_costs_passes_but_not_truth(model, shift):
    nets = {
        name: dataclasses.replace(net, output=0.01 * net.output, linear=net.linear + shift)
        for name, net in model.networks.items()
    }
    assert not assert_proved(solver_with(dataclasses.replace(model, networks=nets)), 1).polished


def test_scenarios_may_change_under_one_model(model):
    H, h = cp.Parameter((300, 4), name="H"), cp.Parameter(300, name="h")
    x, u, rng = cp.Variable((9, 4)), cp.Variable((8, 2)), np.random.default_rng(1)
    cost = sum(
        (cp.sum(cp.huber(H @ x[k] - h)) + cp.sum(cp.pos(SYSTEM.G[:, :4] @ x[k] - SYSTEM.g))) / 300
        for k in range(1, 9)
    )
    rules = [x[0] == 1, x[1:] == x[:-1] @ SYSTEM.A.T + u @ SYSTEM.B.T, cp.abs(u) <= 0.5]
    problem = cp.Problem(cp.Minimize(cost + 0.2 * cp.norm1(u)), rules)
    H.value, h.value = SYSTEM.H[:, :4], SYSTEM.h
    solver = leaf.Solver(CvxpyProblem(problem), model)
    for width, middle in (1, 0), (1.3, 0.4):
        H.value, h.value = width * rng.normal(size=(300, 4)), rng.normal(middle, 0.3, 300)
        result, best = solver.solve(0.1, prove=True), problem.solve(cp.CLARABEL, ignore_dpp=True)
        assert (result.status, result.prox) == ("solved", "learned")
        assert result.bound <= best <= result.objective * (1 + 1e-7)


def test_a_model_for_another_heavy_block_is_refused(model):
    other = BENCHMARK.system("masses9x300").leaf_problem({"x0": np.ones(6)})
    with pytest.raises(ValueError, match="another cost"):
        leaf.solve(other, model=model)


def test_a_strongly_convex_cost_gives_the_net_its_quadratic_term():
    centres = np.linspace(-1, 1, 200)

    def cost(x, u):
        return (cp.sum(cp.abs(x[0] - centres)) + cp.sum(cp.square(x[0] - centres))) / 200

    examples = [LinearMpc([[1]], [[1]], [x0], 5, cost, u_bounds=(-0.3, 0.3)) for x0 in (-1, 1)]
    trained = leaf.train(examples, samples=200, width=4, progress=False)
    (frame,), (net,) = trained.cost["heavy"], trained.networks.values()
    modulus = 2 * frame["unit"][0] ** 2
    assert net.quadratic == pytest.approx(modulus * trained.rho / (modulus + trained.rho))


def test_a_light_cost_gets_a_model_that_says_it_is_not_needed(capsys):
    examples = [LinearMpc([[1]], [[1]], [x0], 5, lambda x, u: cp.norm(x) + u**2) for x0 in (-1, 2)]
    trained = leaf.train(examples, samples=100, width=4)
    assert "not needed" in capsys.readouterr().err and not trained.report["needed"]
    assert leaf.solve(examples[0], model=trained).prox == "exact"


@pytest.mark.parametrize("split", [False, True])
def test_the_papers_loops_come_near_with_no_correction(model, split):
    instance = BENCHMARK.instance(SIZE, 2, 0, "calibration")
    plan, _ = leaf.PaperAdmm(model, split=split).run(BENCHMARK.leaf_problem(instance), 200)
    assert BENCHMARK.repaired_objective(instance, plan) <= 1.01 * BENCHMARK.optimum(instance)
