"""What a long floor and a stressed period do to breaches, to the swing of capital and to its cost.

The book is long 1 million in each of 17 US financial firms that survived, on real daily prices, which are not part of
the project. The capital is the one-day 99 % VaR of their sum, from the empirical family with a window of 500 rows. The
long floor is a `floor` of 1 with a `floor_window` of 2,500, or of all the rows so far, which begin in 2002. A stressed
period has a weight of 0.25, and ends before the backtest begins: June to October 2002 for the first table, and
September 2008 to March 2009 for the second. Capital is in thousands, and the rise is the largest within 30 days.
"""

import numpy as np

import msrm
from msrm.risk.backtest.statistics import largest_rise, peak_to_trough
from service_tests.benchmarks import financials

LONG_FLOOR = {"floor": 1, "floor_window": 2500}
# The first and last days, and the stressed period that was known by then.
SPANS = [
    ("2005-01-01", "2009-12-31", {"start": "2002-06-01", "end": "2002-10-31"}),
    ("2010-01-01", "2019-12-31", {"start": "2008-09-01", "end": "2009-03-31"}),
]


def models(stressed):
    return {
        "no filter": {},
        "filter": {"volatility": {}},
        "filter, floor of the window": {"volatility": {"floor": 1}},
        "filter, long floor": {"volatility": LONG_FLOOR},
        "filter, stressed period": {"volatility": {}, "stressed": stressed},
        "filter, both": {"volatility": LONG_FLOOR, "stressed": stressed},
    }


def main():
    for first, last, stressed in SPANS:
        returns = financials.survivors().loc[:last]
        portfolios = {first: np.full((1, returns.shape[1]), 1e3)}
        print(f"\n### {first[:4]} to {last[:4]}\n")
        print(
            f"| model | breaches | expected | worst 250 days | peak to trough | rise | mean capital |\n{'| --- ' * 7}|"
        )
        for name, fields in models(stressed).items():
            model = financials.history(returns, **fields)
            reply = msrm.backtest(portfolios=portfolios, model=model, level=0.99)
            net, capital = reply.net, np.array(reply.series.var)
            counts = f"{net.breaches} | {net.expected:.1f} | {net.worst_250_days}"
            swings = f"{peak_to_trough(capital):.1f} | {100 * largest_rise(capital, 30).relative:.0f} %"
            print(f"| {name} | {counts} | {swings} | {capital.mean():,.0f} |")


if __name__ == "__main__" and financials.are_here():
    main()
