"""The cost of a backtest's day and of a resample, each beside the same fit and solve asked for afresh.

The book has 20 members and factors, a filtered window of 500 rows, `qpc`, and a total at the net CVaR. The book of
options has 4 members and 11 instruments. Times are processor milliseconds, in process.

The second table sets ten years of daily portfolios beside one portfolio, for 74 members on 59 factors, with the
filtered empirical family and no allocation: the cheapest backtest, so the one in which reading the books weighs most.
The times include reading the JSON and writing the reply.
"""

import numpy as np

import msrm
from msrm.client.encoding import encoded
from msrm.workers.tasks import solve
from service_tests import holdings
from service_tests.benchmarks.timing import timed
from service_tests.histories import book, business_days, returns

SIZE, WINDOW, TEN_YEARS = 20, 500, 2500
DATA = returns(WINDOW + 200, "nig", correlation=0.4 + 0.6 * np.eye(SIZE))
POSITIONS = 1e6 * (np.random.default_rng(0).standard_normal((SIZE, SIZE)) + 0.3)
ASKED = {"loss": {"type": "qpc", "alpha": 1}, "measure": {"total": {"statistic": "cvar", "level": 0.975}}}
# The days, and the resamples, that are timed for each family.
COUNTS = {"empirical": 100, "gaussian": 150, "nig": 40, "variance_gamma": 20, "student_t": 20}
MEMBERS, FACTORS, HOLDINGS = 74, 59, 8


def linear(family, days):
    return book(DATA[: WINDOW + days], POSITIONS, family=family, window=WINDOW, volatility={})


def options(family, days):
    data = holdings.moves(0, WINDOW + 200)[: WINDOW + days]
    return {
        "portfolio": holdings.portfolio(0),
        "model": holdings.model("history", data=data, family=family, window=WINDOW),
    }


def backtest(request):
    assert not msrm.backtest(request, level=0.99, allocation=ASKED).failures


def costs(request, family, count):
    """A fresh solve is the mean over three windows, and a day is one after the first."""
    backtest(request(family, 2))
    fresh = [timed(msrm.allocate, request(family, day) | ASKED, repeats=2)[1] for day in (0, count // 2, count)]
    day = timed(backtest, request(family, count + 1))[1] - timed(backtest, request(family, 1))[1]
    resampled = timed(msrm.allocate, request(family, 0) | ASKED | {"solver": {"resamples": count}})[1] - fresh[0]
    return 1e3 * np.mean(fresh), 1e3 * day / count, 1e3 * resampled / count


def daily_books():
    rng, dates = np.random.default_rng(0), business_days(WINDOW + TEN_YEARS)
    members, factors = [f"M{n}" for n in range(MEMBERS)], [f"F{n}" for n in range(FACTORS)]
    data = (0.01 * rng.standard_t(5, (len(dates), FACTORS))).round(5)
    model = book(data, names=factors, dates=dates, window=WINDOW, volatility={})["model"]
    puts = [holdings.option(name, "put", name, 95, 90, 0.3) for name in factors]
    market = {"date": holdings.TODAY, "levels": dict.fromkeys(factors, 100)}

    def positions():
        return {"names": members, "factors": factors, "positions": rng.normal(0, 1e6, (MEMBERS, FACTORS)).round()}

    def held():
        drawn = zip(np.repeat(members, HOLDINGS), rng.choice(factors, MEMBERS * HOLDINGS), strict=True)
        rows = [{"member": str(m), "instrument": str(i), "quantity": int(rng.integers(-99, 99))} for m, i in drawn]
        return {"holdings": rows, "instruments": puts, "market": market}

    print(f"\n| each day's book | request, MB | one book, s | daily books, s | ratio |\n{'| --- ' * 5}|")
    for name, made in (("Every position", positions), (f"{HOLDINGS} options a member", held)):
        one = encoded("backtest", {"model": model, "level": 0.99, "portfolio": made()})
        dated = [{"from": date, "portfolio": made()} for date in dates[WINDOW:]]
        many = encoded("backtest", {"model": model, "level": 0.99, "portfolios": dated})
        del dated
        first, second = (timed(solve, body, "backtest")[1] for body in (one, many))
        print(f"| {name} | {len(many) / 1e6:.0f} | {first:.1f} | {second:.1f} | {second / first:.2f} |")


def main():
    print(f"| book | family | afresh | a day | a resample |\n{'| --- ' * 5}|")
    rows = [(linear, family, count) for family, count in COUNTS.items()]
    for request, family, count in [*rows, (options, "empirical", 100), (options, "gaussian", 10)]:
        cells = " | ".join(f"{each:.1f}" for each in costs(request, family, count))
        print(f"| {request.__name__} | `{family}` | {cells} |")
    daily_books()


if __name__ == "__main__":
    main()
