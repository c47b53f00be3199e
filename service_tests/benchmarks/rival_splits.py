"""The shortfall split beside pro rata to each member's VaR, and beside CVaR contributions, on real moves.

Each row is a backtest with `compare`, on daily prices from 2002 to 2019 that are not part of the project. The loss is
`qpc` with an `alpha` of 1, and the total is the 99 % VaR of the net loss for the first two books, and of the gross loss
for the others. The positions are invented.

- *Shares*: 17 members, each long one of 17 US financial firms.
- *Desks*: 8 members, long and short at random in those firms, of sizes that differ by up to ten times.
- *Crowd*: 6 members that are long those firms, and 2 of the same size that are short.
- *Options*: 6 members in options and futures on the S&P 500, whose volatility follows the VIX. They sell far puts, sell
  calls, sell straddles, buy straddles, and are long and short the future. The book is the same every day.
- *Cleared*: the same kind of book with a member that takes the other side, so that it nets to zero.

The first two models are filtered, with a window of 500 rows, refitted every 5 and every 20 days. The third shows what
is to be had where the model is right and data are ample: 12,000 days are drawn independently from the real ones, and
forecast from a window of 4,000, afresh every 500 days.

The cells give the shortfall split's figure as a multiple of the rival's, so below 1 it did better. A star marks a gap
in the root mean square with a p-value below 0.05.
"""

import datetime

import numpy as np

import msrm
from service_tests.benchmarks import financials

TODAY = datetime.date(2020, 1, 2)
FIGURES = ("rms_uncovered", "mean_uncovered", "turnover")


def option(kind, strike, volatility):
    terms = {"kind": kind, "price": "Index", "strike": strike, "expiry": TODAY + datetime.timedelta(30)}
    return {"name": f"{kind} {strike}", "type": "option", **terms, "volatility": {"factor": "Vol", "value": volatility}}


def options(cleared):
    held = {
        "put seller": {"put 90": -5},
        "call seller": {"call 104": -4},
        "straddle seller": {"put 100": -2, "call 100": -2},
        "straddle buyer": {"put 100": 3, "call 100": 3},
        "long": {"future": 1},
        "short": {"future": -1},
    }
    holdings = [
        {"member": name, "instrument": instrument, "quantity": sign * quantity}
        for member, own in held.items()
        for instrument, quantity in own.items()
        for name, sign in [(member, 1), ("other side", -1)][: 1 + cleared]
    ]
    terms = [("put", 90, 0.26), ("call", 104, 0.15), ("put", 100, 0.18), ("call", 100, 0.18)]
    instruments = [{"name": "future", "type": "future", "price": "Index"}, *(option(*each) for each in terms)]
    return {"holdings": holdings, "instruments": instruments, "market": {"date": TODAY, "levels": {"Index": 100}}}


def books():
    shares, index, rng = financials.survivors(), financials.index_and_volatility(), np.random.default_rng(0)
    desks = rng.normal(0.1, 1, (8, 17)) * np.geomspace(1, 10, 8)[:, None]
    crowd = rng.exponential(size=(8, 17)) * np.repeat([1, -1], [6, 2])[:, None]
    yield "Shares", "net", np.eye(17), shares
    yield "Desks", "net", desks, shares
    yield "Crowd", "gross", crowd, shares
    yield "Options", "gross", options(False), index
    yield "Cleared", "gross", options(True), index


def models(returns):
    """Each with its `refit_every`."""
    drawn = returns.sample(16_000, replace=True, random_state=0, ignore_index=True)
    yield "`empirical`", financials.history(returns, volatility={}), 5
    yield "`gaussian`", financials.history(returns, volatility={}, family="gaussian"), 20
    yield "right", financials.history(drawn, window=4000), 500


def against(ours, rival):
    rms, mean, turnover = (getattr(ours, each) / getattr(rival, each) for each in FIGURES)
    return f"{rms:.2f}" + " \\*" * (rival.p_value < 0.05) + f" | {mean:.2f} | {turnover:.2f}"


def main():
    figures = "root mean square uncovered | mean | turnover"
    print(f"| book | model | against pro rata: {figures} | against contributions: {figures} |\n{'| --- ' * 8}|")
    for name, of, portfolio, returns in books():
        asked = {"loss": {"type": "qpc", "alpha": 1}, "measure": {"total": {"level": 0.99, "of": of}}, "compare": True}
        for label, model, refit in models(returns):
            reply = msrm.backtest(portfolio=portfolio, model=model, level=0.99, allocation=asked, refit_every=refit)
            ours, *rivals = reply.allocation.splits
            cells = [*(against(ours, rival) for rival in rivals), "| |"][:2]
            print(f"| {name} | {label} | {' | '.join(cells)} |")


if __name__ == "__main__" and financials.are_here():
    main()
