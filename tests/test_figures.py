"""Every measured figure in the README and the docs is the one in results/, to two digits.

For each page, a function makes its figures from the stored tables. Those that it yields together
must follow each other on the page, among any words. The page may have no other ratio, time or
percentage but the settings that are listed here.
"""

import itertools
import re

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import leaf
from experiments import store
from experiments.problems.mvee import MveeBenchmark
from experiments.report.library.classes import sized_cases
from tests.test_docs import PAGES, ROOT

NUMBER = r"\d(?:[\d,]*\d)?(?:\.\d+)?"
FIGURE = re.compile(
    rf"(?:({NUMBER}) (?:to|and) )?({NUMBER})(x\b|%| (?:times|s|ms|us|MB|GB|solves|instances)\b)"
    r"( slower)?"
)
IN_WORDS = re.compile(
    r"\b(?:\w*seconds|minutes|hours|a minute|an hour|tens|hundreds|thousands|millions)\b"
    r"|(?<!\d )\b(?:twice|half|times) (?:as|of|faster|slower|longer|less)\b"
)
GAPS = {"1%", "0.1%", "0.01%", "0.00001%"}
#: What looks like a figure, but is a choice in the code, or no number at all.
SETTINGS = {
    "benchmark.md": {"0.0001%", "95%", "5%", "2%", "5 ms", "500 ms", "1 s", "30 s", "minutes"},
    "library.md": {"0.1 s", "times less"},
    "own-data.md": {"thousands", "minutes", "an hour"},
}
GAP_ROW = r"(?m)^\| [\d.]+% .*"
CLARABEL, FASTEST = "over a kept Clarabel", "over the fastest kept peer"


def read(table):
    return pd.read_csv(ROOT / f"results/{table.replace('/', '/tables/')}.csv", dtype=str)


def cells(table, *keys, column):
    """Return the numbers that start a column's cells, in the rows whose first cells match."""
    rows = read(table)
    for place, key in enumerate(keys):
        rows = rows[rows.iloc[:, place].str.fullmatch(key)]
    assert not rows[column].str.contains(r"\(n=").any(), "it rests on under ten instances"
    found = (re.match(NUMBER, cell) for cell in rows[column].dropna())
    return [float(number[0].replace(",", "")) for number in found if number]


def one(table, *keys, column):
    (found,) = cells(table, *keys, column=column)
    return found


def digits(value):
    rounded = float(f"{value:.2g}")
    return f"{rounded:,.0f}" if rounded >= 10 else f"{rounded:g}"


def times(ratio):
    return f"{digits(ratio)} times" if ratio >= 1 else f"{digits(1 / ratio)} times slower"


def span(values, unit):
    return f"{digits(min(values))} to {digits(max(values))} {unit}"


def speeds(table, *keys, column):
    """Return the range of a column's speed-ups. One of losses starts with the smallest."""
    ratios = cells(table, *keys, column=column)
    ends = sorted([min(ratios), max(ratios)], reverse=max(ratios) < 1)
    return " ".join(map(times, ends))


def readme():
    def step(name, column):
        return one("paper/steps", name, column=column)

    def brief(problem, column):
        return times(one("paper/brief", f"{problem}.*", column=column))

    for problem in "Microgrid", "Entropy", "MVEE":
        yield brief(problem, "the paper's speed-up"), brief(problem, "ours, by its protocol")
    yield [f"{step('.* writes it.*', f'{name}, passes'):g}%" for name in ("Microgrid", "Entropy")]
    microgrid, entropy = "Microgrid, over IPOPT", "Entropy, over IPOPT"
    yield [times(step("aside.*", microgrid))]
    yield [brief("Entropy", "against a faster IPOPT")]
    yield [times(step(".* slacks", column)) for column in (microgrid, entropy)]

    yield [speeds("library/hub", ".*", "0.1", column="over that")]
    yield [times(one("library/training", ".*: medium classes.*", column="gain at 0.1%"))]
    rival, ours = (
        one("library/rival", "microgrid-paper-data N=96", solver, column="median time, ms")
        for solver in ("DC3", "LEAF")
    )
    yield [times(ours / rival)]
    yield [times(one("library/programs", "geometric mean", column="speed-up"))]
    yield [
        times(one("library/classes", "geometric mean", "0.1", column=f"medium, {rival}"))
        for rival in (CLARABEL, FASTEST)
    ]


def cvxpy():
    def classes(names, column):
        return [speeds("library/classes", names, "0.1", column=column)]

    yield [speeds("library/programs", r"\w+", column="speed-up")]
    start_s = store.load_run(ROOT / "results/library/programs").manifest["exhibits"]["start_s"]
    yield [f"{digits(start_s[solver])} s" for solver in ("LEAF", "CLARABEL")]
    yield classes("lasso|huber_fit|group_lasso|kalman", f"medium, {CLARABEL}")
    yield classes("control|masses", f"medium, {CLARABEL}")
    small = cells("library/classes", "random_qp|.*portfolio", "0.1", column=f"small, {FASTEST}")
    yield [times(min(small))]
    yield classes("random_qp|.*portfolio", f"large, {FASTEST}")
    yield [speeds("library/mpc-leaf", "(quad|track).*", "0.1", column="over the fastest peer")]
    yield [speeds("library/headline", "hub.*", column="speed-up")]
    yield [speeds("library/headline", "classes landing.*", column="speed-up")]
    yield [
        f"{digits(one('library/headline', 'classes equality_qp n=20', column=column))} ms"
        for column in ("LEAF, ms", "its time, ms")
    ]
    yield [times(one("library/classes", "geometric mean", "1e-05", column=f"medium, {FASTEST}"))]
    for solver in "LEAF's", "Clarabel's":
        first_calls = cells("library/whole-calls", column=f"{solver} first call, ms")
        yield [f"{digits(time_ms)} ms" for time_ms in first_calls]


def own_cost():
    classes = store.load_run(ROOT / "results/library/classes")
    ordinary = f"classes ({'|'.join(sized_cases(classes)[1::3])})|mpc (?!.* warm).*"
    yield [f"{classes.settings['budget']['training_examples']:,} instances"]
    for mean, cases in ("medium classes", ordinary), ("random control", "families.*"):
        yield (
            times(one("library/training", f"geometric mean: {mean}.*", column="gain at 0.1%")),
            speeds("library/training", cases, column="gain at 0.1%"),
            span(cells("library/training", cases, column="training, s"), "s"),
        )
    repaid = cells("library/training", f"{ordinary}|families.*", column="solves to repay it")
    yield [span(repaid, "solves")]

    masses = "library/crossover", "masses.* S=10000?", "1"
    yield [speeds(*masses, column="net over quadratic (95% interval)")]
    yield [span(cells(*masses, column="training, s"), "s")]
    yield [span(cells(*masses, column="solves to repay it"), "solves")]
    yield [times(one("library/training", "classes svm features=10", column="gain at 0.1%"))]
    lead = "LEAF's lead over the best of them"
    yield [speeds("library/scenarios-leads", ".* S=10000", column=lead)]


def benchmark():
    counts = cells("paper/table-III", ".*", "1%", "ours", column="instances")
    yield [f"{counts[size]:,.0f} instances" for size in (2, 4, 5)]


STORED = {
    "README.md": readme,
    "cvxpy.md": cvxpy,
    "own-cost.md": own_cost,
    "benchmark.md": benchmark,
}


def prose(text):
    """Return the text on one line, without markup, code or the table of gaps."""
    text = re.sub(r"(?s)```.*?```|`[^`]*`|\]\([^)]*\)|[\[*]", "", re.sub(GAP_ROW, "", text))
    return " ".join(text.split())


def figures(text):
    """Return each number with its unit, in order. Both ends of a range have the unit."""
    found = [
        number + unit.replace(" times", "x") + slower
        for *numbers, unit, slower in FIGURE.findall(text)
        for number in filter(None, numbers)
    ]
    return [figure for figure in found if figure not in GAPS]


def disagreements(name, text):
    """Return the stored figures that the text lacks, and its own that nothing accounts for."""
    text, missing = prose(text), []
    left = figures(text)
    for group in (figures(" ".join(group)) for group in STORED.get(name, list)()):
        if places := [k for k in range(len(left)) if left[k : k + len(group)] == group]:
            del left[places[0] : places[0] + len(group)]
        else:
            missing.append(group)
    return missing, {*left, *IN_WORDS.findall(text)} - SETTINGS.get(name, set())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_figure_is_the_stored_one(page):
    assert disagreements(page.name, page.read_text()) == ([], set())


def test_a_sentence_may_change_but_not_its_figure():
    text = (ROOT / "README.md").read_text()
    reworded = re.sub(r"\b(the|than|is)\b", "another word", text).replace(" times faster", "x")
    assert disagreements("README.md", reworded) == ([], set())
    for wrong in text.replace("times faster", "times slower"), re.sub(r"(?=\d times)", "1", text):
        assert all(disagreements("README.md", wrong))
    assert disagreements("README.md", text + "It takes 3 ms.") == ([], {"3 ms"})


def test_the_readme_has_the_stored_verdicts():
    rows = re.findall(r"(?m)^\| (\w+) \| (\w+) \|.* \| (.*) \|$", (ROOT / "README.md").read_text())
    brief = read("paper/brief").to_numpy()
    assert rows[1:] == [(row[0].partition(",")[0], row[1], row[-1]) for row in brief]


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


def test_the_table_of_gaps_is_what_its_fits_give(admm_first):
    """Rounding can change where a solve stops, so the figures need only be near."""
    leaf.register_cvxpy()
    rows = re.findall(GAP_ROW, (ROOT / "docs/cvxpy.md").read_text())
    gaps, *stated = np.array([re.findall(r"[\d.]+", row) for row in rows], float).T
    found = np.array([list(lasso_errors(seed, gaps)) for seed in range(20)]).T
    assert len(gaps) == 4
    assert found[:2].max(axis=2) == pytest.approx(np.array(stated[:2]), rel=0.5)
    assert np.median(found[2:], axis=2) == pytest.approx(np.array(stated[2:]), rel=0.2, abs=2)


def test_with_no_test_of_feasibility_mvee_takes_about_a_quarter_of_the_iterations():
    benchmark, counts = MveeBenchmark(), []
    run = store.load_run(ROOT / "results/paper/mvee")
    model = leaf.load_model(
        ROOT / "results/paper/mvee" / run.manifest["paper_models"]["m=55"]["file"]
    )
    rows = run.rows.query("case == 'm=55' and solver == 'smel_admm' and stop == 'paper'")
    for index in range(20):
        instance = benchmark.instance(55, index, 0, "test")
        optimum, problem = benchmark.optimum(instance), benchmark.paper_problem(instance)
        for count, step in enumerate(
            itertools.islice(leaf.PaperAdmm(model).iterates(problem), 999), 1
        ):
            cost, _ = benchmark.score(instance, benchmark.paper_point(instance, step.w))
            if benchmark.gap_pct(cost, optimum) <= 0.1:
                counts.append(count)
                break
    feasible = rows[rows.target_gap_pct == 0.1].iterations.mean()
    assert len(counts) == 20 and 3 < feasible / np.mean(counts) < 6
