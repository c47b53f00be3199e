"""How each family, with and without the filter, met the crisis of 2007 to 2009.

The book is long the same money in each of 17 US financial firms that survived, on real daily prices, which are not part
of the project. The window is 500 rows, and a model is fitted every day. The table counts the breaches of the one-day
99 % VaR: a year expects 2.5, and 10 is red. The last two columns are the ridge test over the three years: what the
losses put CVaR at, as a multiple of the forecast, and its p-value.
"""

from collections import Counter

import numpy as np

import msrm
from service_tests.benchmarks import financials

FAMILIES = ("empirical", "gaussian", "nig", "student_t", "variance_gamma")
YEARS = ("2007", "2008", "2009")


def main():
    returns = financials.survivors().loc[:"2009-12-31"]
    portfolios = {"2007-01-01": np.ones((1, returns.shape[1]))}
    print(f"| family | filter | {' | '.join(YEARS)} | worst 250 days | CVaR | p |\n{'| --- ' * 8}|")
    for volatility in (None, {}):
        for family in FAMILIES:
            model = financials.history(returns, family=family, volatility=volatility)
            reply = msrm.backtest(portfolios=portfolios, model=model, level=0.99)
            assert not reply.failures, reply.failures
            counts, test = (
                Counter(date[:4] for date in np.array(reply.series.dates)[reply.series.breached]),
                reply.net.shortfall,
            )
            cells = [
                *(counts[year] for year in YEARS),
                reply.net.worst_250_days,
                f"{1 - test.statistic:.2f}",
                f"{test.p_value:.3f}",
            ]
            print(f"| `{family}` | {'no' if volatility is None else 'yes'} | {' | '.join(map(str, cells))} |")


if __name__ == "__main__" and financials.are_here():
    main()
