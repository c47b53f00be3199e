"""The cost of a backtest's day and of a resample, each beside the same fit and solve asked for afresh."""

import json
import tracemalloc

import numpy as np

import msrm
from msrm.workers.tasks import solve
from service_tests.benchmarks.timing import timed
from service_tests.histories import book, returns

SIZE, WINDOW, TEN_YEARS = 20, 500, 2500
DATA = returns(WINDOW + TEN_YEARS, "nig", correlation=0.4 + 0.6 * np.eye(SIZE))
POSITIONS = 1e6 * (np.random.default_rng(0).standard_normal((SIZE, SIZE)) + 0.3)
LOSS = {"type": "qpc", "alpha": 1, "scale": 1e5}
MEASURES = {"threshold": {}, "total": {"total": {"statistic": "cvar", "level": 0.975, "of": "net"}}}
# The days, and the resamples, that are timed for each family.
COUNTS = {"empirical": 30, "gaussian": 150, "nig": 40, "variance_gamma": 20, "student_t": 20}


def request(family, days=0):
    return book(DATA[: WINDOW + days].tolist(), POSITIONS.tolist(), family=family, window=WINDOW, volatility={})


def backtest(family, days, measure):
    reply = msrm.backtest(request(family, days), level=0.99, allocation={"loss": LOSS, "measure": measure})
    assert reply.diagnostics.converged, reply.warnings


def costs(family, measure):
    """In milliseconds. A fresh solve is the mean over three windows, and a day is one after the first."""
    count, plain = COUNTS[family], {"loss": LOSS, "measure": measure}
    backtest(family, 2, measure)
    windows = [request(family, day) for day in range(0, count, count // 3 + 1)]
    for each in windows:
        each["model"]["data"] = each["model"]["data"][-WINDOW:]
    fresh = [timed(msrm.allocate, each | plain, repeats=2)[1] for each in windows]
    day = (timed(backtest, family, count + 1, measure)[1] - timed(backtest, family, 1, measure)[1]) / count
    resample = (timed(msrm.allocate, windows[0] | plain | {"solver": {"resamples": count}})[1] - fresh[0]) / count
    return 1e3 * np.mean(fresh), 1e3 * day, 1e3 * resample


def peak_megabytes(days):
    body = json.dumps(request("gaussian", days) | {"level": 0.99, "allocation": {"loss": LOSS}}).encode()
    tracemalloc.start()
    reply = solve(body, "backtest")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6, (len(body) + len(reply)) / 1e6


def main():
    print(f"{SIZE} members and factors, a filtered window of {WINDOW} rows, qpc. CPU milliseconds.")
    print("| family | measure | afresh | a day | share | a resample | share |")
    for family in COUNTS:
        for name in MEASURES if family == "gaussian" else ["total"]:
            fresh, day, resample = costs(family, MEASURES[name])
            cells = f"{fresh:.1f} | {day:.1f} | {day / fresh:.2f} | {resample:.1f} | {resample / fresh:.2f}"
            print(f"| `{family}` | {name} | {cells} |", flush=True)
    print(
        f"{TEN_YEARS} Gaussian days: {timed(backtest, 'gaussian', TEN_YEARS, MEASURES['total'])[1]:.1f} s", flush=True
    )
    for days in (50, 300):
        print("{} days: a peak of {:.1f} MB, for {:.1f} MB of request and reply".format(days, *peak_megabytes(days)))


if __name__ == "__main__":
    main()
