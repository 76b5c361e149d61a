import dataclasses
import json

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import leaf
from leaf.envelope import learned, tiles
from leaf.envelope.fit import fit_icnn, misfits
from leaf.envelope.icnn import PlainIcnn, TorchIcnn
from leaf.envelope.model import SHIPPED
from leaf.envelope.samples import Samples
from leaf.problems import Mvee

shapes = st.tuples(
    st.integers(1, 4), st.integers(1, 20), st.integers(1, 3), st.sampled_from(["softplus", "ramp"])
)
seeds = st.integers(0, 10**6)


def random_icnn(shape, seed):
    torch.manual_seed(seed)
    return TorchIcnn(*shape, quadratic=0.1 * (seed % 2))


def packed(net, rho):
    return np.append(1, net.pack(rho)).astype(np.float32)


def assert_convex_within_its_bound(net, seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((300, net.inputs)) * 10 ** rng.uniform(-1, 2, (300, 1))
    move = rng.standard_normal(x.shape) * 10 ** rng.uniform(-2, 1, (300, 1))
    (value, gradient), (other, other_gradient) = net.evaluate(x), net.evaluate(x + move)
    assert (other - value - (gradient * move).sum(axis=1) >= -1e-9).all()
    ratios = np.linalg.norm(other_gradient - gradient, axis=1) / np.linalg.norm(move, axis=1)
    assert ratios.max() <= net.lipschitz_bound() + 1e-9


@given(shapes, seeds)
def test_any_icnn_is_convex_and_within_its_lipschitz_bound(shape, seed):
    assert_convex_within_its_bound(random_icnn(shape, seed).export(), seed)


def test_a_stored_set_net_is_convex_with_l_at_most_rho(samples):
    model = leaf.load_model(samples / "model-v1-sets.json")
    for net in model.networks.values():
        assert_convex_within_its_bound(net, 0)
        assert net.lipschitz_bound() <= model.rho


@given(st.integers(1, 12), st.integers(1, 2), seeds)
def test_the_bound_for_one_input_is_tight(width, depth, seed):
    net = random_icnn((1, width, depth, "softplus"), seed).export()
    x = np.sinh(np.linspace(-9, 9, 40001))
    reached = (np.diff(net.evaluate(x[:, None])[1][:, 0]) / np.diff(x)).max()
    assert reached <= net.lipschitz_bound() <= reached * (1.001 if depth == 1 else 1.05)


@given(shapes, seeds)
def test_compiled_icnn_gradient_equals_autograd(shape, seed):
    module = random_icnn(shape, seed)
    x = (3 * torch.randn(13, shape[0], dtype=torch.float64)).requires_grad_()
    (expected,) = torch.autograd.grad(module(x)[0].sum(), x)
    q, scratch = x.detach().numpy(), np.empty(learned.SCRATCH, np.float32)
    z, nets = np.empty_like(q), packed(module.export(), 2.0)
    if shape[0] == 1:
        learned.scalar_prox(nets, 0, q.ravel(), z.ravel(), scratch)
    else:
        for row, out in zip(q, z, strict=True):
            learned.block_prox(nets, 0, row, out, scratch)
    np.testing.assert_allclose(2 * (q - z), expected, atol=2e-5)
    np.testing.assert_allclose(module(x)[1].detach(), expected, atol=1e-12)
    np.testing.assert_allclose(module.export().evaluate(q)[1], expected, atol=1e-12)


@given(shapes, seeds, st.integers(1, 40))
def test_the_tiled_prox_and_the_torch_form_equal_the_net_wherever_it_is_moved(shape, seed, count):
    rng, first = np.random.default_rng(seed), random_icnn(shape, seed).export()
    q, centre = 3 * rng.standard_normal((count, shape[0])), rng.standard_normal(shape[0])
    net, (values, gradients) = first.moved(centre, 2.0), first.evaluate((q - centre) / 2)
    z, scratch = np.empty_like(q), np.empty(tiles.scratch_size(*shape[:3]))
    tiles.blocks_prox(net.pack(5.0), shape[0] * np.arange(count), q.ravel(), z.ravel(), scratch)
    np.testing.assert_allclose(5 * (q - z), 2 * gradients, atol=1e-9)
    np.testing.assert_allclose(PlainIcnn(net)(torch.tensor(q)).detach(), 4 * values, atol=1e-11)


def test_two_layers_fit_a_block_as_well_as_one_and_say_that_l_is_only_sampled():
    q = np.random.default_rng(0).normal(size=(150, 2))
    length = np.sqrt(1 + (q**2).sum(axis=1))  # as an envelope, its L is 1
    samples = Samples(q, length, q / length[:, None], np.full(150, np.inf))
    options = {"width": 5, "activation": "softplus", "seed": 0, "steps": 40}
    one, two = (fit_icnn(samples, 1.2, depth=depth, **options).net for depth in (1, 2))
    errors = [samples.gradient_error(net.evaluate(q)[1]) for net in (one, two)]
    assert errors[1] < errors[0]
    assert one.sampled is None and two.sampled <= 1.2 < two.lipschitz_bound()
    options |= {"depth": 1, "is_bounded": False}
    assert fit_icnn(samples, 0.5, **options).net.sampled > 0.8


def test_the_loss_penalises_m_above_f_and_has_no_nan_where_f_is_infinite():
    value = torch.tensor([3.0, 3.0], requires_grad=True)
    zero = torch.zeros(2, 1)
    terms = misfits((value, zero), torch.ones(2), zero + 5, torch.tensor([2.5, torch.inf]), 1.0)
    assert terms.tolist() == [[2, 0.5, -5], [2, 0, -5]]
    assert torch.autograd.grad(terms.square().sum(), value)[0].tolist() == [5, 4]


@pytest.mark.parametrize("depth", [1, 2])
def test_a_strongly_convex_kinked_cost_is_fitted_within_rho(depth):
    q = np.linspace(-4, 4, 200)[:, None]
    z = np.sign(q) * np.maximum(np.abs(q) - 1, 0) / 2  # the prox of |z| + z^2 / 2
    costs = [(np.abs(x) + x**2 / 2)[:, 0] for x in (z, q)]
    samples = Samples.from_prox(q, z, *costs, 1.0)
    options = {"width": 3, "depth": depth, "activation": "softplus", "seed": 0, "steps": 60}
    net = fit_icnn(samples, 1.0, strong_convexity=1.0, **options).net
    assert net.quadratic == 0.5
    assert (net.lipschitz_bound() if depth == 1 else net.sampled) <= 1
    assert samples.gradient_error(net.evaluate(q)[1]) < 0.05


def test_training_is_seeded_and_survives_a_round_trip(tmp_path):
    problems = [Mvee(np.random.default_rng(i).normal(size=(9, 2)), [0, 0]) for i in range(5)]
    for name in "ab":
        model = leaf.train(problems, width=6, samples=150, progress=False)
        model.save(tmp_path / name)
    first, second = (json.loads((tmp_path / name).read_text())["networks"] for name in "ab")
    assert first == second
    assert model.report["rms_gradient_error"]["-log det"] < 0.05
    assert (leaf.load_model(tmp_path / "b").packed == model.packed).all()
    assert leaf.solve(problems[0], 1, model=model).prox.startswith("learned")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        model.save(tmp_path / "a")


def test_a_model_with_l_above_rho_cannot_be_built():
    model = leaf.load_model(SHIPPED / "entropy.json")
    steep = {k: dataclasses.replace(v, output=2 * v.output) for k, v in model.networks.items()}
    with pytest.raises(ValueError, match="L <= rho"):
        dataclasses.replace(model, networks=steep)


def net_of(document):
    return next(iter(document["networks"].values()))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda d: d.update(version=4), "newer release"),
        (lambda d: d.pop("rho"), "corrupt"),
        (lambda d: d.update(format="other"), "not a LEAF model"),
        (lambda d: net_of(d).pop("lipschitz"), "lipschitz"),
        (lambda d: net_of(d).update(output=[9 * c for c in net_of(d)["output"]]), "no proof"),
        (lambda d: net_of(d).update(output=[-c for c in net_of(d)["output"]]), "not convex"),
        (lambda d: net_of(d)["output"].pop(), "shapes"),
        (lambda d: net_of(d).update(linear=[float("nan")]), "finite"),
        (lambda d: d["cost"].update(family="mvee", order=3), "do not fit"),
    ],
)
def test_a_damaged_model_file_is_refused(samples, tmp_path, damage, message):
    document = json.loads((samples / "model-v1-icnn.json").read_text())
    damage(document)
    (tmp_path / "m.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match=message):
        leaf.load_model(tmp_path / "m.json")


@pytest.mark.parametrize("keep", [0, 300])
def test_a_truncated_model_file_is_refused(samples, tmp_path, keep):
    (tmp_path / "m.json").write_bytes((samples / "model-v1-icnn.json").read_bytes()[:keep])
    with pytest.raises(ValueError, match="truncated"):
        leaf.load_model(tmp_path / "m.json")


def test_a_version_1_model_still_solves(samples):
    die = leaf.problems.MaxEntropy([-np.arange(1, 7)], [-4.5])
    result = leaf.solve(die, 0.01, model=leaf.load_model(samples / "model-v1-icnn.json"))
    assert (result.status, result.prox) == ("solved", "learned")
