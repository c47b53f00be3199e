"""The sampling methods: their speed on scenarios and on simulated models, and the coverage of their intervals.

Times are the least processor time of a few runs on one thread. A real book has eight Student factors, a Student risk
of each member's own, and sizes that span two decades. Its requests go through the Python client, in process: the split
of the gross loss's CVaR at 99 %, and a fund with margins at 99 % and Cover 2 at 99.9 %. Its solves leave out the
parsing and the sizing. A warm one has no intervals, and starts from the answer before one member's trade.

No rule or constant was chosen on the books of the coverage table. The truth is from `quadrature`. Each cell is the per
cent of 95 % intervals that hold it, over all members, the total and lambda. Points are for each of 32 replications.
"""

import argparse
from dataclasses import replace

import numpy as np

import msrm
from msrm.risk.allocation.sampling import solve_saa
from msrm.risk.losses.exponential import exponential
from msrm.risk.losses.pairwise_linear import pairwise_linear
from msrm.risk.losses.qpc import qpc
from msrm.risk.models.nig import nig
from msrm.risk.models.t_copula import TCopula
from service_tests.benchmarks.timing import timed
from service_tests.risk.allocation.sampling.coverage import coverage, normal, observed, root_of, simulated
from service_tests.risk.allocation.sampling.problems import (
    DEFAULT,
    by_highs,
    factor_data,
    linear,
    posed,
    scenarios,
    values_only,
)

SKEWED = nig(1.3, np.array([0.1, 0.25, -0.2]), 0.8, np.zeros(3), root_of([0.8, 1.2, 1.6], 0.45))
HELD_OUT = {
    "Gaussian, `qpc`": posed(normal([0.7, 1.1, 1.6, 2.2, 2.9], 0.55), qpc(5, 0.85)),
    "correlation 0.998, `qpc`": posed(normal([0.2, 0.9, 2.5], 0.998), qpc(3, 1)),
    "NIG, linear with floors": posed(SKEWED, linear(3, 0.25, 0.2), lower=[0.75, 0, 0]),
    "exponential": posed(normal([0.7, 1.3], 0.15), exponential(2, 0.7, 0.55)),
}
DESIGNS = {
    "1,000 scenarios": observed(1000),
    "`saa`, Sobol, `rtol` 0.03": simulated("saa", rtol=0.03),
    "`saa`, random, 128 points": simulated("saa", points=128, sequence="random"),
    "Robbins-Monro, Sobol, 128 points": simulated("stochastic_approximation", points=128),
}


def header(*names):
    print("\n| " + " | ".join(names) + " |\n" + "| --- " * len(names) + "|")


def row(name, seconds):
    print(f"| {name} | " + " | ".join(f"{one:.2g} s" for one in seconds) + " |", flush=True)


def real_books():
    rng, fund = np.random.default_rng(0), {"margin": {"statistic": "var", "level": 0.99}}
    fund["size"], total = {"cover": 2, "level": 0.999}, {"total": {"level": 0.99, "of": "gross"}}
    header("real book, `qpc`", "allocation request", "fund request", "solve", "without intervals", "warm")
    for count, size in [(2500, 74), (10_000, 300)]:
        data = rng.standard_t(4, (count, 8)) @ rng.normal(size=(8, size)) + rng.standard_t(4, (count, size))
        data *= 10 ** rng.uniform(-2, 0, size)
        given = {"model": {"type": "scenarios", "data": data}}
        request = given | {"loss": {"type": "qpc", "alpha": 1}, "measure": total}
        reply, allocating = timed(msrm.allocate, request, repeats=3)
        problem = replace(posed(scenarios(data), qpc(size, 1)), total=reply.total.value)
        traded = replace(problem, model=scenarios(data * np.where(np.arange(size), 1, 1.1)))
        solution, solving = timed(solve_saa, problem, DEFAULT, repeats=3)
        funding = timed(msrm.default_fund, fund | given, repeats=3)[1]
        bare = (timed(values_only, *each, repeats=3)[1] for each in ([problem], [traded, solution.allocation]))
        row(f"{count:,} x {size}", [allocating, funding, solving, *bare])


def each_loss():
    rng = np.random.default_rng(0)
    header("solve, scenarios x members", "`piecewise_linear`", "`pairwise_linear`", "`qpc`", "`exponential`")
    for count, size in [(1000, 10), (10_000, 30)]:
        model = scenarios(factor_data(rng, count, size))
        losses = linear(size), pairwise_linear(size, 1, 0.5), qpc(size, 1), exponential(size, 1, 1 / size)
        row(f"{count:,} x {size}", [timed(solve_saa, posed(model, loss), DEFAULT, repeats=2)[1] for loss in losses])
    problem = posed(scenarios(factor_data(rng, 1000, 10)), linear(10), 0, 0.1)
    (ours, fast), (theirs, slow) = timed(solve_saa, problem, DEFAULT, repeats=20), timed(by_highs, problem)
    print(f"\nHiGHS takes {slow:.2g} s for the linear program of `piecewise_linear` on 1,000 x 10,")
    print(f"{slow / fast:.0f} times as long, and the totals differ by {abs(ours.total - theirs):.0e}.")


def on_a_copula():
    rng = np.random.default_rng(0)
    factors = TCopula(root_of(np.ones(90), 0.5), 6.0, rng.uniform(3, 6, 90), np.eye(90), np.zeros(90))
    positions = rng.normal(size=(74, 90)) * (rng.random((74, 90)) < 0.2) * np.logspace(0, 5, 74)[:, None]
    problem = posed(factors.project(positions), linear(74, 0, 0.5), lower=0)
    header("t copula, 74 members, 90 factors", "time")
    for method, rtol in [("saa", 1e-2), ("saa", 3e-3), ("stochastic_approximation", 1e-2)]:
        solution, seconds = timed(simulated(method, rtol=rtol), problem, 0)
        assert solution.converged
        row(f"`{method}`, `rtol` {rtol:g}, {solution.work.evaluations:,} draws", [seconds])


def covering(seeds):
    header(f"coverage, {seeds} seeds", *HELD_OUT)
    for name, solve in DESIGNS.items():
        found = (coverage(problem, solve, seeds) for problem in HELD_OUT.values())
        cells = (f"{100 * covered[uncertain].mean():.0f}" for covered, uncertain in found)
        print(f"| {name} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=60)
    parser.add_argument("--only", choices=["speed", "coverage"])
    options = parser.parse_args()
    if options.only != "coverage":
        real_books()
        each_loss()
        on_a_copula()
    if options.only != "speed":
        covering(options.seeds)
