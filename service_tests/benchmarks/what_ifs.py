"""What one set of trades costs beside a fresh request, and how near its change is to the true one.

The timed books have 74 members on 20 factors, and each set is one trade. The linear book nets to zero. An allocation is
of a gross total at 99 %, unless it is at a threshold, and a fund has margins at 99 % and a size at 99.9 %. Changes are
checked under a Student model, on 12 books of every kind of instrument that no constant was tuned on, with 2 million
Sobol draws as the truth. They are those of the CVaR of the gross loss, and of each member's margin.
"""

import numpy as np
from scipy import stats

import msrm
from service_tests import holdings
from service_tests.benchmarks.holdings import FUND, large_book
from service_tests.benchmarks.timing import timed

GROSS = {"loss": holdings.QPC, "measure": {"total": {"level": 0.99, "of": "gross"}}}
RULES = {"allocation": GROSS, "fund": FUND, "at a threshold": {"loss": holdings.QPC | {"scale": 1000}}}


def linear(kind):
    rng, names, correlation = np.random.default_rng(0), [f"O{i}" for i in range(20)], 0.5 * np.eye(20) + 0.5
    positions, zeros = 1e4 * rng.normal(size=(74, 20)) * rng.lognormal(size=(74, 1)), np.zeros(20)
    fields = {
        "nig": {"alpha": 2, "delta": 2, "beta": zeros, "mu": zeros, "gamma": 1e-4 * correlation},
        "t_copula": {"correlation": correlation, "dof": 6, "margins": {"dof": 5, "scale": 0.01}},
    }
    held = {"names": [f"M{i}" for i in range(74)], "factors": names, "positions": positions - positions.mean(axis=0)}
    return {"portfolio": held, "model": {"type": kind, "names": names, "values": "gains", **fields[kind]}}


def options(count, family):
    book = large_book(count, 4 * count, "european")
    return book | {"model": book["model"] | {"type": "history", "family": family}}


def cost(name, model, book, rules, count=4):
    solve, request = msrm.default_fund if rules == "fund" else msrm.allocate, book | RULES[rules]
    sets = [
        {"name": "T", "trades": [{"member": f"M{i}", "instrument": f"O{i}", "quantity": 200}]} for i in range(count)
    ]
    reply, fresh = timed(lambda: solve(request), repeats=1 if count < 10 else 5)
    each = (timed(lambda: solve(request, what_if=sets), repeats=1 if count < 10 else 3)[1] - fresh) / count
    return f"| {name} | {model} | {rules} | {reply.diagnostics.method} | {fresh:.2g} s | {each / fresh:.2f} |"


def unit_losses(instruments):
    """Draws by instruments."""
    names, uniforms = [each["name"] for each in instruments], stats.qmc.Sobol(7, rng=1).random_base2(21) + 2.0**-31
    rows = stats.norm.ppf(uniforms[:, 1:]) @ np.linalg.cholesky(holdings.COVARIANCE).T
    rows /= np.sqrt(stats.chi2.ppf(uniforms[:, :1], 8) / 8)
    held = holdings.portfolio(0) | {"names": names}
    held["holdings"] = [{"member": name, "instrument": name, "quantity": 1} for name in names]
    blocks = (msrm.value(portfolio=held, model=holdings.model("scenarios", data=block)) for block in np.split(rows, 16))
    return names, np.vstack([np.array([member.losses for member in block.members]).T for block in blocks])


def errors(names, units, largest):
    """Of each change, as a share of its `error_bound`."""

    def truth(held):
        quantities = np.zeros((len(names), 4))
        for each in held:
            quantities[names.index(each["instrument"]), "ABCD".index(each["member"])] += each["quantity"]
        losses, worst = units @ quantities, round(0.01 * len(units))
        gross = np.partition(np.maximum(losses, 0).sum(axis=1), -worst)[-worst:]
        return np.append(gross.mean(), np.quantile(losses, 0.99, axis=0))

    for seed in range(100, 112):
        rng, held = np.random.default_rng(seed), holdings.portfolio(seed)
        trades = [
            {"member": member, "instrument": str(rng.choice(names)), "quantity": rng.uniform(-largest, largest)}
            for member in "ABC"
        ]
        request = {"portfolio": held, "model": holdings.model("student_t"), "solver": {"seed": seed}}
        request["what_if"] = [{"name": "T", "trades": [each]} for each in trades]
        measure, base = {"total": {"level": 0.99, "of": "gross", "statistic": "cvar"}}, truth(held["holdings"])
        replies = msrm.allocate(request | GROSS, measure=measure), msrm.default_fund(request | FUND)
        for trade, capital, fund in zip(trades, *(reply.what_if for reply in replies), strict=True):
            changes = [capital.total.change, *(each.margin_change for each in fund.members)]
            bounds = [capital.total.error_bound, *(each.margin_error_bound for each in fund.members)]
            yield (changes - truth([*held["holdings"], trade]) + base) / bounds


if __name__ == "__main__":
    msrm.default_fund(options(100, "gaussian") | FUND)
    print("| book | model | request | method | fresh | one set, as a share |\n| --- | --- | --- | --- | --- | --- |")
    print(cost("5,000 options", "empirical history", options(5000, "empirical"), "fund", 20))
    for count in (5000, 500):
        for rules in ("fund", "allocation"):
            print(cost(f"{count:,} options", "fitted Student", options(count, "student_t"), rules))
    print(cost("linear", "t copula", linear("t_copula"), "fund"))
    print(cost("linear", "NIG", linear("nig"), "at a threshold", 20))
    print("\nThe error of a change, as a share of its `error_bound`. Independent draws would give about 0.3.\n")
    print("| a trade, beside the largest holding | changes | root mean square | within the bound |")
    print("| --- | --- | --- | --- |")
    known = unit_losses(holdings.LINEAR + holdings.REVALUED)
    for largest in (1, 10, 100):
        found = np.array([*errors(*known, largest)])
        spread, held = np.sqrt(np.mean(found**2)), np.mean(np.abs(found) <= 1)
        print(f"| up to {2 * largest} % | {found.size} | {spread:.3f} | {100 * held:.1f} % |")
