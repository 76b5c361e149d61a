"""The examples in the docs run, and their links lead somewhere."""

import re
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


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


def test_the_walk_through_adds_a_solver_and_a_problem(python, tmp_path):
    text = (ROOT / "CONTRIBUTING.md").read_text()
    for name, content in re.findall(r"`([\w/.]+)`:\n\n```\w+\n(.*?)```", text, re.DOTALL):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    command = re.findall(r"```sh\npython (.*)\n", text)[0].split()
    quick = "instances=2", "solvers=[plain_clarabel,clarabel]", f"cache_dir={tmp_path}"
    python(*command, *quick, cwd=tmp_path)
    assert list(pd.read_csv(tmp_path / "outputs/groups/runs.csv").status) == ["ok"] * 4


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
