import importlib.util
import sys
from pathlib import Path

import pytest


@pytest.fixture
def mosek(monkeypatch):
    """Import Mosek for one test. Without a licence, the Makefile keeps it out of CVXPY's sight."""
    importlib.import_module("cvxpy")  # which lists its solvers as it is imported
    monkeypatch.syspath_prepend(Path(sys.prefix, "mosek"))
    module = _MOSEK[0] if _MOSEK else pytest.importorskip("mosek")
    _MOSEK[:] = [sys.modules.setdefault("mosek", module)]
    yield module
    del sys.modules["mosek"]


_MOSEK = []


@pytest.fixture(scope="session")
def shared_cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture(scope="session")
def tiny(shared_cache):
    """Return overrides that make a run take seconds, with the same rows on a busy machine."""
    return [
        f"cache_dir={shared_cache}",
        "budget.calibration_instances=2",
        "budget.plateau_instances=0",
        *(f"budget.{name}_limit_s=1e6" for name in ("cell", "search", "case", "instance")),
    ]


@pytest.fixture
def run(python, tmp_path, tiny):
    """Return a function that runs the benchmark's command line in a scratch folder."""

    def run(*words, draws=False, **options):
        flags = [word for word in words if word.startswith("-")]
        overrides = [*tiny, *(word for word in words if word not in flags)]
        command = "-m", "experiments.run", *flags, *overrides
        return python(*command, cwd=tmp_path, draws=draws, **options)

    return run
