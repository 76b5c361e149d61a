"""The whole programs, their referee, and the progress of a compilation."""

import functools
import itertools
import time

import numba
import numpy as np
import pytest
from numba.core import event

from experiments.harness import compiling
from experiments.problems.programs import ProgramsBenchmark, benchmark
from experiments.problems.programs.programs import PROGRAMS
from experiments.problems.referee import Referee
from experiments.solvers.base import Context, Stop, Task
from experiments.solvers.by_name import ByName
from leaf.drop_in import memory

BENCHMARK = ProgramsBenchmark()


@pytest.fixture(autouse=True)
def three_steps(monkeypatch):
    whole = benchmark._steps
    monkeypatch.setattr(benchmark, "_steps", lambda instance: itertools.islice(whole(instance), 3))


def ran(program):
    task = Task(BENCHMARK, BENCHMARK.instance(program, 0, 0, "test"))
    run = ByName(Context(BENCHMARK, program), "LEAF").prepare(task, Stop(0.1))
    judge = functools.partial(Referee(BENCHMARK, task.instance, 1.0).judge, repair=False)
    return run, run.read(run.solve()), judge


@pytest.mark.parametrize("program", PROGRAMS)
def test_every_step_of_a_program_passes_and_the_next_run_remembers_nothing(program):
    run, outcome, judge = ran(program)
    assert outcome.iterations == 3 and judge(outcome.point).status(1e-3) == "ok"
    run.before()
    assert not memory._MEMORY.shapes


def test_one_poor_step_fails_a_run():
    _, outcome, judge = ran("back_test")
    *earlier, (weights,) = outcome.point["values"]
    assert judge({"values": [*earlier, [np.full(40, 1 / 40)]]}).status(0.1) == "gap"
    assert judge({"values": [*earlier, [1.001 * weights]]}).status(0.1) == "violation"


def test_a_compilation_is_shown_while_it_lasts(monkeypatch):
    lines, watcher = [], compiling._Watcher()
    monkeypatch.setattr(compiling, "say", lines.append)
    with (
        event.install_listener("numba:compile", watcher),
        event.trigger_event("numba:compile", {"dispatcher": numba.njit(ran)}),
    ):
        while not lines:
            time.sleep(0.01)
    assert lines[0].startswith("Compiling") and ".ran: " in lines[0]
    assert not watcher._thread.is_alive()
