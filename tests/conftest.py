import gc
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from tests.forked import run_module

ROOT = Path(__file__).parents[1]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
# Threads that compete with another test worker for a core slow both to a crawl.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
# The tests are of the compiled solver, on a machine that has no compiled code too.
os.environ.setdefault("LEAF_BACKGROUND_COMPILE", "0")


def pytest_collection_modifyitems(items):
    """The files that run commands are the slowest, and go first, so that workers end together."""
    slow = {item.path for item in items if "python" in item.fixturenames}
    items.sort(key=lambda item: item.path not in slow)


def pytest_collection_finish():
    """Each full collection of garbage would walk through all that the tests have imported."""
    gc.freeze()


@pytest.fixture(autouse=True)
def no_shape_is_known():
    """A test must not take over the solver of another."""
    if memory := sys.modules.get("leaf.drop_in.memory"):
        memory.forget()


@pytest.fixture
def admm_first(monkeypatch):
    """Treat a problem that is solved once as one that is kept, which goes to ADMM first."""
    monkeypatch.setattr("leaf.general.methods.repays_at_once", lambda program: True)
    monkeypatch.setattr("leaf.general.methods._MANY", 0)
    monkeypatch.setattr("leaf.general.methods._HASTE", 1)
    monkeypatch.setattr("leaf.drop_in.solving.read", lambda problem: None)


@pytest.fixture(scope="session")
def samples():
    return ROOT / "tests" / "samples"


@pytest.fixture(scope="session")
def python():
    """Return a function that runs Python in a new process, and checks its exit code.

    With `draws=False` its figures may be left empty, which halves the time of a small run.
    """

    def run(*arguments, cwd=ROOT, code=0, env=None, draws=True):
        words = list(map(str, arguments))
        path = {"PYTHONPATH": os.pathsep.join([str(ROOT), str(cwd)])}
        environment = os.environ | path | (env or {})
        # These launchers' jobs start from the interpreter's own command line.
        launches = {"hydra/launcher=joblib", "hydra/launcher=submitit_local"} & set(words)
        if words[0] == "-m" and not env and not launches and sys.platform == "linux":
            done = run_module(words[1], words[2:], cwd, environment, draws)
        else:
            command = [sys.executable, *words]
            done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
        assert done.returncode == code, done.stdout + done.stderr
        return done

    return run
