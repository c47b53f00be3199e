"""Time and memory against the number of members: python -m service_tests.benchmarks.growth

The books are QPC with alpha 1, a common correlation of one half and sizes over two decades, at the default tolerance.
Each row runs in a new process, so its peak memory is its own.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from msrm.risk import runtime
from service_tests.books import GAUSSIAN_10, QPC, allocate, gaussian, nig


def seconds(request, cores, runs, **solver):
    times = []
    with runtime.hosted_by(runtime.Host(cores=lambda: cores)):
        for seed in range(runs):
            start = time.perf_counter()
            assert allocate(request, seed=seed, **solver)["diagnostics"]["converged"]
            times.append(time.perf_counter() - start)
    return f"{np.median(times):.3g} s"


def row(members):
    sd = 10 ** np.random.default_rng(members).uniform(-1, 1, members)
    covariance, runs = (1 + np.eye(members)) / 2 * np.outer(sd, sd), max(1, 300 // members)
    light, heavy = ({"model": model, "loss": QPC} for model in (gaussian(covariance), nig(covariance, 1)))
    allocate(GAUSSIAN_10)
    cells = [seconds(light, 1, runs), seconds(light, 2, runs)]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    cells += [f"{peak:.0f} MiB", seconds(light, 1, runs, method="quadrature")]
    cells += [seconds(heavy, 1, runs, method=name) if members <= 300 else "" for name in ("auto", "quadrature")]
    return f"| {members} | {' | '.join(cells)} |"


if __name__ == "__main__":
    columns = ["members", "Gaussian", "on two cores", "peak memory", "by quadrature", "NIG", "by quadrature"]
    print(f"\n| {' | '.join(columns)} |\n" + "| --- " * len(columns) + "|")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for line in pool.map(row, [10, 30, 100, 300, 500, 1000]):
            print(line, flush=True)
