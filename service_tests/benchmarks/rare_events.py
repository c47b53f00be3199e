"""Books whose risk lies in rare outcomes or at kinks: their time, and the coverage of their 95 % intervals.

Times are processor time at the default `rtol` and seed. The options that expire do so at the horizon, where a price has
a standard deviation of 6 %.

Coverage is counted against quadrature, on random books on which no constant was chosen.
"""

import numpy as np

from service_tests.benchmarks.timing import timed
from service_tests.risk import rare_books
from service_tests.risk.option_books import PORTFOLIO_B, covers, option, probability, straddles, tail

# No constant was chosen on these seeds.
SEEDS = range(1000, 1036)
LEVELS = (0.9, 0.99, 0.999)


def far_options(seed):
    book, chance = rare_books.far_option_book(seed), (0.01, 0.1, 0.5, 0.9)[seed % 4]
    reply = probability(book, rare_books.loss_quantile(book, chance, power=12), rmse=3e-3, seed=seed)
    truth = rare_books.value_today(book)
    return reply, [covers(reply.probability, chance), covers(reply.diagnostics.book_value, truth)]


def expiring_strategies(seed):
    book, level = rare_books.expiring_book(seed), LEVELS[seed % 3]
    reply = tail(book, level, rtol=5e-3, seed=seed)
    references = (rare_books.TwoIndependentAssets(book, level, cells) for cells in (100_000, 70_001))
    fine, coarse = (np.array([found.var, found.cvar, *found.contributions]) for found in references)
    low, high = np.array([estimate.ci for estimate in (reply.var, reply.cvar, *reply.contributions)]).T
    # The two grids show the reference's own error.
    slack = 2 * np.abs(fine - coarse) + 1e-9
    return reply, list((low - slack <= fine) & (fine <= high + slack))


def heavy_members(seed):
    book, level = rare_books.copula_book(seed), LEVELS[seed % 3]
    var, contributions = rare_books.copula_tail(book, level)
    reply = tail(book, level, rtol=3e-3, seed=seed)
    truths = [var, contributions.sum(), *contributions]
    return reply, list(map(covers, [reply.var, reply.cvar, *reply.contributions], truths))


def coverage():
    print(f"\n| {len(SEEDS)} random books | converged | intervals | covered |\n|---|---|---|---|")
    for name, study in (
        ("An option 2 to 6 deviations out of the money: the loss probability and `book_value`", far_options),
        ("A t copula with a small, heavy-tailed member: VaR, CVaR and contributions", heavy_members),
        ("Strategies on two assets that expire at the horizon or soon after: the same", expiring_strategies),
    ):
        replies, hits = zip(*map(study, SEEDS), strict=True)
        converged, hits = sum(reply.diagnostics.converged for reply in replies), np.concatenate(hits)
        print(f"| {name} | {converged} | {len(hits)} | {hits.mean():.1%} |", flush=True)


def times():
    print("| book | seconds at level 0.95 | at 0.99 | converged |\n|---|---|---|---|")

    def puts(strike, quantity, count=5, correlation=0.0):
        held = [option("put", strike, quantity, asset) for asset in range(count)]
        return rare_books.expiring(held, count, correlation)

    books = {
        "two expiring butterflies": rare_books.butterflies(2),
        "five expiring puts, long at the money": puts(100, 1),
        "five expiring puts, short at the money": puts(100, -1),
        "five expiring puts, short and 10 % out of the money": puts(90, -1),
        "ten such puts, correlation 0.3": puts(90, -1, 10, 0.3),
        "eight expiring puts, short and 15 % out of the money": puts(85, -1, 8),
        "three long straddles, correlation 0.3": straddles(3, 1, correlation=0.3),
        "five long straddles, correlation 0.3": straddles(5, 1, correlation=0.3),
        "five short straddles": straddles(5, -1),
    }
    for name, book in books.items():
        replies, seconds = zip(*(timed(tail, book, level) for level in (0.95, 0.99)), strict=True)
        cells = " | ".join(f"{spent:.2f}" for spent in seconds)
        print(f"| {name} | {cells} | {all(reply.diagnostics.converged for reply in replies)} |", flush=True)


if __name__ == "__main__":
    tail(PORTFOLIO_B, 0.9)
    for table in (times, coverage):
        table()
