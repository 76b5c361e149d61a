"""The examples in the docs run, and the README's figures are those in results/."""

import re
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import leaf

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


def test_the_readme_shows_the_committed_headline():
    table = (ROOT / "results/paper/tables/brief.md").read_text().split("\n", 2)[2]
    assert table in (ROOT / "README.md").read_text()


def stored_figure(table, *keys, column):
    """Return the number that starts a cell, in the row that starts with `keys`."""
    rows = pd.read_csv(ROOT / f"results/{table.replace('/', '/tables/')}.csv", dtype=str)
    (cell,) = rows[(rows.iloc[:, : len(keys)] == list(keys)).all(axis=1)][column]
    return re.match(r"[\d.,]+", cell)[0]


def test_each_ratio_in_the_readmes_prose_is_the_stored_one():
    headline = (ROOT / "results/library/tables/headline.md").read_text()
    masses, site = "masses block=6 S=1000", "site block=6 S=10000"
    data_gain = "plain over ICNN (95% interval over the seeds)"
    over_mel_admm = "Microgrid: sMEL-ADMM is faster than MEL-ADMM"
    stored = [
        stored_figure("paper/claims", over_mel_admm, column="ours"),
        stored_figure("paper/steps", "with our repair", column="Microgrid, over IPOPT"),
        re.search(r"geometric mean is ([\d.,]+)x", headline)[1],
        stored_figure(
            "library/learning", f"scenarios {masses}", "1", column="with a proof: LEAF's net"
        ),
        stored_figure("library/learning", f"scenarios {site}", "1", column="with none: sMEL-ADMM"),
        stored_figure(
            "library/scenarios-leads", masses, "0.1", column="LEAF's lead over the best of them"
        ),
        stored_figure("paper/data-need", "scenarios masses block=6 S=100", "15", column=data_gain),
        stored_figure("paper/data-need", "mvee m=55", "15", column=data_gain),
        stored_figure("library/random-systems", "noise", column="median speed-up, geometric mean"),
        *(
            stored_figure(
                "library/classes", "geometric mean", "0.1", column=f"medium, over {rival}"
            )
            for rival in ("a kept Clarabel", "the fastest kept peer")
        ),
    ]
    prose = re.sub(r"(?m)^\|.*", "", (ROOT / "README.md").read_text())
    assert re.findall(r"(\d[\d.,]*)x\b", prose) == stored


def lasso_errors(seed, gaps):
    """For each gap: the percent errors of the point, the duals and the zeros; and the steps."""
    rng, x = np.random.default_rng(seed), cp.Variable(100)
    A, truth = rng.normal(size=(150, 100)), rng.normal(size=100) * (rng.random(100) < 0.3)
    cost = cp.sum_squares(A @ x - A @ truth - rng.normal(size=150)) + 50 * cp.norm1(x)
    problem = cp.Problem(cp.Minimize(cost), [cp.abs(x) <= 1])
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    best = x.value, problem.constraints[0].dual_value
    for gap in gaps:
        problem.solve(method="leaf", gap_pct=gap, warm_start=False)
        found = x.value, problem.constraints[0].dual_value
        errors = [
            np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in zip(found, best, strict=True)
        ]
        zeros = np.mean(np.abs(x.value[np.abs(best[0]) < 1e-9]) > 1e-6)
        yield *(100 * error for error in (*errors, zeros)), problem.solver_stats.num_iters


def test_the_table_of_gaps_is_what_its_fits_give():
    """Rounding can change where a solve stops, so the figures need only be near."""
    leaf.register_cvxpy()
    rows = re.findall(r"(?m)^\| [\d.]+% .*", (ROOT / "docs/cvxpy.md").read_text())
    gaps, *stated = np.array([re.findall(r"[\d.]+", row) for row in rows], float).T
    found = np.array([list(lasso_errors(seed, gaps)) for seed in range(20)]).T
    assert len(gaps) == 4
    assert found[:2].max(axis=2) == pytest.approx(np.array(stated[:2]), rel=0.5)
    assert np.median(found[2:], axis=2) == pytest.approx(np.array(stated[2:]), rel=0.2, abs=2)
