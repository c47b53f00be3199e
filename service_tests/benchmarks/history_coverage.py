"""How often the 95 % `data_ci` holds the truth, on simulated histories of 500 rows. An argument sets their number."""

import sys

import numpy as np

import msrm
from service_tests.histories import CORRELATION, NIG_SHAPE, POSITIONS, VOLATILITY, book, clustered, returns

ROWS, RESAMPLES = 500, 30
LOSS = {"type": "qpc", "alpha": 1, "scale": 5e3}
COVARIANCE, ZERO = VOLATILITY**2 * CORRELATION, np.zeros(len(CORRELATION))
# The true law, and the fields of the history model.
STUDIES = [
    ("gaussian", {"family": "gaussian"}),
    ("nig", {"family": "nig"}),
    ("clustered, tomorrow", {"family": "gaussian", "volatility": {}}),
    ("clustered, tomorrow", {"family": "gaussian"}),
    ("nig", {"family": "empirical"}),
    ("clustered, long run", {"family": "empirical"}),
    ("nig", {"family": "empirical", "horizon": 5}),
    ("gaussian", {"family": "empirical"}),
]


def allocation(model):
    reply = msrm.allocate(portfolio={"positions": POSITIONS}, model=model | {"values": "gains"}, loss=LOSS)
    return [each.value for each in (reply.total, *reply.allocations)]


def histories(law, horizon, count):
    """Each with the true total and allocations."""
    if law == "clustered, tomorrow":
        for seed in range(count):
            data, volatility = clustered(returns(2 * ROWS, seed=seed))
            covariance = COVARIANCE * np.outer(volatility, volatility)
            yield data[ROWS:], allocation({"type": "gaussian", "mean": ZERO, "covariance": covariance})
        return
    model = {"type": "gaussian", "mean": ZERO, "covariance": horizon * COVARIANCE}
    if law == "nig":
        steep = NIG_SHAPE**0.5
        model = {"type": "nig", "alpha": steep, "beta": ZERO, "delta": horizon * steep, "mu": ZERO, "gamma": COVARIANCE}
    if law == "clustered, long run":
        law, model = "clustered", {"type": "scenarios", "data": returns(400_000, "clustered", seed=count)}
    truth = allocation(model)
    for seed in range(count):
        yield returns(2 * ROWS, law, seed)[ROWS:], truth


def study(law, fields, count):
    held, widths = [], []
    for seed, (data, truth) in enumerate(histories(law, fields.get("horizon", 1), count)):
        reply = msrm.allocate(book(data, **fields), loss=LOSS, solver={"resamples": RESAMPLES, "seed": seed})
        low, high = np.array([each.data_ci or (-np.inf, np.inf) for each in (reply.total, *reply.allocations)]).T
        held.append((low <= truth) & (truth <= high))
        widths.append((high[0] - low[0]) / 2 / truth[0])
    share = np.mean(held, axis=0)
    return f"{share[0]:.1%} | {share[1:].mean():.1%} | {np.median(widths):.0%} | {np.isinf(widths).sum()}"


def main(count=200):
    print(f"{count} histories, {RESAMPLES} resamples each.")
    print("| truth | model | total covered | members covered | median half-width of the total | unbounded |")
    for law, fields in STUDIES:
        print(f"| {law} | {fields} | {study(law, fields, count)} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
