"""Books of options: speed, memory, the error of American values, and the coverage of intervals on draws.

The timed books have 74 members, 20 underlyings and one volatility index, under 2,500 scenarios. A time is the
processor's, for the whole request in process, and each row runs in a new process, so that its peak memory is its own.
American values are set against QuantLib's finite differences, on 150 options a row, with up to two years to run and
strikes within a deviation of the price. Coverage is that of the 95 % intervals over 40 seeds, on books that no constant
was tuned on, with 4 million Sobol draws as the truth.
"""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import stats

import msrm
from msrm.risk.options.vanilla import option_values
from service_tests import holdings
from service_tests.benchmarks.timing import timed

FUND = {"margin": {"level": 0.99}, "size": {"level": 0.999}}


def large_book(count, held, exercise):
    rng, names = np.random.default_rng(count), [f"U{index}" for index in range(20)] + ["Vol"]
    moves = np.c_[0.008 * (rng.standard_t(6, (2500, 1)) + rng.standard_t(6, (2500, 20))), rng.uniform(-0.2, 0.3, 2500)]
    terms = zip(
        rng.uniform(70, 130, count).tolist(),
        rng.integers(5, 700, count).tolist(),
        rng.uniform(0.1, 0.5, count).tolist(),
        strict=True,
    )
    instruments = [
        holdings.option(
            f"O{i}",
            ("call", "put")[i // 20 % 2],
            names[i % 20],
            strike,
            days,
            holdings.moving("Vol", vol),
            rate=0.03,
            exercise=exercise,
        )
        for i, (strike, days, vol) in enumerate(terms)
    ]
    rows = [
        {"member": f"M{i % 74}", "instrument": f"O{i % count}", "quantity": quantity}
        for i, quantity in enumerate(rng.normal(-20, 100, held).round().tolist())
    ]
    market = {"date": str(holdings.TODAY), "levels": dict.fromkeys(names, 100)}
    model = {"type": "scenarios", "names": names, "values": "gains", "data": moves}
    return {"portfolio": {"holdings": rows, "instruments": instruments, "market": market}, "model": model}


def speed(work, count, held, exercise):
    book = large_book(count, held, exercise)
    trades = [{"member": f"M{i % 74}", "instrument": f"O{i}", "quantity": 200} for i in range(100)]
    later = book["portfolio"] | {"holdings": book["portfolio"]["holdings"] + trades}
    later["market"] = later["market"] | {"date": holdings.day(1)}
    calls = {
        "VaR and CVaR": lambda: msrm.tail_risk(book={"type": "linear", **book}, level=0.99),
        "A default fund": lambda: msrm.default_fund(book | FUND),
        "Its change, from positions and market": lambda: msrm.explain(
            kind="default_fund", before=book | FUND, after=book | FUND | {"portfolio": later}
        ),
    }
    msrm.default_fund(large_book(100, 200, exercise) | FUND)
    _, seconds = timed(calls[work], repeats=3 if count <= 5000 and exercise == "european" else 1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return f"| {work} | {count:,} {exercise.title()} | {held:,} | {seconds:.2g} s | {peak:.0f} MiB |"


def american_errors(volatilities, rates, count=150):
    rng = np.random.default_rng(7)
    sign, days, volatility = rng.choice([-1, 1], count), rng.integers(2, 731, count), rng.uniform(*volatilities, count)
    years, (rate, payout) = days / 365, rng.uniform(*rates, (2, count))
    strike = 100 * np.exp(rng.uniform(-1, 1, count) * volatility * np.sqrt(years))
    price = np.full(count, 100.0)
    ours = option_values(
        np.array([sign, price, strike, volatility * np.sqrt(years), rate * years, payout * years]), False, True
    )
    errors = np.abs(ours - list(map(holdings.american, sign, price, strike, days, volatility, rate, payout)))
    ranges = (f"{100 * low:g} to {100 * high:g} %" for low, high in (volatilities, rates))
    return f"| {' | '.join(ranges)} | {np.sqrt(np.mean(errors**2)):.3f} % | {errors.max():.3f} % |"


def coverage(kind, book_seed, seeds=40):
    held, uniforms = holdings.portfolio(book_seed), stats.qmc.Sobol(7, rng=1).random_base2(22).clip(1e-12, 1 - 1e-12)
    rows = stats.norm.ppf(uniforms[:, 1:]) @ np.linalg.cholesky(holdings.COVARIANCE).T
    rows /= np.sqrt(stats.chi2.ppf(uniforms[:, :1], 8) / 8) if kind == "student_t" else 1
    blocks = (msrm.value(portfolio=held, model=holdings.model("scenarios", data=block)) for block in np.split(rows, 16))
    losses = np.vstack([np.array([member.losses for member in block.members]).T for block in blocks])
    net, gross = np.sort(losses.sum(axis=1)), np.maximum(losses, 0).sum(axis=1)
    truths = np.quantile(net, 0.99), net[-round(0.01 * len(net)) :].mean(), np.quantile(gross, 0.99)
    request, held_by = {"portfolio": held, "model": holdings.model(kind)}, []
    for seed in range(seeds):
        tail = msrm.tail_risk(book={"type": "linear", **request}, level=0.99, solver={"seed": seed, "rtol": 0.01})
        sized = msrm.allocate(
            request, loss=holdings.QPC, measure={"total": {"level": 0.99, "of": "gross"}}, solver={"seed": seed}
        )
        found = zip((tail.var, tail.cvar, sized.total), truths, strict=True)
        held_by.append([each.ci[0] <= truth <= each.ci[1] for each, truth in found])
    return f"| {kind} | " + " | ".join(f"{100 * share:.0f} %" for share in np.mean(held_by, axis=0)) + " |"


if __name__ == "__main__":
    print("| request | options | holdings | time | peak memory |\n| --- | --- | --- | --- | --- |")
    usual = 5000, 20_000, "european"
    works = ("VaR and CVaR", "A default fund", "Its change, from positions and market")
    rows = [
        *((work, *usual) for work in works),
        (works[0], 5000, 20_000, "american"),
        (works[0], 100_000, 500_000, "european"),
    ]
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        print(*pool.map(speed, *zip(*rows, strict=True)), sep="\n")
    print("\nThe error of an American value, as a share of the underlying's price:\n")
    print("| volatility | rate and yield | root mean square | worst |\n| --- | --- | --- | --- |")
    for ranges in (((0.05, 0.6), (-0.02, 0.1)), ((0.03, 0.15), (0, 0.2)), ((0.6, 1.5), (0, 0.1))):
        print(american_errors(*ranges))
    print("\nThe coverage of intervals on draws:\n\n| model | VaR | CVaR | gross total |\n| --- | --- | --- | --- |")
    print(coverage("gaussian", 11), coverage("student_t", 12), sep="\n")
