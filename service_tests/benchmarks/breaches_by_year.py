"""Breaches of the one-day 99 % VaR of equal long positions, by year, family and filter.

The arguments are a file of daily prices, the window, and columns to leave out. The default is the example prices.
"""

import sys
from collections import Counter

import numpy as np

import msrm
from service_tests.histories import book
from service_tests.processes import EXAMPLES

FAMILIES = ("empirical", "gaussian", "nig", "student_t", "variance_gamma")


def main(path=EXAMPLES / "prices.csv", window=250, *ignored):
    read = msrm.import_scenarios(path, values="prices", ignore=",".join(ignored) or None)
    positions, header = np.ones((1, len(read.model.names))), None
    for family in FAMILIES:
        for volatility in (None, {}):
            fields = {"dates": read.dates, "window": int(window), "family": family, "volatility": volatility}
            reply = msrm.backtest(book(read.model.data, positions, **fields), level=0.99)
            years = [date[:4] for date in reply.series.dates]
            counts = Counter(np.array(years)[reply.series.breached])
            if not header:
                print(header := f"| family | filter | {' | '.join(sorted(set(years)))} | rate | worst 250 | failed |")
            cells = " | ".join(str(counts[year]) for year in sorted(set(years)))
            summary = f"{reply.net.breaches / reply.days:.2%} | {reply.net.worst_250_days}"
            filtered = "no" if volatility is None else "yes"
            print(f"| `{family}` | {filtered} | {cells} | {summary} | {reply.diagnostics.failed_days} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
