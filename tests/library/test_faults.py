"""Interrupts, damaged caches, huge models and rounded data."""

import json
import os
import signal
import threading
import tracemalloc

import numpy as np
import pytest

import leaf
from leaf.admm.merged import merged, solve_once
from leaf.numerics.jit import shielded
from leaf.problems import MaxEntropy, Microgrid, Mvee

posix = pytest.mark.skipif(os.name != "posix", reason="sends a signal")


@pytest.fixture(autouse=True)
def ctrl_c_is_heard():
    """A shell's background job ignores the signal, and `interrupt` would then never end."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


def interrupt(call, delay_s):
    timer = threading.Timer(delay_s, os.kill, (os.getpid(), signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        while True:
            call()
    timer.join()


@posix
def test_ctrl_c_stops_a_large_solve_and_the_solver_goes_on_working():
    problem = Mvee(np.random.default_rng(0).normal(size=(1500, 22)))
    solver = leaf.Solver(problem)
    solver.solve(max_iterations=1)
    interrupt(lambda: solver.solve(1e-7), 0.05)
    result, fresh = solver.solve(1), leaf.solve(problem, 1)
    assert result.status == "solved"
    assert result.objective == pytest.approx(fresh.objective, abs=0.01)


@posix
@pytest.mark.parametrize("call", [leaf.solve, lambda problem: leaf.Solver(problem).solve()])
def test_ctrl_c_in_a_loop_of_small_solves_is_a_keyboard_interrupt(call):
    points = np.random.default_rng(0).normal(size=(60, 3))
    call(Mvee(points))
    for _ in range(30):
        interrupt(lambda: call(Mvee(points)), 0.003)


@posix
def test_a_shielded_call_ends_before_its_interrupt_arrives():
    done = []
    with pytest.raises(KeyboardInterrupt):
        shielded(lambda: done.extend([signal.raise_signal(signal.SIGINT), "end"]))
    assert done[-1] == "end"


def test_the_loops_release_the_gil():
    assert merged.targetoptions["nogil"] and solve_once.targetoptions["nogil"]


def test_a_damaged_cache_file_is_compiled_again_with_one_notice(python, tmp_path):
    script = "import numpy, leaf.numerics.linalg as la; print(la.total(numpy.ones(3)))"

    def run():
        done = python("-c", script, env={"LEAF_CACHE_DIR": str(tmp_path)})
        assert done.stdout == "3.0\n"
        return done.stderr.count("compiling")

    assert run() == 1
    for pattern, keep in ("*.nbi", 0), ("*.nbc", 100):
        for path in tmp_path.rglob(pattern):
            path.write_bytes(path.read_bytes()[:keep])
        assert run() == 1
    assert run() == 0


def test_a_wide_model_loads_in_little_memory(samples, tmp_path):
    document, width = json.loads((samples / "model-v1-icnn.json").read_text()), 2048
    (net,) = document["networks"].values()
    layer = {"direct": [[1.0]] * width, "hidden": [[]] * width, "bias": list(range(width))}
    net.update(layers=[layer], output=[1e-4] * width)
    (tmp_path / "wide.json").write_text(json.dumps(document))
    tracemalloc.start()
    (bound,) = leaf.load_model(tmp_path / "wide.json").lipschitz.values()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 1e-4 <= bound <= 0.25e-4 * width * 1.001
    assert peak < 50e6


@pytest.mark.parametrize("change", [{"rho": 10**400}, {"calibration": [[10**400, 1]]}])
def test_a_number_too_large_for_a_float_is_a_value_error(samples, tmp_path, change):
    document = json.loads((samples / "model-v1-icnn.json").read_text()) | change
    (tmp_path / "m.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match="too large"):
        leaf.load_model(tmp_path / "m.json")
    with pytest.raises(ValueError, match="step_h is too large"):
        Microgrid([1], [0], step_h=10**400)


def raking(seed):
    rng = np.random.default_rng(seed)
    rows = np.vstack([np.eye(k)[rng.integers(k, size=600)].T for k in (20, 4, 3)])
    weights = rng.lognormal(size=600) * (1 - rows[0] * (seed % 2))  # odd seeds empty a category
    return rows, rows @ weights / weights.sum()


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("rounded", [np.float32, lambda m: m.round(8), lambda m: m.round(7)])
def test_rounded_raking_margins_are_solved(seed, rounded):
    rows, margins = raking(seed)
    exact = leaf.solve(MaxEntropy(None, None, rows, margins), 1e-4).objective
    result = leaf.solve(MaxEntropy(None, None, rows, rounded(margins)), 1e-3)
    violation = np.abs(rows @ result.solution.x - rounded(margins)).max()
    assert (result.status, result.objective) == ("solved", pytest.approx(exact, rel=2e-5))
    assert result.objective <= result.bound
    assert result.violation == pytest.approx(violation, abs=1e-9)
    assert violation <= 1e-6


def test_margins_that_really_disagree_are_infeasible():
    rows, margins = raking(0)
    margins[0] += 1e-4
    assert leaf.solve(MaxEntropy(None, None, rows, margins)).status == "infeasible"


def test_the_bound_of_an_unfinished_solve_is_on_the_right_side():
    result = leaf.solve(MaxEntropy([-np.arange(1, 7)], [-5.99]), max_iterations=1)
    assert result.objective <= result.bound


def test_moments_in_huge_units_are_balanced():
    pay = np.random.default_rng(0).exponential(4000, 300)
    rows = np.array([pay, pay**2, pay**3])
    targets = rows[:, :200].mean(axis=1)
    scaled = leaf.solve(MaxEntropy(None, None, rows / targets[:, None], [1, 1, 1]), 1e-4)
    result = leaf.solve(MaxEntropy(None, None, rows, targets), 1e-4)
    assert (result.status, result.objective) == ("solved", pytest.approx(scaled.objective))


@pytest.mark.parametrize("thickness", [3e-7, 1e-6, 2e-6, 1e-5, 1e-4])
def test_a_thin_cloud_is_solved_or_refused(thickness):
    rng = np.random.default_rng(0)
    cloud, turn = rng.normal(size=(500, 3)), np.linalg.qr(rng.normal(size=(3, 3)))[0]
    expected = leaf.solve(Mvee(cloud), 1e-5).objective + 2 * np.log(thickness)
    thin = cloud * [1, 1, thickness]
    assert leaf.solve(Mvee(thin)).objective == pytest.approx(expected, abs=1e-3)
    if thickness < 1e-5:
        with pytest.raises(ValueError, match=r"too thin|one part in 1e6"):
            leaf.solve(Mvee(thin @ turn + 5))
    else:
        result = leaf.solve(Mvee(thin @ turn + 5))
        assert (result.status, result.objective) == ("solved", pytest.approx(expected, abs=1e-3))


@pytest.mark.parametrize("is_precompiled", [False, True])
def test_a_cache_that_cannot_be_written_is_read_if_it_has_the_code(
    tmp_path, monkeypatch, is_precompiled
):
    from leaf.numerics import jit

    code = tmp_path / "compiled" / jit._package_digest()
    (code if is_precompiled else code.with_name("older")).mkdir(parents=True)
    monkeypatch.setenv("LEAF_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(
        jit, "_usable", lambda folder, mode=0: folder != tmp_path
    )  # root may write anywhere
    assert jit.cache_dir() == tmp_path != jit.writable_cache_dir()
    assert (jit.code_dir.__wrapped__() == code) == is_precompiled


@posix
def test_a_cache_folder_that_the_user_names_follows_their_umask(tmp_path, monkeypatch):
    from leaf.numerics import jit

    monkeypatch.setenv("LEAF_CACHE_DIR", str(tmp_path / "shared"))
    before = os.umask(0o027)
    try:
        assert jit.writable_cache_dir().stat().st_mode & 0o777 == 0o750
    finally:
        os.umask(before)


def test_code_for_another_processor_lies_in_another_folder(monkeypatch):
    from leaf.numerics import jit

    ours = jit._package_digest()
    monkeypatch.setattr(jit.numba.config, "CPU_NAME", "another")
    assert jit._package_digest.__wrapped__() != ours
