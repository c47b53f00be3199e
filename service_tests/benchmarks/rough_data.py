"""How often the intervals on scenarios miss with no warning, on laws with ties, rare events and heavy tails.

`--bootstrap` compares a percentile bootstrap instead, on rare losses.
"""

import argparse

import numpy as np
from scipy import stats

from msrm.risk.losses.exponential import exponential
from msrm.risk.losses.pairwise_linear import pairwise_linear
from msrm.risk.losses.qpc import qpc
from service_tests.risk.allocation.sampling.problems import linear, scenarios, values_only
from service_tests.risk.allocation.sampling.rough import Design, counts, defaults, gaussian, margins

# No constant or rule was chosen on these. Add a new law here before changing one, and move the old law to the tests.
HELD_OUT = {
    "Poisson counts, linear": Design(counts([1.5, 3, 6, 0.7], 0.2), linear(4, 0.3, 0.2), 600),
    "Poisson counts, `qpc`": Design(counts([1.5, 3, 6], 0.4), qpc(3, 0.8), 400, truth_rows=2**16),
    "Correlated defaults, linear, at a total": Design(
        defaults([0.08, 0.1, 0.11, 0.13, 0.2], [4, 7, 5, 9, 3], 0.3), linear(5, 0, 0.3), 800, total=14.0
    ),
    "Defaults with recovery, linear": Design(defaults([0.1, 0.15, 0.3], [20, 8, 5], 0.2, True), linear(3, 0, 0.1)),
    "Half-unit ticks, pairwise": Design(
        gaussian([1, 1.7, 2.4], 0.5, 0.5), pairwise_linear(3, 0.5, 0.4), 400, truth_rows=2**17
    ),
    "Rare losses, exponential": Design(
        defaults([0.02, 0.005, 0.03], [8, 25, 12], 0.2, True), exponential(3, 1, 0.2), 500
    ),
    "Pareto (2.5), linear": Design(margins(stats.pareto(2.5), [1, 2, 3], 0.3), linear(3, 0.5, 0.2), 750),
    "Weibull (0.6), `qpc`": Design(margins(stats.weibull_min(0.6), [1, 2], 0.3), qpc(2, 0.5), 750, truth_rows=2**17),
    "Logistic, `qpc` (smooth)": Design(margins(stats.logistic(), [1, 0.5, 2], 0.4), qpc(3, 1), truth_rows=2**16),
    "Laplace, linear (smooth)": Design(margins(stats.laplace(), [1, 2, 3, 4], 0.4), linear(4, 0.2, 0.25), 500),
    "Ten-day overlap, linear": Design(gaussian([1, 2, 3], 0.5), linear(3, 0.5, 0.2), 2500, overlap=10),
    "CVaR 99 %, twelve credits": Design(
        defaults(np.geomspace(0.002, 0.03, 12), np.tile([40, 10, 20], 4), 0.15, True), 0.99, 1500
    ),
    "CVaR 98 %, Poisson counts": Design(counts([0.05, 0.5, 2], 0.2), 0.98),
    "CVaR 90 %, Laplace, decay 0.992": Design(margins(stats.laplace(), [1, 2], 0.3), 0.9, 750, decay=0.992),
    "CVaR 98 %, log-logistic (2.3)": Design(margins(stats.fisk(2.3), [1, 2, 1.5], 0.4), 0.98),
    "CVaR 97.5 %, logistic (smooth)": Design(margins(stats.logistic(), [1, 2, 3], 0.3), 0.975),
}
BUILT_ON = {
    "Rare losses, exponential": Design(defaults([0.01] * 3, [10, 20, 30], recovery=True), exponential(3, 1, 0.22), 250),
}
RESAMPLES = 100


def held_out(seeds):
    print(
        "| law and question | rows | silent misses, worst figure | warned | width, median figure |\n"
        + "| --- " * 5
        + "|"
    )
    for name, design in HELD_OUT.items():
        silent, warned, widths = design.study(seeds)
        print(f"| {name} | {design.rows:,} | {silent:.0%} | {warned:.0%} | {np.median(widths):.1f} |", flush=True)


def bootstrap_misses(design, seed):
    data, rng = design.sample(seed).data, np.random.default_rng([seed, 1])
    resampled = (scenarios(data[rng.integers(len(data), size=len(data))]) for _ in range(RESAMPLES))
    found = np.array([values_only(design.problem(model)).allocation for model in resampled])
    low, high = np.quantile(np.column_stack([found.sum(axis=1), found]), [0.025, 0.975], axis=0)
    return (design.truth < low - 1e-8) | (design.truth > high + 1e-8)


def against_bootstrap(seeds):
    print("| law | bootstrap's misses, worst figure | our silent misses |\n" + "| --- " * 3 + "|")
    for name, design in BUILT_ON.items():
        misses = np.mean([bootstrap_misses(design, seed) for seed in range(seeds)], axis=0).max()
        print(f"| {name} | {misses:.0%} | {design.study(seeds)[0]:.0%} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--bootstrap", action="store_true")
    options = parser.parse_args()
    (against_bootstrap if options.bootstrap else held_out)(options.seeds)
