"""The paper's series, with invented ones in their place, from a server on this machine."""

import functools
import http.server
import threading
from pathlib import Path

import numpy as np
import pytest
import scipy.stats

import leaf
from experiments import reproduce, store
from experiments.problems.microgrid import MicrogridBenchmark, paper_data
from experiments.problems.referee import confirmed_optimum

VALUES = {"load_kw": 40 + np.arange(192) % 7.0, "pv_kw": np.arange(192) % 50.0}


@pytest.fixture
def served(tmp_path, monkeypatch):
    for name, series in paper_data.SERIES.items():
        file, values = tmp_path / "site" / series.path, VALUES[name]
        file.parent.mkdir(parents=True)
        file.write_text("timestamp,kw\n" + "".join(f"t,{value}\n" for value in values))
        monkeypatch.setitem(
            paper_data.SERIES, name, series._replace(sums=(values[:96].sum(), values.sum()))
        )
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(paper_data, "URL", f"http://127.0.0.1:{server.server_port}")
        yield tmp_path / "site"
        server.shutdown()


def test_the_series_are_downloaded_once_and_can_be_read_from_a_folder(served, tmp_path):
    first = paper_data.read(None, tmp_path / "cache")
    served.rename(tmp_path / "gone")
    for found in (
        first,
        paper_data.read(None, tmp_path / "cache"),
        paper_data.read(tmp_path / "cache/paper-data", tmp_path),
    ):
        assert all((found[name] == VALUES[name]).all() for name in VALUES)


@pytest.mark.parametrize(
    "damage",
    [lambda t: t + "t,0\n", lambda t: t.replace("t,41.0", "t,42.0", 1), lambda t: "<html>\n<p>"],
)
def test_another_file_is_refused_and_not_kept(served, tmp_path, damage):
    file = served / paper_data.SERIES["load_kw"].path
    file.write_text(damage(file.read_text()))
    with pytest.raises(ValueError, match="is not the paper's series"):
        paper_data.read(None, tmp_path / "cache")
    assert not list(tmp_path.glob("cache/*/*"))


@pytest.mark.parametrize("page", [None, "<html>\nPlease sign in\n</html>"])
def test_without_the_files_reproduce_says_how_to_get_them_and_goes_on(
    served, tmp_path, monkeypatch, capsys, page
):
    if page is None:
        served.rename(tmp_path / "gone")
    else:
        (served / paper_data.SERIES["load_kw"].path).write_text(page)
    monkeypatch.setenv("LEAF_CACHE_DIR", str(tmp_path / "cache"))
    assert reproduce._paper_data(None) is None
    assert "pass dataset_dir=FOLDER" in capsys.readouterr().err


def test_the_instances_differ_in_their_first_charge_but_for_the_papers_own(served, tmp_path):
    benchmark = MicrogridBenchmark()
    benchmark.use_dataset("paper", None, tmp_path)
    first, *others = (benchmark.instance(96, index, 0, "test") for index in range(1000))
    charges = [one["initial_soc"] for one in others]
    assert all((one["pv_kw"] == VALUES["pv_kw"][:96]).all() for one in [first, *others])
    assert benchmark.site_of(first).initial_soc == 0.5
    assert scipy.stats.kstest(charges, scipy.stats.uniform(0.25, 0.5).cdf).pvalue > 0.01
    ours = leaf.solve(benchmark.leaf_problem(others[0]), 1e-4)
    assert ours.objective == pytest.approx(confirmed_optimum(benchmark, others[0]), rel=1e-6)
    assert benchmark.score(others[0], ours.solution)[1] < 1e-6
    assert benchmark.score(first, ours.solution)[1] == pytest.approx(abs(charges[0] - 0.5))


def test_a_run_keeps_the_optima_and_nothing_of_the_series(served, tmp_path):
    benchmark = MicrogridBenchmark()
    without = benchmark.exhibits([96, 192], 0, 1, lambda size: None)
    benchmark.use_dataset("paper", None, tmp_path)
    exhibits = benchmark.exhibits([96, 192], 0, 1, lambda size: None)
    assert list(exhibits.pop("optima")) == ["N=96", "N=192"]
    assert exhibits == without


def test_the_published_run_has_the_papers_optima_and_no_path():
    folder = Path(__file__).parents[2] / "results/paper/microgrid-paper-data"
    exhibits = store.read_manifest(folder)["exhibits"]
    assert exhibits["optima"] == pytest.approx({"N=96": 36479.1, "N=192": 73117.5}, abs=0.05)
    assert "dataset_dir" not in (folder / "run.json").read_text()
    simbench = store.read_manifest(folder.with_name("microgrid"))["exhibits"]["schedule"]
    assert all(exhibits["schedule"][name] == simbench[name] for name in ("load_kw", "pv_kw"))
