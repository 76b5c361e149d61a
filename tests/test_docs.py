"""The examples in the docs run, and their links lead somewhere."""

import html
import re
import runpy
from pathlib import Path

import pandas as pd
import pytest

import leaf
from experiments.harness.settings import STOPS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BRIEF = "instances=1", "budget.calibration_instances=3", "budget.plateau_instances=0"


def examples(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.parametrize(
    "page", ["README.md", *(f"docs/{n}.md" for n in ("library", "cvxpy", "own-cost", "own-data"))]
)
def test_a_pages_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert examples(page)
    exec("\n".join(examples(page)), {})


def test_the_tutorial_is_under_40_lines():
    assert len(examples("docs/own-cost.md")[0].splitlines()) < 40


def write_files(page, folder):
    """Write the files that a page names, and return the arguments of its commands."""
    text = (ROOT / page).read_text()
    for name, content in re.findall(r"`([\w/.]+)`:\n\n```\w+\n(.*?)```", text, re.DOTALL):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content)
    return [command.split() for command in re.findall(r"```sh\npython (.*)\n", text)]


def test_the_walk_through_adds_a_solver_and_a_problem(python, tmp_path):
    (command,) = write_files("CONTRIBUTING.md", tmp_path)
    quick = "instances=2", "solvers=[plain_clarabel,clarabel]", f"cache_dir={tmp_path}"
    python(*command, *quick, cwd=tmp_path, draws=False)
    assert list(pd.read_csv(tmp_path / "outputs/groups/runs.csv").status) == ["ok"] * 4


def test_a_python_cost_is_trained_and_solved(tmp_path, monkeypatch):
    write_files("docs/framework.md", tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    assert runpy.run_path("solve.py")["steps"] < 500


def test_a_paper_problem_runs_under_every_protocol_and_others_say_why_not(python, tmp_path):
    command, _ = write_files("docs/framework.md", tmp_path)
    able, unable = ["smel_admm", "mel_admm", "split_admm", "ipopt"], ["clarabel", "leaf"]
    more = f"solvers=[{','.join(able + unable)}]", f"stop=[{','.join(STOPS)}]", "gaps=[1]"
    python(*command, *more, *BRIEF, f"cache_dir={tmp_path}", cwd=tmp_path, draws=False)
    rows = pd.read_csv(tmp_path / "outputs/pairs/runs.csv").set_index("solver")
    for own in (rows.loc[solver].set_index("stop") for solver in able):
        assert set(own.index) == set(STOPS) and own.time_ms.min() > 0
        assert set(own.status.drop("paper_text")) == {"ok"}  # whose tolerance has no margin
    assert set(rows.status[unable]) == {"unavailable"}
    assert "no conic form" in rows.note["clarabel"].iloc[0]
    assert rows.callback_pct["smel_admm"].isna().all() and rows.callback_pct["split_admm"].min() > 0


def test_a_net_of_ones_own_gets_a_row_that_is_marked_as_python(python, tmp_path):
    _, command = write_files("docs/framework.md", tmp_path)
    python(*command, "solvers=[smel_admm]", *BRIEF, f"cache_dir={tmp_path}", cwd=tmp_path)
    assert list(pd.read_csv(tmp_path / "own/runs.csv").status) == ["ok"]
    assert leaf.load_model(tmp_path / "own/models/size=10-paper-problem.json").unproved
    assert (tmp_path / "own/figures/pairs-net.png").exists()
    table = (tmp_path / "own/tables/pairs-oracle.md").read_text()
    assert re.search(r"\d†", table) and "L <= rho is not proved" in html.unescape(table)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
    for report, table in re.findall(r"\]\(([./]*results/[^)#]+)#([^)]+)", page.read_text()):
        assert f'<a id="{table}">' in (page.parent / report).read_text()
