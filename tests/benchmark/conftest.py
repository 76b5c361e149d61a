import pytest


@pytest.fixture(scope="session")
def shared_cache(tmp_path_factory):
    return tmp_path_factory.mktemp("cache")


@pytest.fixture(scope="session")
def tiny(shared_cache):
    """Return the overrides that make a run take seconds."""
    return [
        f"cache_dir={shared_cache}",
        "budget.calibration_instances=2",
        "budget.plateau_instances=0",
    ]


@pytest.fixture
def run(python, tmp_path, tiny):
    """Return a function that runs the benchmark's command line in a scratch folder."""
    return lambda *words, **options: python(
        "-m", "experiments.run", *words, *tiny, cwd=tmp_path, **options
    )
