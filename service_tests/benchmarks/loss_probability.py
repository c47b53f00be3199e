"""Loss probabilities by nested simulation: how the variance falls, the cost of an error, and memory.

The book is Wan's put, with a threshold of 0.859. The exact probability is 0.100157. The variance of a correction falls
as a power of the inner sample size, which is fitted at the paper's cut-off frequency. A reply's `diagnostics.rates` is
fitted over its own few levels, at its own bandwidth, and is rougher.

The inner samples of `fourier_mlmc` grow faster than `rmse^-2` because its bandwidth must narrow as `rmse` falls. The
default gets below that through its outer Sobol points, which help less on books with many assets.
"""

import time
import tracemalloc

import numpy as np

from msrm.risk.nested import smoothed_indicator as smoothing
from msrm.risk.nested.inner import Inner
from msrm.risk.nested.level import MlmcLevel, NestedProblem
from msrm.risk.nested.loss_probability import NestedOptions, loss_probability
from msrm.risk.nested.outer import Outer
from msrm.risk.options.black_scholes import value_today
from service_tests.risk.option_books import PUT, OneAsset, built

THRESHOLD = 0.859
MARKET, CONTRACTS = built(PUT)
PUBLISHED_DECAY = {"mlmc": 0.5, "fourier_mlmc": 1.34, "fourier_mlqmc": 1.96}
# The paper cuts off at the frequency 2 pi T / VaR with T = 2, and our window is one half at 1.83 over the bandwidth.
PAPER_BANDWIDTH = 1.83 * THRESHOLD / (4 * np.pi)
# For each method, each error with the number of seeds that it is run on.
RUNS = {
    "fourier_mlqmc": {4e-3: 100, 1e-3: 100, 5e-4: 20, 1e-4: 5},
    "fourier_mlmc": {4e-3: 10, 1e-3: 1},
    "mlmc": {4e-3: 10, 1e-3: 1},
}


def solve(method, rmse, seed=0):
    """Without the service's budget, which `mlmc` may exceed."""
    return loss_probability(MARKET, CONTRACTS, NestedOptions(THRESHOLD, method, rmse, seed=seed), budget=2e11)


def decay():
    print("| method | variance decay, 64 to 4,096 inner samples | published |\n|---|---|---|")
    outer = Outer(MARKET, CONTRACTS)
    inner, critical_value = Inner(MARKET, outer, CONTRACTS), value_today(MARKET, CONTRACTS)[0] - THRESHOLD
    sizes = 2 ** np.arange(6, 13)
    for method, published in PUBLISHED_DECAY.items():
        nested = NestedProblem(outer, inner, critical_value, PAPER_BANDWIDTH / 4, method == "fourier_mlqmc", 0)
        variances = []
        for index, size in enumerate(sizes):
            level = MlmcLevel(nested, 1 + index, int(size))
            while level.scenarios < 16_000:
                level.double()
            variances.append(level.variance(smoothing.SHARP if method == "mlmc" else 0))
        print(f"| `{method}` | {-np.polyfit(np.log(sizes), np.log(variances), 1)[0]:.2f} | {published} |")


def cost():
    print(
        "\n| method | `rmse` | seeds | error found | covered | inner samples | seconds |\n|---|---|---|---|---|---|---|"
    )
    truth, seconds, powers = OneAsset(PUT).probability(THRESHOLD), {}, {}
    for method, runs in RUNS.items():
        samples = []
        for rmse, seeds in runs.items():
            start = time.process_time()
            results = [solve(method, rmse, seed) for seed in range(seeds)]
            seconds[method, rmse] = (time.process_time() - start) / seeds
            samples.append(np.mean([result.evaluations for result in results]))
            error = np.sqrt(np.mean([(result.probability.value - truth) ** 2 for result in results]))
            covered = sum(result.probability.low <= truth <= result.probability.high for result in results)
            print(
                f"| `{method}` | {rmse:g} | {seeds} | {error:.1e} | {covered} | {samples[-1]:.1e} "
                f"| {seconds[method, rmse]:.3f} |"
            )
        powers[method] = np.polyfit(np.log(list(runs)), np.log(samples), 1)[0]
    print("\nInner samples grow as `rmse` to the power " + ", ".join(f"{p:.2f} ({m})" for m, p in powers.items()) + ".")
    print(
        f"At 1e-3 the default is {seconds['mlmc', 1e-3] / seconds['fourier_mlqmc', 1e-3]:.0f} times as fast as `mlmc`."
    )


def memory():
    print("\n| `rmse` | peak MB |\n|---|---|")
    for rmse in (1e-3, 1e-4):
        tracemalloc.start()
        solve("fourier_mlqmc", rmse)
        print(f"| {rmse:g} | {tracemalloc.get_traced_memory()[1] / 1e6:.1f} |")
        tracemalloc.stop()


if __name__ == "__main__":
    for table in (decay, cost, memory):
        table()
