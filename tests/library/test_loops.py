"""Each compiled loop against the paper's equations in plain NumPy, iterate by iterate."""

import cvxpy as cp
import numpy as np
import pytest

import leaf
from leaf.admm import paper, state, tuned
from leaf.admm.merged import Tuning, merged
from leaf.envelope.learned import NO_NETS, SCRATCH
from leaf.problems import MaxEntropy, Microgrid, Mvee
from leaf.problems.entropy import form as entropy
from leaf.solver import choose_model

RNG = np.random.default_rng(0)
ROWS = RNG.random((3, 12))
PROBLEMS = {
    "entropy": MaxEntropy(ROWS, ROWS.mean(axis=1) / 1.1),
    "mvee": Mvee(RNG.uniform(-1, 1, (14, 3)), np.zeros(3)),
    "microgrid": Microgrid(RNG.uniform(20, 90, 8), 20 * np.arange(8), battery_max_kw=15),
}
GAMMA = 1.6
#: The nets, and the entropy problem's projection, work in float32.
TOLERANCE = {"rtol": 2e-5, "atol": 2e-4}


class Plain:
    """A scaled problem as dense matrices: A z = b, lower <= z <= upper, and the prox."""

    def __init__(self, name, is_learned, is_merged):
        self.name, self.problem = name, PROBLEMS[name]
        self.model = choose_model(self.problem, None) if is_learned else None
        self.nets = self.model.packed if is_learned else NO_NETS
        self.rho = self.problem.rho
        self.form = form = self.problem.data.setup(self.rho, 0.0, is_merged)
        size = form.sizes()[0]
        self.lower, self.upper = np.full(size, -np.inf), np.full(size, np.inf)
        if name == "entropy":
            centred = ROWS - ROWS.mean(axis=1, keepdims=True)
            B = form.weight * centred / np.linalg.norm(centred, axis=1, keepdims=True)
            self.A = np.block([[B, -np.eye(3)], [np.ones((1, 12)), np.zeros((1, 3))]])
            self.b, self.lower[:12] = [0, 0, 0, 12], 0
            self.upper[12:] = form.stats[entropy.UPPER]
        elif name == "mvee":
            i, j = np.tril_indices(3)
            x = form.cloud[3:].T
            H = form.weight * x[:, i] * x[:, j] * np.where(i == j, 1, np.sqrt(2))
            self.A, self.b, self.upper[6:] = np.hstack([H, -np.eye(14)]), np.zeros(14), form.weight
        else:
            one, zero, full = np.eye(8), np.zeros((8, 8)), 2000 * form.scale
            step = one - np.eye(8, k=-1)
            self.A = np.block([[one, one, -one, zero], [zero, form.scale * one, zero, step]])
            self.b = np.r_[form.net, 0.5 * full, np.zeros(7)]
            self.lower[8:16], self.upper[8:16] = -700, 15
            self.lower[24:], self.upper[24:], self.lower[-1] = 0.2 * full, 0.8 * full, 0.5 * full

    def prox(self, q):
        z, start = q.copy(), 0
        for name, points in self.problem.queries(q).items():
            if self.model:
                block = points - self.model.envelope(name, points)[1] / self.rho
            else:
                block = self.problem.envelopes()[name].prox(points.copy(), self.rho)
            z[start : (start := start + block.size)] = block.ravel()
        return z

    def onto_z(self, z):
        z = np.clip(z, self.lower, self.upper)
        if self.name == "mvee":
            i, j = np.tril_indices(3)
            weights, matrix = np.where(i == j, 1, np.sqrt(2)), np.zeros((3, 3))
            matrix[i, j] = z[:6] / weights
            values, vectors = np.linalg.eigh(matrix)
            z[:6] = (vectors * values.clip(0) @ vectors.T)[i, j] * weights
        return z

    def onto_affine(self, z):
        rows = len(self.b)
        kkt = np.block([[np.eye(len(z)), self.A.T], [self.A, np.zeros((rows, rows))]])
        return np.linalg.solve(kkt, np.r_[z, self.b])[: len(z)]

    def onto_both(self, z):
        w = cp.Variable(len(z))
        box = [w >= self.lower.clip(-1e4), w <= self.upper.clip(max=1e4)]
        problem = cp.Problem(cp.Minimize(cp.sum_squares(w - z)), [self.A @ w == self.b, *box])
        problem.solve(cp.OSQP, eps_abs=1e-10, eps_rel=1e-10, max_iter=10**5)
        return w.value


every_case = pytest.mark.parametrize(
    ("name", "is_learned"), [(name, flag) for name in PROBLEMS for flag in (False, True)]
)


def step(plain, iterate, split, ratio=1.0):
    out, method = np.empty(plain.form.sizes()[1]), paper.Method(split, GAMMA, ratio, plain.nets)
    tuned.advance_and_repair(plain.form, iterate, method, 1, 0.0, out)


def first_iterate(plain):
    return tuned.first_iterate(plain.form, np.empty(SCRATCH, np.float32), False)


@every_case
def test_algorithm_2_follows_the_papers_equations(name, is_learned):
    plain = Plain(name, is_learned, False)
    it, rho, rho_v = first_iterate(plain), plain.rho, 2 * plain.rho
    it.v[:] -= 3 * np.cos(np.arange(len(it.v)))  # far enough to leave the PSD cone
    w, v, alpha, beta = it.w.copy(), it.v.copy(), 0, 0
    for _ in range(12):
        z = GAMMA * plain.prox(w + alpha / rho) + (1 - GAMMA) * w
        w = plain.onto_z((rho * z - alpha + rho_v * v - beta) / (rho + rho_v))
        v = plain.onto_affine(w + beta / rho_v)
        alpha, beta = alpha + rho * (w - z), beta + rho_v * (w - v)
        step(plain, it, True, 2.0)
        found = [it.w, it.v, rho * it.alpha, rho_v * it.beta]
        np.testing.assert_allclose(found, [w, v, alpha, beta], **TOLERANCE)


@every_case
def test_algorithm_1_follows_the_papers_equations(name, is_learned):
    plain = Plain(name, is_learned, False)
    it, rho = first_iterate(plain), plain.rho
    w, alpha = it.w.copy(), 0
    for _ in range(6):
        z = GAMMA * plain.prox(w + alpha / rho) + (1 - GAMMA) * w
        w = plain.onto_both(z - alpha / rho)
        alpha = alpha + rho * (w - z)
        step(plain, it, False)
        np.testing.assert_allclose([it.w, rho * it.alpha], [w, alpha], rtol=2e-5, atol=1e-3)


@every_case
def test_the_merged_loop_is_douglas_rachford(name, is_learned):
    plain = Plain(name, is_learned, True)
    kept = state.new_state(plain.form.sizes()[0], np.empty(plain.form.sizes()[1]), 0)
    plain.form.start(kept.q)
    state.reset(kept, is_learned)
    q = kept.q.copy()
    for pause in range(1, 13):
        z = np.clip(plain.prox(q), plain.lower, plain.upper)
        q = q + GAMMA * (plain.onto_affine(2 * z - q) - z)
        merged(plain.form, kept, plain.nets, Tuning(GAMMA, 0, 99, False), 0.0, 999, pause)
        np.testing.assert_allclose(kept.q, q, **TOLERANCE)


def test_anderson_acceleration_saves_iterations():
    def iterations(memory):
        form = PROBLEMS["mvee"].data.setup(0.5, 1e-8, True)
        kept = state.new_state(form.sizes()[0], np.empty(form.sizes()[1]), memory)
        form.start(kept.q)
        state.reset(kept, False)
        merged(form, kept, NO_NETS, Tuning(GAMMA, memory, 99, False), 1e-8, 9999, 9999)
        assert state.Score.from_buffer(kept.score).status == state.SOLVED
        return state.Score.from_buffer(kept.score).iterations

    assert iterations(8) < 0.6 * iterations(0)


@pytest.mark.parametrize("split", [False, True])
def test_run_iterates_and_a_python_prox_all_agree(split):
    problem, loop = PROBLEMS["entropy"], leaf.PaperAdmm(split=split)
    points = loop.iterates(problem)
    fifth = [next(points) for _ in range(5)][-1]

    def prox(q, rho):
        return problem.envelopes()["x log x"].prox(q[:, None], rho)[:, 0]

    assert (loop.run(problem, 5)[0].x == fifth.x).all()
    assert loop.run(problem, 5, prox=prox)[0].x == pytest.approx(fifth.x, abs=1e-7)
    assert (
        loop.run(problem, 999, tolerance=1e-2)[1] < loop.run(problem, 999, tolerance=1e-4)[1] < 999
    )


@pytest.mark.parametrize("split", [False, True])
def test_both_loops_reach_the_optimum_of_a_cvxpy_cost_with_a_linear_term(split):
    def loss(z):
        return cp.sum(cp.logistic(z) - 0.3 * z)

    problem = leaf.problems.BlockProblem([(loss, 1)] * 12, ROWS, ROWS.sum(axis=1), bounds=(-3, 3))
    z = leaf.PaperAdmm(split=split).run(problem, 2000, 0.001)[0].z
    assert loss(z).value == pytest.approx(leaf.solve(problem, 1e-4).objective, rel=1e-4)
