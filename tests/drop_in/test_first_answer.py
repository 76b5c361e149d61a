"""A machine with no compiled code answers at once, and compiles in another process."""

import os
import time

import cvxpy as cp
import pytest

from leaf.drop_in import compiling

#: It starts no real compiler, and fails if it compiles anything itself.
PROGRAM = """
import sys
import cvxpy as cp, leaf
from leaf.drop_in import compiling
from leaf.numerics import jit
from tests.general import test_trees as trees

class Running:
    poll = staticmethod(lambda: None)

compiling._STALE_S = 1e6
compiling._start = lambda folder: print("started") or Running
for aim in [1, 2, 3], [1, 2, 6], [1, 2, 9]:
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(cp.norm(x - aim) + cp.log_sum_exp(x)), [cp.sum(x) == 3])
    value = problem.solve(solver="LEAF", prove=True)
    result = problem.solver_stats.extra_stats
    assert result.status == "solved" and "being compiled" in result.message, result
    assert abs(value - problem.solve(solver="CLARABEL")) < 1e-6
for seed in range(int(sys.argv[1])):
    assert next(trees.verdicts(seed))[0] == "right"
assert not jit.ANNOUNCER.said
"""


def test_the_first_programs_get_checked_answers_and_start_one_compiler(python, tmp_path):
    env = {"LEAF_CACHE_DIR": str(tmp_path), compiling.SETTING: "1"}
    first, second = (python("-c", PROGRAM, trees, env=env) for trees in (6, 0))
    assert (first.stdout, second.stdout) == ("started\n", "")
    assert first.stderr.count("in the background") == 1


class Process:
    code = None

    def poll(self):
        return self.code


@pytest.fixture
def started(monkeypatch, tmp_path):
    """An empty cache, and the list of the compilers that have been started for it."""
    processes = []
    monkeypatch.setenv(compiling.SETTING, "1")
    monkeypatch.setattr(compiling, "code_dir", lambda: tmp_path)
    monkeypatch.setattr(compiling.running, "run", type("Unloaded", (), {"overloads": {}}))
    monkeypatch.setattr(compiling, "_start", lambda _: processes.append(Process()) or processes[-1])
    return processes


def test_the_setting_switches_it_off(started, monkeypatch):
    monkeypatch.setenv(compiling.SETTING, "0")
    assert not compiling.Compiler().is_at_work() and not started


def test_a_compiler_that_was_killed_is_started_again_and_one_that_fails_is_not(started, tmp_path):
    assert compiling.Compiler().is_at_work() and len(started) == 1
    os.utime(tmp_path / "compiling", (time.time() - 60,) * 2)
    compiler = compiling.Compiler()
    assert compiler.is_at_work() and len(started) == 2
    started[1].code = 1
    assert not compiler.is_at_work() and len(started) == 2


def test_with_the_code_in_the_cache_nothing_is_started(started, tmp_path):
    (tmp_path / "running.run-0.py311.nbi").touch()
    assert not compiling.Compiler().is_at_work() and not started


def test_the_real_compiler_ends_and_takes_its_stamp_away():
    folder = compiling.code_dir()
    (folder / "compiling").touch()
    assert compiling._start(folder).wait() == 0
    assert not (folder / "compiling").exists() and any(folder.glob("running.run-*.nbi"))


def test_a_large_problem_waits():
    small, large = (cp.Problem(cp.Minimize(cp.norm(cp.Variable(n)))) for n in (10, 10**5))
    assert compiling.is_small(small) and not compiling.is_small(large)
