"""The sampling methods: speed on scenarios beside HiGHS, speed on simulated models, and coverage.

`--seeds` sets the seeds of each cell of the coverage table. The default keeps the run under two minutes.
"""

import argparse
import tracemalloc
from dataclasses import replace

import numpy as np

from msrm.risk.allocation.sampling import solve_saa
from msrm.risk.losses.exponential import exponential
from msrm.risk.losses.pairwise_linear import pairwise_linear
from msrm.risk.losses.qpc import qpc
from msrm.risk.losses.weighted_exponential import weighted_exponential
from msrm.risk.models.t_copula import TCopula
from service_tests.benchmarks.timing import timed
from service_tests.risk.allocation.sampling.coverage import BOOKS, coverage, observed, root_of, simulated
from service_tests.risk.allocation.sampling.problems import (
    DEFAULT,
    by_highs,
    factor_data,
    linear,
    posed,
    scenarios,
    values_only,
)

# Each with its seeds as a share of `--seeds`.
DESIGNS = {
    "1,000 scenarios": (observed(1000), 1),
    "`saa`, Sobol, `rtol` 0.01": (simulated("saa"), 0.5),
    "`saa`, Sobol, 128 points": (simulated("saa", points=128), 1),
    "`saa`, random, 128 points": (simulated("saa", points=128, sequence="random"), 1),
    "Robbins-Monro, Sobol, `rtol` 0.03": (simulated("stochastic_approximation", rtol=0.03), 0.5),
    "Robbins-Monro, random, 256 points": (simulated("stochastic_approximation", points=256, sequence="random"), 0.5),
}


def on_scenarios():
    rng = np.random.default_rng(0)
    problem = posed(scenarios(factor_data(rng, 1000, 10)), linear(10), 0, 0.1)
    (ours, fast), (theirs, slow) = timed(solve_saa, problem, DEFAULT, repeats=20), timed(by_highs, problem)
    print(f"1,000 x 10: {1e3 * fast:.1f} ms with intervals, HiGHS {slow:.2f} s: {slow / fast:.0f} times as fast.")
    print(f"The totals differ by {abs(ours.total - theirs):.0e}.\n")
    print(
        "| scenarios x members | piecewise_linear | qpc | exponential | weighted_exponential |\n" + "| --- " * 5 + "|"
    )
    for count, size in [(1000, 10), (1000, 500), (50_000, 74)]:
        model = scenarios(factor_data(rng, count, size))
        losses = linear(size), qpc(size, 1), exponential(size, 1, 1 / size), weighted_exponential(np.full(size, 0.5), 2)
        seconds = [timed(solve_saa, posed(model, loss), DEFAULT, repeats=2)[1] for loss in losses]
        print(f"| {count:,} x {size} | " + " | ".join(f"{one:.2g} s" for one in seconds) + " |")


def relative_costs():
    """Each as a multiple of a plain solve of the same book."""
    model = scenarios(factor_data(np.random.default_rng(0), 1000, 20))
    losses = {"piecewise_linear": linear(20), "pairwise_linear": pairwise_linear(20, 1, 0.5), "qpc": qpc(20, 1)}
    print("\n| 1,000 x 20 | against piecewise_linear | at its own total | without intervals | from a start |")
    print("| --- " * 5 + "|")
    for name, loss in (losses | {"exponential": exponential(20, 1, 0.05)}).items():
        problem = posed(model, loss)
        solution, plain = timed(solve_saa, problem, DEFAULT, repeats=5)
        linear_time = timed(solve_saa, posed(model, linear(20)), DEFAULT, repeats=5)[1]
        start = values_only(posed(scenarios(model.data[1:]), loss)).allocation
        seconds = [
            timed(solve_saa, replace(problem, total=solution.total), DEFAULT, repeats=5)[1],
            *(timed(values_only, problem, guess, repeats=5)[1] for guess in (None, start)),
        ]
        print(f"| `{name}` | {plain / linear_time:.1f} | " + " | ".join(f"{one / plain:.2f}" for one in seconds) + " |")


def on_models():
    rng = np.random.default_rng(0)
    factors = TCopula(root_of(np.ones(90), 0.5), 6.0, rng.uniform(3, 6, 90), np.eye(90), np.zeros(90))
    positions = rng.normal(size=(74, 90)) * (rng.random((74, 90)) < 0.2) * np.logspace(0, 5, 74)[:, None]
    books = {
        "Gaussian, 10 members, qpc": BOOKS["Gaussian, 10 members"],
        "t copula, 74 members, 90 factors": posed(factors.project(positions), linear(74, 0, 0.5), lower=0),
    }
    print("\n| book | method | rtol | draws | seconds | peak of arrays |\n" + "| --- " * 6 + "|")
    for name, problem in books.items():
        for method, rtol in [("saa", 1e-2), ("saa", 3e-3), ("stochastic_approximation", 1e-2)]:
            solve = simulated(method, rtol=rtol)
            tracemalloc.start()
            solve(problem, 0)
            peak = tracemalloc.get_traced_memory()[1] / 2**20
            tracemalloc.stop()
            solution, seconds = timed(solve, problem, 0)
            assert solution.converged
            print(
                f"| {name} | `{method}` | {rtol:g} | {solution.work.evaluations:,} | {seconds:.2g} | {peak:.0f} MiB |"
            )


def covering(seeds):
    print("\nPer cent of 95 % intervals that cover: members (the worst one), total, lambda.\n")
    print("| design | seeds | " + " | ".join(BOOKS) + " |\n" + "| --- " * (len(BOOKS) + 2) + "|")
    for name, (solve, share) in DESIGNS.items():
        cells, count = [], max(round(seeds * share), 1)
        for problem in BOOKS.values():
            covered, uncertain = coverage(problem, solve, count)
            members = 100 * covered[:-2][uncertain[:-2]]
            cells.append(
                f"{members.mean():.0f} ({members.min():.0f}), {100 * covered[-2]:.0f}, {100 * covered[-1]:.0f}"
            )
        print(f"| {name} | {count:,} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30)
    parser.add_argument("--only", choices=["speed", "coverage"])
    options = parser.parse_args()
    if options.only != "coverage":
        on_scenarios()
        relative_costs()
        on_models()
    if options.only != "speed":
        covering(options.seeds)
