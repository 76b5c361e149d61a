"""Learned penalties and starts: they save iterations, and never decide an answer."""

import dataclasses
import json
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import leaf
from leaf.envelope.guide import Guide, Settings, StartNet, Structure
from leaf.general.learning.start_net import imbalance
from leaf.general.learning.trials import Labels
from leaf.problems import CvxpyProblem, LinearMpc

SAMPLE = Path(__file__).parents[1] / "samples/model-v2-guide.json"
A, B = np.array([[1, 0.2], [0, 1]]), np.array([[0.02], [0.2]])
STATES = np.random.default_rng(0).uniform(-2, 2, (420, 2))


def stage(x, u, effort=cp.sum_squares):
    return 30 * cp.sum_squares(cp.pos(cp.abs(x) - 1)) + cp.sum_squares(x) + 0.1 * effort(u)


def cart(steps=12, effort=cp.sum_squares, x0=None):
    x, u = cp.Variable((steps + 1, 2), name="x"), cp.Variable((steps, 1), name="u")
    start = cp.Parameter(2, name="x0", value=STATES[0]) if x0 is None else x0
    rules = [x[0] == start, x[1:] == x[:-1] @ A.T + u @ B.T, cp.abs(u) <= 1]
    return cp.Problem(cp.Minimize(stage(x, u, effort)), rules)


def trained(count):
    problem = CvxpyProblem(cart())
    return leaf.train([problem.replace(x0=x) for x in STATES[20:][:count]], progress=False)


@pytest.fixture(scope="module")
def model():
    return trained(400)


def cold_results(model, states=STATES[:20]):
    solver, results = leaf.Solver(CvxpyProblem(cart()), model), []
    for x in states:
        solver.reset()
        solver.update(x0=x)
        results.append(solver.solve(prove=True))
    return results


def iterations(model):
    return sum(result.iterations for result in cold_results(model))


def assert_same_optima(model, states):
    for ours, plain in zip(cold_results(model, states), cold_results(None, states), strict=True):
        assert ours.status == "solved" and ours.prox == "exact"
        assert ours.bound <= plain.objective and plain.bound <= ours.objective


def test_a_few_examples_give_penalties_and_many_a_net_as_well(model):
    few = trained(20)
    assert few.report["kept"] == ["penalties"] and few.guide.net is None
    assert "net's start" in model.report["kept"] and model.report["gain"] > few.report["gain"] > 1
    assert model.report["repaid_after_solves"] > 0 and model.report["needed"]
    assert iterations(model) < iterations(few) < iterations(None)
    assert_same_optima(model, STATES[:20])


def test_a_penalty_is_suited_to_the_nets_error_in_the_multiplier_over_that_in_the_value():
    silent = StartNet(*(np.zeros(shape, "f4") for shape in [(2, 1), (2, 1), (2, 6)]))
    spreads, doubled = np.array([1.0, 0.0]), np.full(3, np.log(2))
    guide = Guide(Structure(3, 1, ""), 0 * spreads, spreads, 1, doubled, Settings(), False)
    points, multipliers = np.array([[[1, 3, 4]], [[8, 5, 0]]])  # the last two rows are one atom
    labels = Labels(np.ones((1, 2)), points, multipliers, None)
    shifts = imbalance(dataclasses.replace(guide, net=silent), labels, np.ones(3), [0, 1, 1])
    assert 2 * np.exp(shifts) == pytest.approx([8, 1, 1], rel=0.02)


def test_the_same_examples_give_the_same_guide_and_it_survives_a_file(model, tmp_path):
    model.save(tmp_path / "cart.json")
    assert json.loads((tmp_path / "cart.json").read_text())["version"] == 3
    for twin in trained(400), leaf.load_model(tmp_path / "cart.json"):
        assert twin.guide.to_json() == model.guide.to_json()


def test_a_stored_guide_still_serves_its_problem():
    assert iterations(leaf.load_model(SAMPLE)) < 0.7 * iterations(None)


def test_far_from_the_examples_a_model_costs_no_answer(model):
    assert_same_optima(model, [1e4 * STATES[0], 1e-6 * STATES[1], np.zeros(2), 30 * STATES[2]])


@pytest.mark.parametrize("size", [1.0, 1e4, 1e38])
def test_a_guide_of_noise_costs_no_answer(model, size):
    rng, guide = np.random.default_rng(0), model.guide
    rows = len(guide.log_factors)
    last = size * rng.uniform(-1, 1, (len(guide.net.last), 3 * rows))
    net = dataclasses.replace(guide.net, last=last.astype(np.float32))
    noisy = dataclasses.replace(guide, net=net, log_factors=size * rng.normal(size=rows))
    assert_same_optima(dataclasses.replace(model, guide=noisy), STATES[:5])


def test_a_closed_loop_keeps_its_warm_start_and_a_jump_takes_the_guides(model):
    """The count moves by a tenth with the rounding in training. Cold starts add over a third."""

    def steps(model, is_warm=True):
        solver, count = leaf.Solver(CvxpyProblem(cart()), model), 0
        for x in STATES[:20]:
            for step in range(25):
                if step == 0 or not is_warm:
                    solver.reset()
                solver.update(x0=x)
                result = solver.solve()
                x = result.solution.x[1]
                count += result.iterations if step else 0
        solver.update(x0=np.array([-1.9, -1.5]))
        return count, solver.solve().iterations

    (guided, after_jump), (plain, _), (cold, _) = steps(model), steps(None), steps(model, False)
    assert guided <= 1.2 * plain < cold
    assert after_jump == cold_results(model, [np.array([-1.9, -1.5])])[0].iterations


def test_a_model_serves_problem_solve_and_not_an_exact_prox(model):
    leaf.register_cvxpy()
    (problem := cart()).solve(solver="LEAF", model=model, gap_pct=0.1)
    assert problem.solver_stats.num_iters == cold_results(model)[0].iterations
    unguided = leaf.solve(CvxpyProblem(cart()), model=model, prox="exact")
    assert unguided.iterations == cold_results(None)[0].iterations


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (lambda: cart(steps=13), "variables had 38 entries, and these have 41"),
        (lambda: cart(x0=np.ones(2)), "Parameters had 2 entries, and these have 0"),
        (lambda: cart(effort=cp.norm1), "atoms or constraints differed"),
    ],
)
def test_another_structure_is_refused_with_the_cause(model, other, cause):
    with pytest.raises(ValueError, match=cause):
        leaf.solve(CvxpyProblem(other()), model=model)


def test_problems_that_were_built_apart_give_penalties():
    apart = leaf.train([CvxpyProblem(cart(x0=x)) for x in STATES[:24]], progress=False)
    problems = [CvxpyProblem(cart(x0=x)) for x in STATES[24:32]]
    counts = [sum(leaf.solve(p, model=m).iterations for p in problems) for m in (apart, None)]
    assert apart.report["kept"] == ["penalties"] and counts[0] < counts[1]


def test_a_controllers_model_serves_another_horizon_without_its_guide():
    mpc = LinearMpc(A, B, STATES[0], 12, stage, u_bounds=(-1, 1))
    own = leaf.train([mpc.replace(x0=x) for x in STATES[:30]], samples=50, progress=False)
    with pytest.warns(UserWarning, match="another structure.*not used"):
        result = leaf.solve(mpc.replace(horizon=20), model=own)
    assert result.iterations == leaf.solve(mpc.replace(horizon=20)).iterations


def test_too_few_examples_teach_nothing_and_say_so():
    report = trained(3).report
    assert not report["needed"] and "at least 5 examples" in report["message"]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda guide: guide["log_factors"].pop(), "does not fit"),
        (lambda guide: guide["spreads"].pop(), "do not fit"),
        (lambda guide: guide["net"]["layers"][1].update(rows=3), "not a usable model"),
        (lambda guide: guide["net"]["layers"][0].update(float32="?"), "not a usable model"),
        (lambda guide: guide["settings"].update(relaxation=-1), "relaxation must be"),
        (lambda guide: guide.pop("reach"), "'reach' is missing"),
    ],
)
def test_a_damaged_guide_is_refused(damage, cause, tmp_path):
    document = json.loads(SAMPLE.read_text())
    damage(document["guide"])
    (tmp_path / "model.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=cause):
        leaf.load_model(tmp_path / "model.json")
