"""Real daily prices of US financial firms and the S&P 500 from 2002 to 2019, which are no part of the project."""

import sys

import pandas as pd

from service_tests.processes import SHARED

PRICES, VIX = SHARED / "data" / "us-financials" / "prices.csv", SHARED / "data" / "index-options" / "vix.csv"
# Lehman failed, and the two agencies became penny shares.
NOT_SURVIVORS = ["SP500", "LEH", "FMCC", "FNMA"]


def are_here():
    if not (found := PRICES.exists() and VIX.exists()):
        print(f"Skipped: the prices are not in {SHARED}.", file=sys.stderr)
    return found


def survivors():
    """The returns of the 17 other firms."""
    return pd.read_csv(PRICES, index_col=0).drop(columns=NOT_SURVIVORS).pct_change().iloc[1:]


def index_and_volatility():
    """The returns of the S&P 500 and of the VIX."""
    both = {"Index": pd.read_csv(PRICES, index_col=0).SP500, "Vol": pd.read_csv(VIX, index_col=0).CLOSE}
    return pd.DataFrame(both).dropna().pct_change().iloc[1:]


def history(returns, **fields):
    return {"type": "history", "data": returns, "values": "gains", "window": 500, **fields}
