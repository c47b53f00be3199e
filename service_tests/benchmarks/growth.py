"""Time and memory of an allocation against the number of members.

The loss is QPC with `alpha` 1, at the default tolerance. The members have a common correlation of 0.5 and sizes over
two decades, and the NIG has `delta * gamma` 1. From 8 members on, [the series](method.md) settles the pairs. Times are
in process, from the request to the reply: processor time on one core, and the clock's on two. Each row runs in a new
process, and the peak is that whole process's after the Gaussian solve.
"""

import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from msrm.risk import runtime
from service_tests.books import GAUSSIAN_10, QPC, allocate, gaussian, nig


def seconds(request, cores, runs, **solver):
    times, clock = [], time.process_time if cores == 1 else time.perf_counter
    with runtime.hosted_by(runtime.Host(cores=lambda: cores)):
        for seed in range(runs):
            start = clock()
            assert allocate(request, seed=seed, **solver)["diagnostics"]["converged"]
            times.append(clock() - start)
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
    print(f"The load average was {os.getloadavg()[0]:.1f} beforehand. A second core helps only if it is idle.")
    print(f"\n| {' | '.join(columns)} |\n" + "| --- " * len(columns) + "|")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for line in pool.map(row, [10, 30, 100, 300, 500, 1000]):
            print(line, flush=True)
