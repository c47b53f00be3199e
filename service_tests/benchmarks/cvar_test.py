"""How often the ridge test of CVaR rejects at 5 %, when the forecasts are right and when they are not.

Each backtest has 1,000 days of independent losses, at the 97.5 % level. The model is the true law, or is estimated from
a window of the rows before, afresh every 20 days. With the true law, the share that is rejected is the test's size. An
estimated model is never quite right, and the test holds that error against it. Beside it is the share in which the
count of VaR's breaches is found too high, and the mean statistic. Student's t has 3 degrees of freedom.
"""

from bisect import bisect_left

import numpy as np

from msrm.risk.backtest.ridge import excess_law, ridge_test
from msrm.risk.backtest.statistics import SIGNIFICANCE, coverage
from msrm.risk.backtest.tails import var_and_cvar
from msrm.risk.history.forecast import Forecaster
from msrm.risk.models.mean_variance_mixture import gaussian, mixture
from msrm.risk.models.mixing.inverse_gamma import InverseGamma

DAYS, LEVEL, REFIT, DOF = 1000, 0.975, 20, 3.0
TRUTHS = {
    "Gaussian": gaussian(np.zeros(1), np.eye(1)),
    "Student": mixture(np.zeros(1), np.zeros(1), np.eye(1), InverseGamma(DOF)),
}
# The truth, the family and its window.
STUDIES = [
    *((truth, "gaussian", 500) for truth in TRUTHS),
    *((truth, "empirical", window) for window in (250, 1000) for truth in TRUTHS),
]
OF_THE_TRUE_LAW, OF_AN_ESTIMATE = 4000, 200


def losses(truth, window, seed):
    rng = np.random.default_rng([seed, window])
    return rng.standard_t(DOF, window + DAYS) if truth == "Student" else rng.standard_normal(window + DAYS)


def forecasts(models):
    """Each day's VaR, CVaR and law, where the models stand for equal spans."""
    tails = [np.ravel(var_and_cvar(model, LEVEL)) for model in models]
    laws = [excess_law(model, *tail) for model, tail in zip(models, tails, strict=True)]
    return [np.repeat(each, DAYS // len(models), axis=0) for each in (*np.transpose(tails), laws)]


def too_many(breached):
    return "too_many_breaches" in coverage(breached, 1 - LEVEL).findings


def of_the_true_law(truth):
    """Every backtest has the same forecasts, so the p-value falls as the excess grows, and a bisection counts them."""
    var, cvar, laws = forecasts([TRUTHS[truth]])
    paths = sorted((losses(truth, 0, seed) for seed in range(OF_THE_TRUE_LAW)), key=lambda x: (x - var).clip(0).sum())
    passed = bisect_left(paths, True, key=lambda path: ridge_test(path, var, cvar, laws, LEVEL).p_value < SIGNIFICANCE)
    statistic = np.mean(1 - (var + (paths - var).clip(0) / (1 - LEVEL)) / cvar)
    return 1 - passed / len(paths), np.mean([too_many(path > var) for path in paths]), statistic


def of_an_estimate(truth, family, window, seed):
    rows, forecaster = losses(truth, window, seed), Forecaster(window, family=family)
    var, cvar, laws = forecasts([forecaster.forecast(rows[:n, None]).model for n in range(window, len(rows), REFIT)])
    test = ridge_test(rows[window:], var, cvar, laws, LEVEL, seed)
    return test.p_value < SIGNIFICANCE, too_many(rows[window:] > var), test.statistic


def row(truth, model, count, found):
    print(f"| {truth} | {model} | {count:,} | {100 * found[0]:.1f} % | {100 * found[1]:.1f} % | {found[2]:.3f} |")


def main():
    print(f"| losses | model | backtests | CVaR rejected | too many breaches | mean statistic |\n{'| --- ' * 6}|")
    for truth in TRUTHS:
        row(truth, "the true law", OF_THE_TRUE_LAW, of_the_true_law(truth))
    for truth, family, window in STUDIES:
        found = np.mean([of_an_estimate(truth, family, window, seed) for seed in range(OF_AN_ESTIMATE)], axis=0)
        row(truth, f"`{family}`, {window:,} rows", OF_AN_ESTIMATE, found)
    print("\nA share near 5 % has a standard error of 0.3 points in 4,000 backtests, and of 1.5 in 200.")


if __name__ == "__main__":
    main()
