"""VaR and CVaR: efficiency beside the published estimator, coverage, time and memory.

Portfolio B is He's five calls and five puts on ten correlated assets, at level 0.9. The gain is the ratio of variance
times processor time, over 30 seeds. The plain estimators use the same compiled formula and return the rate sensitivity
alone. This service's time includes its pilot and all 43 estimates.

Coverage is that of 95 % intervals at the default `rtol`. The references are quadrature for the options on one asset,
and a closed form for the t copula. For portfolio B they are a run at `rtol` 2e-5, and the published 15.1564 for the
rate.
"""

import tracemalloc

import numpy as np
from scipy import stats

from msrm.risk.numerics.points import Stream
from msrm.risk.options.black_scholes import EuropeanPositions
from msrm.schemas.tail_risk import operation as tail_risk
from msrm.schemas.wire.parsing import validate
from service_tests.benchmarks.timing import timed
from service_tests.risk import option_books as books
from service_tests.risk.option_books import PORTFOLIO_B, PUT, OneAsset, covers, option, options_book, tail

PUBLISHED_RATE = 15.1564
SEEDS = 100


def plain_rate(sequence, points, seed):
    """The paper's estimator on principal components, with the product's formula and nothing but the rate asked."""
    market, contracts = books.built(PORTFOLIO_B)
    today, later = EuropeanPositions(market, contracts, 0.0), EuropeanPositions(market, contracts, market.horizon)
    axes, centre = market.root * (market.volatility * market.horizon**0.5)[:, None], market.median_logs(market.horizon)
    stream, worth, rho = Stream(10, sequence, seed), [], []
    for _ in range(points // 1024):
        found = later.value(centre[:, None] + axes @ stream.scores(1024).T)
        worth.append(found[0].sum(axis=0))
        rho.append(found[1])
    count = points // 10
    worst = np.argpartition(np.concatenate(worth), count)[:count]
    return today.value(np.log(market.spot)[:, None])[1][0] - np.concatenate(rho)[worst].mean()


def efficiency():
    print(
        "| estimator of portfolio B's rate sensitivity | seconds | variance | gain for equal time |\n|---|---|---|---|"
    )
    estimators = {
        "plain RQMC, 2^18 points": lambda seed: plain_rate("sobol", 2**18, seed),
        "plain Monte Carlo, 2^18 points": lambda seed: plain_rate("random", 2**18, seed),
        "this service, `rtol` 1e-3": lambda seed: tail(PORTFOLIO_B, 0.9, seed=seed).sensitivities.rate.value,
        "this service, `rtol` 1e-4": lambda s: tail(PORTFOLIO_B, 0.9, seed=s, rtol=1e-4).sensitivities.rate.value,
    }
    yardstick = None
    for name, estimator in estimators.items():
        estimates, seconds = np.array([timed(estimator, seed) for seed in range(30)]).T
        variance = estimates.var(ddof=1)
        yardstick = yardstick or variance * seconds.mean()
        print(f"| {name} | {seconds.mean():.3f} | {variance:.1e} | {yardstick / variance / seconds.mean():.3g} |")


def coverage():
    print(f"\n| book, {SEEDS} seeds | level | VaR | CVaR | a sensitivity |\n|---|---|---|---|---|")
    wild = options_book([option("call", 100, -1, maturity=2.0)], volatility=1.0, horizon=1.0)
    close = tail(PORTFOLIO_B, 0.9, rtol=2e-5, seed=SEEDS)
    model = {"type": "t_copula", "correlation": [[1, 0.5], [0.5, 1]], "dof": 4, "margins": {"dof": 4, "scale": 1}}
    quantile = stats.t.ppf(0.975, 4)
    student = np.sqrt(3) * np.array([quantile, stats.t.pdf(quantile, 4) * (4 + quantile**2) / 3 / 0.025])
    cases = {
        "portfolio B": (PORTFOLIO_B, 0.9, (close.var.value, close.cvar.value), PUBLISHED_RATE),
        "long put": (PUT, 0.9, OneAsset(PUT).tail(0.9), _rate_slope(PUT, 0.9)),
        "short call, volatility 100 % over a year": (wild, 0.99, OneAsset(wild).tail(0.99), _rate_slope(wild, 0.99)),
        "t copula, 4 degrees of freedom": ({"type": "linear", "model": model}, 0.975, student, None),
    }
    for name, (book, level, truth, rate) in cases.items():
        replies = [tail(book, level, seed=seed) for seed in range(SEEDS)]
        var = np.mean([covers(reply.var, truth[0]) for reply in replies])
        cvar = np.mean([covers(reply.cvar, truth[1]) for reply in replies])
        slope = f"{np.mean([covers(reply.sensitivities.rate, rate) for reply in replies]):.1%}" if rate else ""
        print(f"| {name} | {level} | {var:.1%} | {cvar:.1%} | {slope} |")


def _rate_slope(book, level):
    up, down = (OneAsset({**book, "rate": book["rate"] + step}).tail(level)[1] for step in (1e-4, -1e-4))
    return (up - down) / 2e-4


def latency():
    print("\n| book, level 0.975 | milliseconds | converged |\n|---|---|---|")
    random = np.random.default_rng(0)
    correlation, zeros = (0.4 + 0.6 * np.eye(10)).tolist(), [0] * 10
    models = {
        "Gaussian": {"type": "gaussian", "mean": zeros, "covariance": correlation},
        "NIG": {"type": "nig", "alpha": 1, "beta": [0.02] * 10, "delta": 1, "mu": zeros, "gamma": correlation},
        "1,000 scenarios": {"type": "scenarios", "data": random.standard_t(4, (1000, 10)).tolist()},
        "t copula": {"type": "t_copula", "correlation": correlation, "dof": 6, "margins": {"dof": 4, "scale": 1}},
    }
    portfolio = {"positions": random.normal(size=(74, 10)).tolist()}
    cases = {
        f"74 members, {name}": {"type": "linear", "portfolio": portfolio, "model": {**model, "values": "gains"}}
        for name, model in models.items()
    }
    mixed = [
        option(("call", "put")[j % 2], random.uniform(80, 120), random.normal(), j % 30, random.uniform(0.05, 1))
        for j in range(200)
    ]
    cases |= {
        "long put": PUT,
        "portfolio B": PORTFOLIO_B,
        "200 options on 30 assets": options_book(mixed, 30, 0.3),
        "short straddles on 10 independent assets": books.straddles(10, -1),
    }
    for name, book in cases.items():
        request = validate(tail_risk.TailRiskRequest, {"book": book, "level": 0.975})
        runs = [timed(lambda request=request: tail_risk.prepare(request)()) for _ in range(2)]
        print(f"| {name} | {1e3 * min(seconds for _, seconds in runs):.1f} | {runs[0][0].diagnostics.converged} |")


def memory():
    print("\n| portfolio B, `rtol` | draws | peak MB |\n|---|---|---|")
    for rtol in (1e-3, 1e-4, 2e-5):
        tracemalloc.start()
        draws = tail(PORTFOLIO_B, 0.9, rtol=rtol).diagnostics.evaluations
        print(f"| {rtol:g} | {draws:,} | {tracemalloc.get_traced_memory()[1] / 1e6:.1f} |")
        tracemalloc.stop()


if __name__ == "__main__":
    tail(PORTFOLIO_B, 0.9)
    for table in (efficiency, coverage, latency, memory):
        table()
