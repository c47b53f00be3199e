"""Writes the packaged default-fund example: `python -m service_tests.example_clearing_house`. It is invented.

A few banks clear most of the business, in every contract, and a long tail of small firms holds one or two. Every long
position has its short, so the clearing house itself holds nothing.
"""

import json
import re

import numpy as np

from service_tests.processes import EXAMPLES

MEMBERS, SEED = 74, 2
# The open interest in money, the volatility over the days that a close-out takes, and loadings on growth and on oil.
FACTORS = {
    "Index": (24e9, 0.030, 0.95, 0.05),
    "Banks": (6e9, 0.045, 0.85, -0.05),
    "Energy": (4e9, 0.042, 0.65, 0.55),
    "Bund": (40e9, 0.010, -0.35, -0.05),
    "Euro": (12e9, 0.013, 0.15, 0.1),
    "Oil": (5e9, 0.060, 0.3, 0.85),
}
STRESS = {
    "Crash": [-0.11, -0.17, -0.13, 0.02, -0.02, -0.09],
    "Rebound": [0.1, 0.16, 0.12, -0.015, 0.015, 0.06],
    "Run on the banks": [-0.07, -0.21, -0.05, 0.03, -0.045, -0.02],
    "Oil glut": [-0.05, -0.06, -0.18, 0.01, 0.01, -0.27],
    "Oil shortage": [-0.03, -0.03, 0.13, -0.01, -0.015, 0.25],
    "Jump in rates": [-0.06, 0.02, -0.04, -0.045, 0.02, -0.03],
    "Flight from the euro": [-0.04, -0.09, -0.02, 0.015, -0.06, 0.04],
    "Rescue": [0.06, 0.1, 0.03, 0.025, 0.05, -0.04],
}
# Affiliates, by their ranks in size.
GROUPS = {"Group A": [0, 11, 30], "Group B": [1, 17], "Group C": [2, 8], "Group D": [4, 22, 41], "Group E": [6, 14]}


def positions(random, open_interest):
    """Members by factors, largest member first, to the nearest 10,000."""
    sizes = (np.arange(MEMBERS) + 4.0) ** -1.6
    trades = random.random((MEMBERS, len(open_interest))) < np.sqrt(sizes / sizes[3])[:, None]
    trades[np.arange(MEMBERS), random.integers(len(open_interest), size=MEMBERS)] = True
    raw = sizes[:, None] * trades * random.choice([-1, 1], trades.shape) * random.uniform(0.3, 1, trades.shape)
    sides = [np.maximum(sign * raw, 0) for sign in (1, -1)]
    held = np.round((sides[0] / sides[0].sum(axis=0) - sides[1] / sides[1].sum(axis=0)) * open_interest, -4)
    held[0] -= held.sum(axis=0)
    return held.astype(int)


def request():
    random = np.random.default_rng(SEED)
    open_interest, volatility, *loadings = np.array(list(FACTORS.values())).T
    correlation = np.transpose(loadings) @ loadings
    np.fill_diagonal(correlation, 1)
    held, places = positions(random, open_interest), random.permutation(MEMBERS)
    names, factors = [f"CM{number + 1:02}" for number in range(MEMBERS)], {"names": list(FACTORS), "values": "gains"}
    covariance = np.round(correlation * np.outer(volatility, volatility), 7).tolist()
    return {
        "portfolio": {"names": names, "factors": list(FACTORS), "positions": held[np.argsort(places)].tolist()},
        "model": {"type": "gaussian", **factors, "mean": [0] * len(FACTORS), "covariance": covariance},
        "margin": {"statistic": "var", "level": 0.99},
        "groups": {group: [names[places[rank]] for rank in ranks] for group, ranks in GROUPS.items()},
        "size": {
            "cover": 2,
            "buffer": 0.1,
            "stress": {"type": "scenarios", **factors, "labels": list(STRESS), "data": list(STRESS.values())},
        },
        "floor": 500_000,
        "round_to": 10_000,
    }


if __name__ == "__main__":
    # A list that holds no other stays on one line.
    text = re.sub(r"\[[^][{}]*\]", lambda found: json.dumps(json.loads(found[0])), json.dumps(request(), indent=2))
    (EXAMPLES / "default-fund.json").write_text(text + "\n")
