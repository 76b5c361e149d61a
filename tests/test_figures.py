"""Every measured figure in the README and the docs is the one in results/.

For each page, a function writes the phrases that hold figures from the stored tables. The page must
have those phrases, and no other ratio, time or percentage but the settings that are listed here.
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

FIGURE = re.compile(
    r"\d[\d.,]*(?:x\b|%| (?:s|ms|us|MB|GB)\b)"
    r"|\b(?:\w*seconds|minutes|hours|a minute|an hour|tens|hundreds|thousands|millions)\b"
    r"|\b(?:twice|half|times) (?:as|of|faster|slower|longer|less)\b"
)
GAPS = {"1%", "0.1%", "0.01%", "0.00001%"}
#: What looks like a figure, but is a choice in the code, or no number at all.
SETTINGS = {
    "benchmark.md": {"0.0001%", "95%", "5%", "2%", "5 ms", "500 ms", "1 s", "30 s", "minutes"},
    "cvxpy.md": {"1x"},
    "library.md": {"0.1 s", "times less"},
    "own-data.md": {"thousands", "minutes", "an hour"},
}
GAP_ROW = r"(?m)^\| [\d.]+% .*"
CLARABEL, FASTEST = "over a kept Clarabel", "over the fastest kept peer"


def cells(table, *keys, column):
    """Return the numbers that start a column's cells, in the rows whose first cells match."""
    rows = pd.read_csv(ROOT / f"results/{table.replace('/', '/tables/')}.csv", dtype=str)
    for place, key in enumerate(keys):
        rows = rows[rows.iloc[:, place].str.fullmatch(key)]
    assert not rows[column].str.contains(r"\(n=").any(), "it rests on under ten instances"
    return [found[0] for cell in rows[column] if (found := re.match(r"[\d.,]+x?", cell))]


def one(table, *keys, column):
    (found,) = cells(table, *keys, column=column)
    return found


def span(table, *keys, column):
    found = cells(table, *keys, column=column)
    ordered = sorted(found, key=lambda cell: float(re.sub("[,x]", "", cell)))
    return f"{ordered[0]} to {ordered[-1]}"


def readme():
    def step(name, column):
        return one("paper/steps", name, column=column)

    def dc3(case, solver, column):
        assert int(one("library/rival", case, solver, column="instances")) >= 10
        return one("library/rival", case, solver, column=column)

    for row in pd.read_csv(ROOT / "results/paper/tables/brief.csv").fillna("").to_numpy():
        yield " | ".join(row)
    count = one("paper/table-IV", "m=55", "1%", "ours", column="instances")
    yield f"Each row has {count} instances"
    passes = [step(".* writes it.*", f"{name}, passes") for name in ("Microgrid", "Entropy")]
    yield "{}% of microgrid instances and {}% of entropy's".format(*passes)
    microgrid, entropy = "Microgrid, over IPOPT", "Entropy, over IPOPT"
    yield f"lead is {step('aside.*', microgrid)}"
    yield f"lead is {span('paper/other-days', column='net: median speed-up')}"
    yield span("paper/other-days", column="net: days that fail").replace(" to", "% to") + "% of"
    yield "lead is {} and entropy's {}".format(
        *(step(".* slacks", c) for c in (microgrid, entropy))
    )
    yield f"speed-up is {step('with our repair', microgrid)}"

    papers_cases = r"(microgrid|entropy|mvee) (?!.* d=).*"
    assert len(cells("library/headline", papers_cases, "0.1", column="speed-up")) == 10
    headline = (ROOT / "results/library/README.md").read_text()
    yield f"LEAF is {re.search(r'geometric mean is ([0-9.,]+x)', headline)[1]} faster"

    net = span("library/learning", ".* S=1000", "1", column="with a proof: LEAF's net")
    yield f"On 1,000 scenarios, it makes LEAF {net} faster"
    lead = "LEAF's lead over the best of them"
    yield f"LEAF runs at only {span('library/scenarios-leads', '.* S=10000', '1', column=lead)}"
    unproved = span("library/learning", ".* S=10000", "1", column="with none: sMEL-ADMM")
    yield f"sMEL-ADMM at {unproved}"
    yield f"LEAF {one('library/training', '.*: medium classes.*', column='gain at 0.1%')} faster"

    microgrid = "microgrid-paper-data N=96"
    rival, ours = (dc3(microgrid, solver, "median time, ms") for solver in ("DC3", "LEAF"))
    yield f"DC3 takes {rival} ms against LEAF's {ours} ms"
    yield f"worst gap is {dc3(microgrid, 'DC3', 'worst gap, %')}%"
    yield f"mean gap is {dc3('rival dc3_qp n=100', 'DC3', 'mean gap, %')}%"
    step = one("library/random-systems", "noise", column="median speed-up, geometric mean")
    yield f"{step} faster than Clarabel's"
    means = [
        one("library/classes", "geometric mean", "0.1", column=f"medium, {rival}")
        for rival in (CLARABEL, FASTEST)
    ]
    yield "{} over Clarabel, and {} over the fastest".format(*means)


def cvxpy():
    def classes(names, column):
        return span("library/classes", names, "0.1", column=column)

    fits = classes("lasso|huber_fit|group_lasso|kalman", f"medium, {CLARABEL}")
    yield f"{fits} faster than Clarabel on the lasso"
    yield f"{classes('control|masses', f'medium, {CLARABEL}')} on the two control classes"
    yield f"{classes('random_qp|.*portfolio', f'small, {FASTEST}')} of its speed at the small size"
    yield f"{classes('random_qp|.*portfolio', f'large, {FASTEST}')} at the large one"
    daqp = span("library/mpc-leaf", "(quad|track).*", "0.1", column="over the fastest peer")
    yield f"eliminated. LEAF runs at {daqp}"
    yield f"landing, at {span('library/headline', 'classes landing.*', column='speed-up')}"
    times = [
        one("library/headline", "classes equality_qp n=20", column=column)
        for column in ("LEAF, ms", "its time, ms")
    ]
    yield "{} ms against PIQP's {} ms".format(*times)
    tight = one("library/classes", "geometric mean", "1e-05", column=f"medium, {FASTEST}")
    yield f"medium classes is {tight}"
    for lead, solver in ("it takes", "LEAF's"), ("against Clarabel's", "Clarabel's"):
        times = cells("library/whole-calls", column=f"{solver} first call, ms")
        yield f"{lead} {' ms and '.join(times)} ms"


def own_cost():
    classes = store.load_run(ROOT / "results/library/classes")
    ordinary = f"classes ({'|'.join(sized_cases(classes)[1::3])})|mpc (?!.* warm).*"
    yield f"training on {classes.settings['budget']['training_examples']:,} instances"
    for mean, cases in ("medium classes", ordinary), ("random control", "families.*"):
        gain = one("library/training", f"geometric mean: {mean}.*", column="gain at 0.1%")
        spans = [span("library/training", cases, column=c) for c in ("gain at 0.1%", "training, s")]
        yield "| {} | {} | {} s |".format(gain, *spans)
    repaid = span("library/training", f"{ordinary}|families.*", column="solves to repay it")
    yield f"only after {repaid} solves"

    masses = "library/crossover", "masses.* S=10000?", "1"
    gains = span(*masses, column="net over quadratic (95% interval)").replace(" to", "x to")
    yield f"the net is then {gains}x faster"
    yield f"Training takes {span(*masses, column='training, s')} s"
    yield f"repaid after {span(*masses, column='solves to repay it')} solves"
    yield f"ran at {one('library/training', 'classes svm features=10', column='gain at 0.1%')}"
    lead = span("library/scenarios-leads", ".* S=10000", column="LEAF's lead over the best of them")
    yield f"At S = 10,000, LEAF runs at {lead}"


def benchmark():
    counts = cells("paper/table-III", ".*", "1%", "ours", column="instances")
    yield f"Tables II and IV has {counts[2]} instances"
    yield f"The next two have {counts[4]}, and the largest {counts[5]}."


PHRASES = {
    "README.md": readme,
    "cvxpy.md": cvxpy,
    "own-cost.md": own_cost,
    "benchmark.md": benchmark,
}


def prose(text):
    """Return the text on one line, without markup, code or the table of gaps."""
    text = re.sub(r"(?s)```.*?```|`[^`]*`|\]\([^)]*\)|[\[*]", "", re.sub(GAP_ROW, "", text))
    return " ".join(text.split())


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_each_figure_is_the_stored_one(page):
    text = prose(page.read_text())
    for phrase in map(prose, PHRASES.get(page.name, list)()):
        text, count = re.subn(rf"(?<![\d.]){re.escape(phrase)}(?!\d)", "", text)
        assert count, f"the page does not say: {phrase}"
    assert set(FIGURE.findall(text)) - GAPS == SETTINGS.get(page.name, set())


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
