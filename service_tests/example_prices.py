"""Writes the invented example prices, and a request on them: `python -m service_tests.example_prices`.

Two calm years, a storm that builds over a quarter and takes a year to pass, and a quieter end. A model that takes
every day as alike is breached again and again in the storm.
"""

import json
import re

import numpy as np

import msrm
from service_tests.processes import EXAMPLES

DAYS, SEED = 1000, 0
# The first price, the daily volatility in ordinary times, and the loadings on two common shocks: growth and rates.
FACTORS = {
    "Equity EU": (482.5, 0.011, 0.85, 0.0),
    "Equity US": (5120.0, 0.010, 0.85, 0.1),
    "Equity Asia": (187.25, 0.012, 0.7, 0.0),
    "Bonds 10Y": (131.4, 0.004, -0.3, 0.8),
    "Credit": (104.8, 0.003, 0.55, 0.45),
    "Oil": (78.6, 0.02, 0.4, -0.2),
    "Gold": (2065.0, 0.009, -0.1, 0.4),
    "Dollar": (103.2, 0.0045, -0.3, -0.4),
}
# The day, and the volatility on it as a multiple of the ordinary one.
WEATHER = {0: 0.8, 500: 0.65, 540: 1.3, 580: 2.2, 620: 2.6, 700: 1.7, 850: 0.9, DAYS: 0.75}


def prices(seed=SEED):
    rng = np.random.default_rng(seed)
    first, volatility, *loadings = np.array(list(FACTORS.values())).T
    loadings = np.array(loadings)
    own = np.sqrt(1 - np.square(loadings).sum(axis=0))
    normal = rng.standard_normal((DAYS, 2)) @ loadings + own * rng.standard_normal((DAYS, len(first)))
    weather = np.interp(np.arange(DAYS), list(WEATHER), list(WEATHER.values()))[:, None]
    returns = volatility * (0.02 + weather * np.sqrt(rng.wald(1, 5, (DAYS, 1))) * normal)
    return first * np.cumprod(np.vstack([np.ones_like(first), 1 + returns]), axis=0)


def implied_volatility():
    """An index in per cent. It follows the weather, and leaps when Equity US falls."""
    rng, returns = np.random.default_rng(SEED + 1), np.diff(np.log(prices()[:, 1]))
    usual = 18 * np.interp(np.arange(DAYS + 1), list(WEATHER), list(WEATHER.values()))
    surprise = [0.0]
    for move in returns:
        surprise.append(0.95 * surprise[-1] - 3.5 * move + 0.025 * rng.standard_normal())
    return (usual * np.exp(surprise))[:, None]


def as_csv(names=FACTORS, levels=prices):
    dates = np.busday_offset("2022-01-03", np.arange(DAYS + 1))
    rows = (
        ",".join([str(date), *(f"{price:.2f}" for price in row)]) for date, row in zip(dates, levels(), strict=True)
    )
    return "\n".join([",".join(["Date", *names]), *rows, ""])


def put_seller():
    """The request that holdings.csv gives on the last 500 days, as JSON with a row or a holding on each line."""
    book = msrm.import_holdings(EXAMPLES / "holdings.csv")
    files = [EXAMPLES / name for name in ("prices.csv", "volatility.csv")]
    joined = msrm.join_imports(
        holdings=book, scenarios=[msrm.import_scenarios(file, values="prices", held=book) for file in files]
    )
    held = [column for column, name in enumerate(joined.model.names) if name in book.factors]
    names, rows = [joined.model.names[column] for column in held], np.array(joined.model.data)[-500:, held].round(5)
    portfolio = joined.portfolio.model_dump(mode="json", exclude_defaults=True)
    portfolio["market"]["levels"] = {name: portfolio["market"]["levels"][name] for name in names}
    history = {"type": "history", "values": "gains", "names": names, "volatility": {}}
    history |= {"dates": joined.dates[-500:], "data": rows.tolist()}
    # At a higher level, too few of these days would lie in the tail for an interval without a warning.
    rules = {"loss": {"type": "qpc", "alpha": 1}, "measure": {"total": {"level": 0.9, "of": "gross"}}}
    text = json.dumps({"portfolio": portfolio, **rules, "adequacy": True, "model": history})
    return (
        re.sub(r' ?(\{"(member|name)"|(?<=[,[] )\[[-\d]|"(instruments|market|loss|model|dates|data)")', r"\n\1", text)
        + "\n"
    )


if __name__ == "__main__":
    (EXAMPLES / "prices.csv").write_text(as_csv())
    (EXAMPLES / "volatility.csv").write_text(as_csv(["Equity vol"], implied_volatility))
    (EXAMPLES / "allocation-put-seller.json").write_text(put_seller())
