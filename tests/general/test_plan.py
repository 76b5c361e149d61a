"""The order of the stages, read without solving anything."""

import cvxpy as cp
import numpy as np

import leaf
from leaf.admm.request import make_request
from leaf.general.answer import NET, QUADRATIC, SPLITTING
from leaf.general.plan import History, Traits, plan
from leaf.general.tuning import TUNING

leaf.register_cvxpy()
PLAIN, HEAVY = Traits((SPLITTING,)), Traits((NET, QUADRATIC, SPLITTING))


def stages(traits=PLAIN, history=None, prox="auto", limit=None, aim=0.0):
    request = make_request(0.1, prox, limit, None, False)._replace(aim=aim)
    return list(plan(traits, request, history or History()))


def methods(**given):
    """Return the proxes in order, with one "" for each spell of Clarabel's."""
    proxes = [stage.prox for stage in stages(**given)]
    return [prox for k, prox in enumerate(proxes) if not k or prox != proxes[k - 1]]


def test_admm_goes_first_and_has_the_last_word_with_all_its_patience():
    first, *_, last = stages()
    assert methods() == [SPLITTING, "", SPLITTING]
    assert (first.patience, last.patience, last.restarts) == (None, TUNING.patience, True)


def test_a_heavy_cost_is_split_last_and_the_option_prox_leaves_surrogates_out():
    assert methods(traits=HEAVY)[:4] == [NET, QUADRATIC, SPLITTING, ""]
    assert methods(traits=HEAVY, prox="exact")[:3] == [QUADRATIC, SPLITTING, ""]
    assert methods(traits=HEAVY, prox="split") == [SPLITTING, "", SPLITTING]


def test_clarabel_goes_first_where_admm_is_slow_or_has_stalled_unless_it_has_failed():
    slow = PLAIN._replace(suits_admm=False)
    assert methods(traits=slow) == methods(history=History(skips=1)) == ["", SPLITTING]
    assert methods(traits=slow, history=History(is_patient=True))[0] == SPLITTING
    assert methods(traits=Traits(())) == [""]


def test_a_problem_that_is_solved_once_goes_to_admm_only_if_that_may_repay_its_set_up():
    once, small = History(is_once=True), PLAIN._replace(repays_at_once=False)
    assert methods(traits=small, history=once) == ["", SPLITTING]
    assert methods(traits=small)[0] == methods(traits=small, history=once, limit=9)[0] == SPLITTING
    assert stages(history=once)[0].is_hasty and not stages()[0].is_hasty


def test_under_a_limit_the_aim_waits_for_an_answer_that_is_good_enough():
    assert stages(aim=1e-7)[0].gap == 1e-7
    loose, tight, *_ = stages(aim=1e-7, limit=50)
    assert (loose.gap > 9e-4, tight.gap, tight.resumes, tight.sharpens) == (True, 1e-7, True, True)


def test_verbose_prints_each_stage_that_ran(monkeypatch, capsys, admm_first):
    monkeypatch.setattr(TUNING, "patience", 1)
    x = cp.Variable(3)
    problem = cp.Problem(cp.Minimize(cp.norm1(x - np.arange(3))), [cp.norm(x) <= 1])
    problem.solve(solver="LEAF", verbose=True)
    _, heading, admm, clarabel, end = capsys.readouterr().out.splitlines()
    assert heading.split()[:2] == ["stage", "time"] and end.startswith("LEAF: converged")
    assert admm.startswith("ADMM, exact prox") and clarabel.startswith("Clarabel, quick")
    time_ms, iterations, gap_pct, outcome = clarabel.split()[2:]
    assert float(time_ms) > 0 and float(gap_pct) <= 1e-5 and outcome == "solved"
    assert int(iterations) + int(admm.split()[4]) == problem.solver_stats.num_iters
