"""How often the 95 % intervals of the Fourier methods hold the value that quadrature gives.

The first table repeats a few books over seeds. The Gaussian book has 5 members. The heavy NIG has 3, and `delta *
gamma` 0.3. The ill-conditioned one is the paper's NIG example. The collinear one has correlations of 1, -1 and 0.9996.
Adaptive intervals are [wider on purpose](method.md#intervals). On a large fixed budget the error reaches rounding, and
the interval then always covers.

The second solves random problems of three kinds at the default tolerance. They have correlations up to 1, sizes over
five decades and `delta * gamma` down to 0.3. The second kind has up to 12 members, thresholds, risk tolerances,
riskless members and books that sum to zero, so a split may be truly open, and then does not converge. The third is
large enough for the series.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

from msrm.errors import ProblemError
from service_tests.books import (
    STUDY,
    allocate,
    coverage,
    estimates,
    factor_book,
    random_large_request,
    random_measure_request,
    random_request,
    reference,
)

METHODS = {"single level": "fourier_rqmc", "multilevel": "multilevel_fourier_rqmc"}
BUDGETS = {"adaptive": {}, "34 x 8 lattice": {"points": 34, "shifts": 8}}
# A number after the module's name gives more seeds, and half as many random problems.
SEEDS = 200
# These take the series.
LARGE = {"20 Gaussian members": factor_book(20, 0), "20 NIG members": factor_book(20, 1, 0.5)}


def coverage_row(job):
    problem, method, budget, solver, seeds = job
    covered = 100 * coverage((STUDY | LARGE)[problem], seeds, method=METHODS[method], **solver)
    members = f"{covered[:-2].min():.1f} to {covered[:-2].max():.1f}"
    return f"| {problem} | {method} | {budget} | {members} | {covered[-2]:.1f} | {covered[-1]:.1f} |"


def outcome(request):
    """Whether it converged, its largest error in half-widths, and the share that cover. None if refused."""
    try:
        reply = allocate(request)
    except ProblemError:
        return None
    (values, widths), (exact, doubt) = estimates(reply), reference(request)
    errors = np.maximum(np.abs(values - exact) - doubt, 0)
    return reply["diagnostics"]["converged"], (errors / np.maximum(widths, 1e-300)).max(), (errors <= widths).mean()


def main(seeds):
    problems = seeds // 2
    cells = [(*cell, *budget) for budget in BUDGETS.items() for cell in product(STUDY, METHODS)]
    cells += [(problem, "single level", "64 x 32 Sobol", {"points": 64, "sequence": "sobol"}) for problem in STUDY]
    cells += [(problem, "single level", "adaptive", {}) for problem in LARGE]
    with ProcessPoolExecutor() as pool:
        error = 100 * np.sqrt(0.95 * 0.05 / seeds)
        print(f"In per cent of {seeds:,} seeds. A figure near 95 has a standard error of {error:.1f}.\n")
        print("| problem | method | budget | members | total | lambda |\n" + "| --- " * 6 + "|")
        for row in pool.map(coverage_row, [(*cell, seeds) for cell in cells]):
            print(row, flush=True)
        print(f"\n{problems} random problems of each kind:\n")
        print(
            "| kind | refused | converged | intervals that cover | largest error, in half-widths |\n"
            + "| --- " * 5
            + "|"
        )
        for kind, make in (
            ("QPC, up to 30 members", random_request),
            ("Every loss, with bounds", random_measure_request),
            ("Large books, at a threshold or a total", random_large_request),
        ):
            requests = [make(seed) | {"solver": {"seed": seed}} for seed in range(problems)]
            found = np.array([one for one in pool.map(outcome, requests, chunksize=10) if one])
            refused, converged = problems - len(found), int(found[:, 0].sum())
            print(f"| {kind} | {refused} | {converged} | {100 * found[:, 2].mean():.1f} % | {found[:, 1].max():.1f} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else SEEDS)
