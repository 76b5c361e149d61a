"""The paper's method by itself: a cost and a net of one's own, and nothing added."""

import copy
import itertools
import json
import pickle

import cvxpy as cp
import numba
import numpy as np
import pytest
import torch
from scipy import sparse
from scipy.special import expit, lambertw

import leaf
from leaf.framework import affine
from leaf.framework.cost import proxes
from leaf.problems import PaperProblem, Semidefinite

RNG = np.random.default_rng(0)
A = RNG.normal(size=(4, 14))
B = A @ RNG.uniform(-0.5, 0.5, 14)
RHO, GAMMA = 2.0, 1.6
QUICK = {"rho": RHO, "samples": 200, "progress": False}


def logistic(z):
    return (np.logaddexp(0, z) - 0.3 * z).sum(axis=1)


def logistic_slope(z):
    return expit(z) - 0.3


def shrink(q, rho):
    return np.sign(q) * np.maximum(np.abs(q) - 1 / rho, 0)


def one_norm(z):
    return np.abs(z).sum(axis=1)


SMOOTH, KINKED = leaf.Cost(logistic, logistic_slope), leaf.Cost(one_norm, prox=shrink)
COMPILED = leaf.Cost(one_norm, prox=numba.njit(shrink))


def problem_of(cost, rows=A, **sets):
    """The blocks with a cost are variables 0 to 5 and 8 to 13."""
    blocks = [(cost, 2)] * 3 + [(None, 2)] + [(cost, 2)] * 3
    return PaperProblem(blocks, rows, B, **(sets or {"bounds": (-0.6, 0.7)}))


COSTED = np.r_[0:6, 8:14]


@pytest.fixture(scope="module")
def model():
    return leaf.train([problem_of(SMOOTH)], width=5, **QUICK)


def papers_iterates(prox, split, rho_v):
    """Equations (4) and (13) of the paper, with its own multipliers."""
    w, v, alpha, beta = np.zeros((4, 14))
    kkt = np.block([[np.eye(14), A.T], [A, np.zeros((4, 4))]])
    point, nearest = cp.Parameter(14), cp.Variable(14)
    rules = [A @ nearest == B, nearest >= -0.6, nearest <= 0.7]
    projection = cp.Problem(cp.Minimize(cp.sum_squares(nearest - point)), rules)
    while True:
        z = w + alpha / RHO
        z[COSTED] = prox(z[COSTED].reshape(-1, 2)).ravel()
        z = GAMMA * z + (1 - GAMMA) * w
        if split:
            w = np.clip((RHO * z - alpha + rho_v * v - beta) / (RHO + rho_v), -0.6, 0.7)
            v = np.linalg.solve(kkt, np.append(w + beta / rho_v, B))[:14]
            beta = beta + rho_v * (w - v)
        else:
            point.value = z - alpha / RHO
            projection.solve(cp.OSQP, eps_abs=1e-11, eps_rel=1e-11, max_iter=10**5)
            w = v = nearest.value
        alpha = alpha + RHO * (w - z)
        yield w, v


@pytest.mark.parametrize("rows", [A, sparse.csr_array(A)], ids=["dense", "sparse"])
@pytest.mark.parametrize(("split", "ratio"), [(True, 1), (True, 3), (False, 1)])
@pytest.mark.parametrize("step", ["python", "numba", "net", "net in torch"])
def test_both_loops_follow_the_papers_equations(model, rows, split, ratio, step):
    is_learned = step.startswith("net")
    cost = SMOOTH if is_learned else COMPILED if step == "numba" else KINKED
    options = {"split": split, "rho": RHO, "rho_ratio": ratio, "interpreted": "torch" in step}
    loop = leaf.PaperAdmm(model if is_learned else None, **options)

    def prox(q):
        return q - model.envelope("cost 1", q)[1] / RHO if is_learned else shrink(q, RHO)

    pairs = zip(loop.iterates(problem_of(cost, rows)), papers_iterates(prox, split, ratio * RHO))  # noqa: B905
    for ours, (w, v) in itertools.islice(pairs, 15):
        np.testing.assert_allclose([ours.w, ours.z], [w, v], 0, 1e-10 if split else 1e-5)
    last, steps = loop.run(problem_of(cost, rows), 15)
    assert steps == 15 and (last.z == ours.z).all()
    assert (loop.python_s > 0) == (step in ("python", "net in torch"))


@pytest.mark.parametrize("split", [False, True])
def test_the_exact_and_the_learned_loop_reach_the_optimum(model, split):
    z = cp.Variable(14)
    cost = cp.sum(cp.logistic(z[COSTED]) - 0.3 * z[COSTED])
    best = cp.Problem(cp.Minimize(cost), [A @ z == B, z >= -0.6, z <= 0.7]).solve(cp.CLARABEL)
    for net, error in (None, 1e-7), (model, 1e-4):
        loop = leaf.PaperAdmm(net, split=split, rho=RHO)
        found, steps = loop.run(problem_of(SMOOTH), 5000, tolerance=1e-7)
        assert steps < 5000 and A @ found.z == pytest.approx(B, abs=1e-5)
        assert logistic(found.z[None, COSTED])[0] == pytest.approx(best, rel=10 * error)


def test_a_saved_model_never_calls_the_cost_and_serves_any_number_of_blocks(model, tmp_path):
    calls = []
    counted = leaf.Cost(lambda z: calls.append(1) or logistic(z), lambda z: 1 / 0)
    longer = PaperProblem([(counted, 2)] * 50, np.ones((1, 100)), [10])
    model.save(tmp_path / "model.json")
    calls.clear()
    found = leaf.PaperAdmm(leaf.load_model(tmp_path / "model.json")).run(longer, 500)[0]
    assert not calls and found.z == pytest.approx(0.1, abs=5e-3)


@pytest.mark.parametrize("other", [problem_of(KINKED), PaperProblem([(SMOOTH, 14)], A, B)])
def test_a_model_of_another_cost_is_refused(model, other):
    with pytest.raises(ValueError, match="trained for another cost"):
        leaf.PaperAdmm(model).run(other, 1)


def test_solve_says_why_it_takes_no_paper_problem():
    with pytest.raises(ValueError, match=r"dual bound.*PaperAdmm"):
        leaf.solve(problem_of(SMOOTH))


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_dependent_rows_are_fine_unless_they_disagree(form):
    mix = np.vstack([np.eye(4), [[1, 1, 0, 0], [0, 0, 0, 0], [0, 0, 1e6, 0]]])
    loop, plain = leaf.PaperAdmm(), problem_of(COMPILED)
    repeated = plain.replace(A=form(mix @ A), b=mix @ B)
    assert loop.run(repeated, 20)[0].z == pytest.approx(loop.run(plain, 20)[0].z, abs=1e-9)
    for row in 4, 5:
        with pytest.raises(ValueError, match="no solution"):
            loop.run(repeated.replace(b=mix @ B + 1e-3 * (np.arange(7) == row)), 1)


def test_the_factor_is_kept_just_while_a_is_unchanged(monkeypatch):
    made, factorise = [], affine.factorise
    monkeypatch.setattr(affine, "factorise", lambda rows: made.append(1) or factorise(rows))
    loop, other = leaf.PaperAdmm(), A + np.eye(4, 14, 13)[::-1]
    for rows, count in (A, 1), (A.copy(), 1), (other, 2), (sparse.csr_array(A), 3):
        assert rows @ loop.run(problem_of(KINKED, rows), 3)[0].z == pytest.approx(B)
        assert len(made) == count


def test_a_sparse_factor_grows_with_the_blocks_even_with_a_long_row_and_column():
    sizes = []
    for count in 400, 4000:
        chain = sparse.eye_array(count) - 0.9 * sparse.eye_array(count, k=-1)
        rows = sparse.block_array([[chain, np.ones((count, 1))], [np.ones((1, count)), None]])
        rows = sparse.hstack([sparse.eye_array(count + 1, count), rows]).tocsr()
        right = np.cos(np.arange(count + 1))
        problem = PaperProblem([(COMPILED, 1)] * count + [(None, count + 1)], rows, right)
        first = leaf.PaperAdmm().run(problem, 1)[0].z  # the projection of zero
        kkt = sparse.block_array([[sparse.eye_array(problem.size), rows.T], [rows, None]]).tocsc()
        if count == 400:
            least = sparse.linalg.spsolve(kkt, np.append(0 * first, right))[: problem.size]
            assert first == pytest.approx(least, abs=1e-10)
        assert rows @ first == pytest.approx(right, abs=1e-8)
        sizes.append(len(affine.factorise(problem.A).sparse.forward.values))
    assert sizes[1] < 12 * sizes[0]


def onto_ball(z):
    return z / max(1.0, np.sqrt((z**2).sum()) / 0.8)


@pytest.mark.parametrize("project", [onto_ball, numba.njit(onto_ball)], ids=["python", "numba"])
@pytest.mark.parametrize("split", [False, True])
def test_a_set_of_ones_own(project, split):
    z, loop = cp.Variable(14), leaf.PaperAdmm(split=split, rho=5)
    rules = [A @ z == B, cp.norm(z) <= 0.8]
    best = cp.Problem(cp.Minimize(cp.norm1(z[COSTED])), rules).solve(cp.CLARABEL)
    found = loop.run(problem_of(COMPILED, project=project), 2000, tolerance=1e-7)[0]
    assert np.abs(found.z[COSTED]).sum() == pytest.approx(best, rel=1e-4)
    assert np.linalg.norm(found.z) == pytest.approx(0.8, abs=1e-4)
    assert (loop.python_s > 0) == (project is onto_ball)


@pytest.mark.parametrize("split", [False, True])
def test_the_semidefinite_cone_gives_the_nearest_correlation_matrix(split):
    target = np.array([[1, 1, 0], [1, 1, 1], [0, 1, 1.0]])
    rows, columns = np.tril_indices(3)
    weights = np.where(rows == columns, 1, 2**0.5)
    aim = target[rows, columns] * weights
    cost = leaf.Cost(lambda z: ((z - aim) ** 2).sum(axis=1), lambda z: 2 * (z - aim))
    diagonal = np.eye(7)[[1, 3, 6]]
    problem = PaperProblem([(None, 1), (cost, 6)], diagonal, [1] * 3, project=Semidefinite(3, 1))
    found = leaf.PaperAdmm(split=split).run(problem, 500, tolerance=1e-8)[0].z[1:] / weights
    assert found == pytest.approx([1, 0.7607, 1, 0.1573, 0.7607, 1], abs=1e-4)  # Higham, 2002


def test_a_gradient_gives_the_prox_even_outside_the_costs_domain():
    entropy = leaf.Cost(
        lambda z: np.where(z > 0, z * np.log(z), np.inf)[:, 0], lambda z: np.log(z) + 1
    )
    q = np.linspace(-30, 50, 41)[:, None]
    expected = lambertw(RHO * np.exp(RHO * q - 1)).real / RHO
    assert proxes(entropy, q, RHO) == pytest.approx(expected, abs=1e-8)


def square(z):
    return (z**2).sum(axis=1)


@pytest.mark.parametrize(
    ("cost", "message"),
    [
        (leaf.Cost(lambda z: (z**2).sum(), lambda z: 2 * z), "value has the wrong shape"),
        (leaf.Cost(square, lambda z: 2 * z[:, 0]), "gradient has the wrong shape"),
        (leaf.Cost(one_norm, prox=lambda q, rho: q.T), "prox has the wrong shape"),
        (leaf.Cost(lambda z: -np.log(z).sum(axis=1), lambda z: -1 / z), "value is NaN"),
        (leaf.Cost(square, lambda z: np.nan * z), "gradient is NaN"),
        (leaf.Cost(lambda z: np.cos(z).sum(axis=1), lambda z: -np.sin(z)), "is not convex"),
        (leaf.Cost(square, lambda z: z), "gradient disagrees with its value"),
        (leaf.Cost(one_norm, prox=lambda q, rho: shrink(q, 1 / rho)), "prox disagrees"),
        (leaf.Cost(one_norm, prox=lambda q, rho: shrink(q, 1.1 * rho)), "prox disagrees"),
        (leaf.Cost(square, lambda z: 2 * z, strong_convexity=3), "lacks the strong_convexity"),
        (leaf.Cost(one_norm, np.sign), "needs prox="),
    ],
)
def test_a_faulty_cost_is_named_before_any_fit(cost, message, monkeypatch):
    monkeypatch.setattr("leaf.envelope.fit.fit_icnn", None)
    with pytest.raises(ValueError, match=message):
        leaf.train([problem_of(cost)], **QUICK)


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_an_error_in_python_code_passes_through_the_compiled_loop(error):
    def fail(q, rho):
        raise error

    with pytest.raises(error):
        leaf.PaperAdmm().run(problem_of(KINKED), 9, prox=fail)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: leaf.Cost(square), "needs its gradient"),
        (lambda: PaperProblem([(cp.norm, 14)], A, B), "must be a leaf.Cost"),
        (lambda: PaperProblem([(SMOOTH, 13)], A, B), "14 columns, but blocks has 13"),
        (lambda: PaperProblem([(SMOOTH, 14)], A, B[1:]), "b has 3 entries"),
        (lambda: problem_of(SMOOTH, project=Semidefinite(5)), "ends at variable 15"),
        (lambda: problem_of(SMOOTH, project=Semidefinite(2), bounds=(0, 1)), "has bounds"),
        (lambda: problem_of(SMOOTH, project=onto_ball, bounds=(0, 1)), "has bounds"),
        (lambda: leaf.train([problem_of(SMOOTH)], activation="tanh"), "softplus and ramp"),
        (lambda: leaf.train([problem_of(SMOOTH), problem_of(KINKED)]), "share one cost"),
        (lambda: leaf.train([problem_of(COMPILED)], net=torch.nn.Linear(2, 2)), "one number"),
        (lambda: leaf.train([problem_of(COMPILED)], net=torch.nn.Linear(3, 1)), "blocks of 2"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_used_loop_and_its_problem_can_be_copied():
    loop, problem = leaf.PaperAdmm(), problem_of(KINKED)
    first = loop.run(problem, 5)[0].z
    assert (copy.deepcopy(loop).run(pickle.loads(pickle.dumps(problem)), 5)[0].z == first).all()


def test_each_cost_gets_its_net_and_a_strongly_convex_one_its_quadratic():
    strong = leaf.Cost(square, prox=lambda q, rho: q * rho / (2 + rho), strong_convexity=2)
    blocks = [(strong, 2), (COMPILED, 1), (COMPILED, 1)] * 3 + [(None, 2)]
    problem = PaperProblem(blocks, A, 10 * B)
    found = leaf.train([problem], width=1, activation="ramp", **QUICK)
    assert [net.quadratic for net in found.networks.values()] == [2 * RHO / (2 + RHO), 0]
    exact, learned = (leaf.PaperAdmm(one, rho=RHO).run(problem, 900)[0].z for one in (None, found))
    assert learned == pytest.approx(exact, abs=0.01)


class OneBlock(torch.nn.Module):
    """It is written for one block at a time."""

    def __init__(self, size):
        super().__init__()
        self.first = torch.nn.Linear(size, 4)
        self.weights = torch.nn.Parameter(torch.zeros(4))

    def forward(self, block):
        return (self.weights.exp() * torch.nn.functional.softplus(self.first(block))).sum()


def test_a_net_of_ones_own_learns_the_same_samples_and_is_stored_as_tensors(model, tmp_path):
    own, path = leaf.train([problem_of(SMOOTH)], net=OneBlock, **QUICK), tmp_path / "own.json"
    drawn = [one.report["curves"]["cost 1"] for one in (own, model)]
    assert drawn[0]["q"] == drawn[1]["q"] and own.report["rms_gradient_error"]["cost 1"] < 0.01
    assert own.report["lipschitz_proved"] == {"cost 1": False}
    assert own.lipschitz["cost 1"] == pytest.approx(RHO / (4 * RHO + 1), rel=0.1)
    own.save(path)
    assert set(json.loads(path.read_text())["networks"]["cost 1"]["tensors"]) == {
        *("weights", "first.weight", "first.bias")
    }
    with pytest.raises(ValueError, match=r"load_model\(path, net="):
        leaf.PaperAdmm(leaf.load_model(path)).run(problem_of(SMOOTH), 1)
    with pytest.raises(ValueError, match="not like the OneBlock"):
        leaf.load_model(path, net=torch.nn.Linear(2, 1))
    loops = map(leaf.PaperAdmm, (own, leaf.load_model(path, net=OneBlock), model))
    first, again, ours = (loop.run(problem_of(SMOOTH), 100)[0].z for loop in loops)
    assert (first == again).all() and first == pytest.approx(ours, abs=0.05)


def test_a_large_net_of_ones_own_is_trained_too_and_left_as_it_was(monkeypatch):
    monkeypatch.setattr("leaf.envelope.own_fit._MOST_FOR_NEWTON", 9)
    monkeypatch.setattr("leaf.envelope.own_fit._ADAM_STEPS", 50)
    monkeypatch.setattr("leaf.envelope.own_fit._QUASI_NEWTON_STEPS", 50)
    torch.manual_seed(0)
    net = torch.nn.Sequential(torch.nn.Linear(2, 8), torch.nn.Softplus(), torch.nn.Linear(8, 1))
    before = net[0].weight.clone()
    losses = leaf.train([problem_of(COMPILED)], net=net, **QUICK).report["loss"]["cost 1"]["loss"]
    assert losses[-1] < 0.2 * losses[0] and (net[0].weight == before).all()


def test_a_stored_model_of_version_3_serves(samples):
    found = leaf.load_model(samples / "model-v3-own-net.json", net=OneBlock)
    exact, learned = (leaf.PaperAdmm(m, rho=RHO).run(problem_of(SMOOTH), 99) for m in (None, found))
    assert learned[0].z == pytest.approx(exact[0].z, abs=0.05)
