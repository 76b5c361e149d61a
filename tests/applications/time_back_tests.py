"""Time each library's back-test with LEAF and with Clarabel, in turns. No time can make it fail."""

import statistics
import tempfile
import time
import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
from skfolio.model_selection import WalkForward, cross_val_predict
from test_portfolios import MeanRisk, RiskMeasure, cvx, draw_returns, pypfopt

from leaf.drop_in import memory

RETURNS = draw_returns(days=1000, assets=50)


def of_cvxportfolio(solver):
    gain = cvx.ReturnsForecast() - 5 * cvx.FullCovariance() - cvx.TransactionCost(a=2e-4)
    rules = [cvx.LongOnly(applies_to_cash=True), cvx.MaxWeights(0.1)]
    policy = cvx.MultiPeriodOptimization(gain, rules, planning_horizon=3, solver=solver)
    with tempfile.TemporaryDirectory() as folder:
        data = cvx.UserProvidedMarketData(
            RETURNS.assign(cash=1e-5),
            cash_key="cash",
            min_history=pd.Timedelta(days=100),
            base_location=folder,
        )
        simulator = cvx.MarketSimulator(market_data=data, base_location=folder)
        return simulator.backtest(policy, start_time=RETURNS.index[850]).w.to_numpy()


def of_skfolio(measure):
    def back_test(solver):
        model, folds = MeanRisk(risk_measure=measure, solver=solver), WalkForward(20, 250)
        return np.array([one.weights for one in cross_val_predict(model, RETURNS, cv=folds)])

    return back_test


def of_pyportfolioopt(solver):
    """It has no back-test of its own, so this is the loop that its users write."""
    weights = []
    for day in range(250, 1000, 20):
        year = RETURNS[day - 250 : day]
        frontier = pypfopt.EfficientFrontier(252 * year.mean(), 252 * year.cov(), solver=solver)
        weights.append(list(frontier.max_quadratic_utility(5).values()))
    return np.array(weights)


BACK_TESTS = {
    "cvxportfolio, three periods": of_cvxportfolio,
    "skfolio, variance": of_skfolio(RiskMeasure.VARIANCE),
    "skfolio, CVaR": of_skfolio(RiskMeasure.CVAR),
    "PyPortfolioOpt, utility": of_pyportfolioopt,
}


def timed(back_test, solver):
    """Return the whole time, the part of it that is inside `problem.solve`, and the weights."""
    inside, solve = [], cp.Problem.solve

    def watched(*arguments, **options):
        start = time.perf_counter()
        value = solve(*arguments, **options)
        inside.append(time.perf_counter() - start)
        return value

    memory.forget()
    cp.Problem.solve, start = watched, time.perf_counter()
    try:
        weights = back_test(solver)
    finally:
        cp.Problem.solve = solve
    return time.perf_counter() - start, sum(inside), weights


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(f"{'':30}{'Clarabel, s':>12}{'solving':>9}{'LEAF, s':>9}{'solving':>9}  speed-up")
    for name, back_test in BACK_TESTS.items():
        runs = [[timed(back_test, one) for one in ("CLARABEL", "LEAF")] for _ in range(4)][1:]
        theirs, ours = (
            [statistics.median(run[side][k] for run in runs) for k in (0, 1)] for side in (0, 1)
        )
        apart = np.nanmax(np.abs(runs[0][0][2] - runs[0][1][2]))
        times = f"{theirs[0]:12.2f}{theirs[1]:9.2f}{ours[0]:9.2f}{ours[1]:9.2f}"
        print(f"{name:30}{times}{theirs[0] / ours[0]:9.1f}x  within {apart:.0e}")
