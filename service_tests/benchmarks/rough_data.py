"""How often the 95 % intervals on scenarios miss with no warning, with ties, rare events, bounds and heavy tails.

No rule or constant was chosen on these laws. The truth is the exact answer on 32,000 or more Sobol points. A silent
miss is an interval that does not hold the truth, in a reply with no warning; a null interval is no miss. The table
gives the worst figure of each reply: the total, a member or lambda, or else VaR, CVaR or a contribution. By chance
alone that would be 5 % or a little more. Width is the median half-width over 1.96 standard deviations of the results,
so 1 is ideal. On ties it is larger, since a value that seldom moves must still reach the next one.
"""

import argparse

import numpy as np
from scipy import stats

from msrm.risk.losses.exponential import exponential
from msrm.risk.losses.pairwise_linear import pairwise_linear
from msrm.risk.losses.qpc import qpc
from service_tests.risk.allocation.sampling.problems import linear
from service_tests.risk.allocation.sampling.rough import Design, beside_riskless, counts, defaults, gaussian, margins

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
    "Laplace at a correlation of 0.999, `qpc`": Design(
        margins(stats.laplace(), [0.4, 1, 0.7], 0.999), qpc(3, 1), 800, truth_rows=2**15
    ),
    "Rayleigh beside a riskless member, `qpc`": Design(
        beside_riskless(margins(stats.rayleigh(), [1, 0.6, 1.4], 0.2)), qpc(4, 0.7), 350, truth_rows=2**15
    ),
    "Hyperbolic secant with floors, linear": Design(
        margins(stats.hypsecant(), [1, 2, 1.5], 0.5), linear(3, 0.4, 0.25), 450, lower=[0.7, 1.6, 0], truth_rows=2**17
    ),
    "Rayleigh with floors, `qpc`, at a total": Design(
        margins(stats.rayleigh(), [1, 2, 1.5, 1], 0.3), qpc(4, 1), 900, 10.5, lower=[1.9, 0, 0, 2], truth_rows=2**15
    ),
    "40 members, hyperbolic secant, linear": Design(
        margins(stats.hypsecant(), np.linspace(1, 3, 40), 0.1), linear(40, 0.2, 0.2), 250, truth_rows=2**15
    ),
    "CVaR 97 %, exponential, decay 0.997": Design(margins(stats.expon(), [1, 2, 1], 0.2), 0.97, 1200, decay=0.997),
    "CVaR 96 %, five fixed defaults": Design(
        defaults([0.005, 0.02, 0.035, 0.05, 0.09], [9, 7, 4, 3, 2], 0.25), 0.96, 700
    ),
    "CVaR 99 %, twelve credits": Design(
        defaults(np.geomspace(0.002, 0.03, 12), np.tile([40, 10, 20], 4), 0.15, True), 0.99, 1500
    ),
    "CVaR 98 %, Poisson counts": Design(counts([0.05, 0.5, 2], 0.2), 0.98),
    "CVaR 90 %, Laplace, decay 0.992": Design(margins(stats.laplace(), [1, 2], 0.3), 0.9, 750, decay=0.992),
    "CVaR 98 %, log-logistic (2.3)": Design(margins(stats.fisk(2.3), [1, 2, 1.5], 0.4), 0.98),
    "CVaR 97.5 %, logistic (smooth)": Design(margins(stats.logistic(), [1, 2, 3], 0.3), 0.975),
}


def held_out(seeds):
    print(f"Each law has {seeds} data sets.\n")
    print(
        "| law and question | rows | silent misses, worst figure | warned | width, median figure |\n"
        + "| --- " * 5
        + "|"
    )
    for name, design in HELD_OUT.items():
        silent, warned, widths = design.study(seeds)
        width = np.median(widths[np.isfinite(widths)])
        print(f"| {name} | {design.rows:,} | {silent:.0%} | {warned:.0%} | {width:.1f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    held_out(parser.parse_args().seeds)
