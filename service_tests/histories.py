"""Simulated daily returns, for tests and benchmarks of the history model."""

import numpy as np

POSITIONS = np.array([[4.0, 1, 0], [-1, 3, 2], [0, -2, 5]]) * 1e6
CORRELATION = np.array([[1, 0.5, 0.2], [0.5, 1, 0.3], [0.2, 0.3, 1]])
VOLATILITY = 0.01
NIG_SHAPE = 1.5
# A GARCH(1, 1) with the persistence of daily share returns: the weights of yesterday's square and variance.
ARCH, GARCH = 0.08, 0.9


def returns(rows, law="gaussian", seed=0, correlation=CORRELATION):
    rng = np.random.default_rng(seed)
    normal = VOLATILITY * rng.standard_normal((rows, len(correlation))) @ np.linalg.cholesky(correlation).T
    if law == "nig":
        return np.sqrt(rng.wald(1, NIG_SHAPE, (rows, 1))) * normal
    return clustered(normal)[0] if law == "clustered" else normal


def clustered(normal):
    """The rows with each column's variance made a GARCH, and the next day's volatility over the long-run one."""
    variance, rows = np.ones(normal.shape[1]), np.empty_like(normal)
    for day, shock in enumerate(normal):
        rows[day] = np.sqrt(variance) * shock
        variance = 1 - ARCH - GARCH + ARCH * np.square(rows[day] / VOLATILITY) + GARCH * variance
    return rows, np.sqrt(variance)


def business_days(count):
    return [str(day) for day in np.busday_offset("2023-01-02", np.arange(count))]


def book(data, positions=POSITIONS, **model):
    """The `portfolio` and `model` of a request."""
    return {
        "portfolio": {"positions": positions},
        "model": {"type": "history", "data": data, "values": "gains", **model},
    }


def filtered_by_hand(rows, decay=0.94, floor=0.1, floor_rows=None):
    variances = [np.mean(np.square(rows), axis=0)]
    for row in rows:
        variances.append(decay * variances[-1] + (1 - decay) * row**2)
    today = np.maximum(variances[-1], floor**2 * np.mean(np.square(rows if floor_rows is None else floor_rows), axis=0))
    return rows * np.sqrt(today / np.maximum(variances[:-1], 0.01 * variances[0]))
