"""How often the 95 % `data_ci` of an allocation holds the truth.

Each simulated history has 500 rows and 3 members, and is solved under `qpc` with 30 resamples. The clustered ones are a
GARCH(1, 1) with the weights 0.08 and 0.9, and their truth is that of tomorrow, or of an average day.
"""

import sys

import numpy as np

import msrm
from service_tests.histories import CORRELATION, NIG_SHAPE, POSITIONS, VOLATILITY, book, clustered, returns

ROWS, RESAMPLES = 500, 30
LOSS = {"type": "qpc", "alpha": 1, "scale": 5e3}
COVARIANCE, ZERO = VOLATILITY**2 * CORRELATION, np.zeros(len(CORRELATION))
# The true law, and the fields of the history model.
STUDIES = [
    ("Gaussian", {"family": "gaussian"}),
    ("NIG", {"family": "nig"}),
    ("Gaussian", {"family": "empirical"}),
    ("NIG", {"family": "empirical"}),
    ("NIG", {"family": "empirical", "horizon": 5}),
    ("Clustered, tomorrow", {"family": "gaussian", "volatility": {}}),
    ("Clustered, tomorrow", {"family": "gaussian"}),
    ("Clustered, an average day", {"family": "empirical"}),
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
    if law == "clustered, an average day":
        law, model = "clustered", {"type": "scenarios", "data": returns(400_000, "clustered", seed=count)}
    truth = allocation(model)
    for seed in range(count):
        yield returns(2 * ROWS, law, seed)[ROWS:], truth


def study(law, fields, count):
    held, widths = [], []
    for seed, (data, truth) in enumerate(histories(law.lower(), fields.get("horizon", 1), count)):
        reply = msrm.allocate(book(data, **fields), loss=LOSS, solver={"resamples": RESAMPLES, "seed": seed})
        low, high = np.array([each.data_ci or (-np.inf, np.inf) for each in (reply.total, *reply.allocations)]).T
        held.append((low <= truth) & (truth <= high))
        widths.append((high[0] - low[0]) / 2 / truth[0])
    share = np.mean(held, axis=0)
    cells = f"{share[0]:.0%} | {share[1:].mean():.0%} | {np.median(widths):.0%} | {np.isinf(widths).sum()}"
    return cells.replace("%", " %")


def main(count=100):
    error = 100 * (0.95 * 0.05 / count) ** 0.5
    print(f"Of {count} histories, so a share near 95 % has a standard error of {error:.1f} points.\n")
    print("| truth | model | total covered | members covered | median half-width of the total | unbounded |")
    print("| --- " * 6 + "|")
    for law, fields in STUDIES:
        model = (
            f"`{fields['family']}`" + ", filtered" * ("volatility" in fields) + ", over 5 days" * ("horizon" in fields)
        )
        print(f"| {law} | {model} | {study(law, fields, count)} |")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
