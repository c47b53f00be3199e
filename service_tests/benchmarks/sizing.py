"""What a sized total and a default fund cost, and how often their sampled intervals hold the truth.

Times are processor time in process. The given total is the gross VaR at 99 %. Funds have margins at 99 %, and cover the
two largest defaults. The 300 members each hold about a third of 20 factors, in sizes that span three decades.

The coverage of rules is counted on the largest member's loss, whose law is known, and whose tail has a separate region
for each member.

The coverage of contributions is counted on random clearing houses of 3 to 12 members whose positions net to zero. They
are sampled under a t copula whose margins share its degrees of freedom. That is a Student, which the sampler does not
know, and which quadrature solves exactly. No constant was chosen on these books.
"""

import json

import numpy as np
from scipy import integrate, optimize, stats

import msrm
from service_tests.benchmarks.timing import timed
from service_tests.books import QPC, allocate, factor_book, gaussian, nig, student_t
from service_tests.processes import EXAMPLES
from service_tests.risk.allocation.sampling.far_funds import misses

LINEAR = {"type": "piecewise_linear", "alpha": 0.5, "beta": 0.3}
SEEDS = 30


def seconds(call, *arguments, repeats=2, **fields):
    reply, spent = timed(lambda: call(*arguments, **fields), repeats=repeats)
    assert reply.diagnostics.converged
    return spent


def costs():
    house = json.loads((EXAMPLES / "allocation-clearing-house.json").read_text())
    rows = np.random.default_rng(0).standard_t(5, (5000, 30))
    books = {
        "10 Gaussian members": factor_book(10, 0),
        "100 NIG members": factor_book(100, 0, 1),
        "The example clearing house": house,
        "5,000 scenarios of 30": {"model": {"type": "scenarios", "data": rows.tolist()}, "loss": QPC},
    }
    print(
        "\n| book | plain solve | at a given total | sized to a gross VaR | and its adequacy |\n" + "| --- " * 5 + "|"
    )
    rule = {"total": {"level": 0.99, "of": "gross"}}
    for name, book in books.items():
        plain, given = seconds(msrm.allocate, book), {"total": msrm.allocate(book, measure=rule).total.value}
        others = [
            seconds(msrm.allocate, book, **fields)
            for fields in ({"measure": given}, {"measure": rule}, {"measure": rule, "adequacy": True})
        ]
        print(f"| {name} | " + " | ".join(f"{1e3 * each:.0f} ms" for each in (plain, *others)) + " |", flush=True)


def funds():
    """The example clearing house, under its own model and under two heavy-tailed ones of about the same size."""
    fund = json.loads((EXAMPLES / "default-fund.json").read_text())
    covariance, labels = np.array(fund["model"]["covariance"]), {key: fund["model"][key] for key in ("names", "values")}
    sd = np.sqrt(covariance.diagonal())
    copula = {"correlation": covariance / np.outer(sd, sd), "dof": 6, "margins": {"dof": 4, "scale": sd / 2**0.5}}
    print("\n| model | plain solve | default fund | with the margins given |\n" + "| --- " * 4 + "|")
    for name, model, loss in (
        ("Gaussian, `qpc`", fund["model"], QPC),
        ("NIG, `qpc`", nig(covariance, 1), QPC),
        ("t copula, `piecewise_linear`", {"type": "t_copula", **copula}, LINEAR),
    ):
        book = {"portfolio": fund["portfolio"], "model": model | labels, "loss": loss}
        margins = [member.margin.value for member in msrm.default_fund(fund | book).members]
        plain = seconds(msrm.allocate, book | {"loss": loss | {"scale": 0.05 * sum(margins)}})
        times = plain, *(seconds(msrm.default_fund, fund | book | more) for more in ({}, {"margin": margins}))
        print(f"| {name} | " + " | ".join(f"{1e3 * each:.0f} ms" for each in times) + " |", flush=True)


def large_funds():
    random, covariance = np.random.default_rng(0), 5e-5 * (1 + np.eye(20))
    positions = (
        random.normal(size=(300, 20)) * (random.random((300, 20)) < 1 / 3) * 10 ** random.uniform(1, 4, (300, 1))
    )
    stress = {"type": "scenarios", "values": "losses", "data": 4 * random.multivariate_normal([0] * 20, covariance, 50)}
    fund = {"portfolio": {"positions": positions}, "margin": {"statistic": "var", "level": 0.99}, "floor": 10}
    print("\n| fund of 300 members | seconds |\n| --- | --- |")
    for name, model, size in (
        ("Gaussian, sized at the level 0.997", gaussian(covariance), {"level": 0.997}),
        ("Student with 5 degrees of freedom, sized on stress scenarios", student_t(covariance, 5), {"stress": stress}),
    ):
        spent = seconds(msrm.default_fund, fund, model=model | {"values": "losses"}, size=size, repeats=1)
        print(f"| {name} | {spent:.1f} |", flush=True)


def largest_of(count, correlation, dof=None):
    """`P(max X > x)` of equally correlated normal or Student members, by conditioning on what they share."""
    common, weights = np.polynomial.hermite_e.hermegauss(80)
    radii = np.ones(1) if dof is None else np.sqrt(stats.chi2(dof).ppf(stats.norm.cdf(np.clip(common, -8, 8))) / dof)
    radius_weights = np.ones(1) if dof is None else weights / weights.sum()

    def beyond(x):
        below = stats.norm.cdf((x * radii[:, None] - np.sqrt(correlation) * common) / np.sqrt(1 - correlation))
        return 1 - radius_weights @ below**count @ weights / weights.sum()

    matrix = correlation + (1 - correlation) * np.eye(count)
    return gaussian(matrix) if dof is None else student_t(matrix, dof), beyond


def coverage():
    print(f"\nCoverage of the 95 % intervals of rules, in per cent of {SEEDS} seeds\n")
    print("| model | level | VaR | CVaR | `any_member` |\n" + "| --- " * 5 + "|")
    for name, (model, beyond), level in (
        ("5 normal members, correlation 0.3", largest_of(5, 0.3), 0.99),
        ("20 independent normal members", largest_of(20, 0), 0.999),
        ("50 independent normal members", largest_of(50, 0), 0.99),
        ("30 normal members, correlation 0.1", largest_of(30, 0.1), 0.9999),
        ("10 Student members, 4 degrees of freedom", largest_of(10, 0.5, 4), 0.99),
    ):
        var = optimize.brentq(lambda x, f=beyond, tail=1 - level: f(x) - tail, 0, 99)
        truths = var, var + integrate.quad(beyond, var, 40 * var)[0] / (1 - level), 1 - level
        size, covered = len(model.get("mean") or model["location"]), []
        for seed in range(SEEDS):
            rules = ({"total": {"statistic": s, "level": level, "of": "largest", "count": 1}} for s in ("var", "cvar"))
            found = [allocate({"model": model, "loss": LINEAR, "measure": rule}, seed=seed)["total"] for rule in rules]
            # In a larger book no gross loss comes near this total, and to show that takes many draws.
            if size <= 10:
                given = {"model": model, "loss": LINEAR, "measure": {"total": size * var}, "adequacy": True}
                found.append(allocate(given, seed=seed)["adequacy"]["any_member"])
            ends = [each["ci"] or (np.nan, np.nan) for each in found]
            covered.append([low <= truth <= high for (low, high), truth in zip(ends, truths, strict=False)])
        cells = [f"{100 * share:.0f}" for share in np.mean(covered, axis=0)] + [""]
        print(f"| {name} | {level} | {' | '.join(cells[:3])} |", flush=True)


def far_funds():
    print("\nCoverage of the 95 % intervals of contributions, on 18 funds a row\n")
    print("| covers all but one outcome in | converged | intervals | null | covered | worst error, in half-widths |")
    print("| --- " * 6 + "|")
    for decades in (3, 6, 10, 20):
        replies, errors = zip(*(misses(1000 * decades + book, decades) for book in range(18)), strict=True)
        converged, errors = sum(reply.diagnostics.converged for reply in replies), np.concatenate(errors)
        given = errors[~np.isnan(errors)]
        cells = converged, len(errors), len(errors) - len(given), f"{np.mean(given <= 1):.1%}", f"{given.max():.1f}"
        print(f"| 1e{decades} | " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    for table in (costs, funds, large_funds, coverage, far_funds):
        table()
