"""Seeded books of every kind of instrument, and their values by QuantLib."""

import datetime

import numpy as np
import QuantLib as ql  # noqa: N813

TODAY = datetime.date(2026, 3, 31)
LEVELS = {"Index": 4000.0, "Steel": 48.0, "Gas": 3.0, "Euro": 1.1, "Vol": 20.0, "Rate": 3.0}
FACTORS, ABSOLUTE = list(LEVELS), ["Gas", "Rate"]
DEVIATIONS = np.array([0.012, 0.02, 0.1, 0.005, 0.06, 0.04])
CORRELATION = np.eye(6)
CORRELATION[0, 1] = CORRELATION[1, 0] = 0.6
CORRELATION[0, 4] = CORRELATION[4, 0] = -0.6
COVARIANCE = CORRELATION * np.outer(DEVIATIONS, DEVIATIONS)
QPC, GROSS = {"type": "qpc", "alpha": 1}, {"total": {"level": 0.95, "of": "gross"}}


def day(days):
    return str(TODAY + datetime.timedelta(days))


def option(name, kind, price, strike, days, volatility, **more):
    fields = {"kind": kind, "price": price, "strike": strike, "expiry": day(days), "volatility": volatility}
    return {"name": name, "type": "option", **fields, **more}


def moving(factor, value, beta=1):
    return {"factor": factor, "value": value, "beta": beta}


LINEAR = [
    {"name": "steel", "type": "asset", "price": "Steel", "multiplier": 100},
    {"name": "listing", "type": "asset", "price": moving("Index", 25, 1.3), "multiplier": 200, "fx": 0.8},
    {"name": "cash", "type": "asset", "price": 10000, "fx": "Euro"},
    {"name": "gas future", "type": "future", "price": moving("Gas", 3.2), "multiplier": 1000},
]
REVALUED = [
    {"name": "euro steel", "type": "asset", "price": "Steel", "multiplier": 100, "fx": "Euro"},
    {"name": "euro future", "type": "future", "price": "Index", "multiplier": 2, "fx": "Euro"},
    option("put", "put", "Index", 3900, 60, moving("Vol", 0.23), rate=moving("Rate", 0.03, 0.01), multiplier=5),
    option("call", "call", "Steel", 50, 300, moving("Vol", 0.3, 0.5), dividend_yield=0.02, multiplier=200, fx="Euro"),
    option("expiring", "put", "Steel", 47.5, 1, 0.4, multiplier=200),
    option("on a future", "call", moving("Index", 4030), 4100, 150, 0.2, rate=0.03, on="future", multiplier=4),
    option("gas put", "put", "Gas", 2.8, 45, 2.0, rate=0.03, on="future", distribution="normal", multiplier=2000),
]


def portfolio(seed, instruments=LINEAR + REVALUED, members="ABCD"):
    rng = np.random.default_rng(seed)
    holdings = [
        {"member": member, "instrument": each["name"], "quantity": int(rng.integers(1, 50) * rng.choice([-1, 1]))}
        for member in members
        for each in instruments
        if rng.random() < 0.7
    ]
    market = {"date": str(TODAY), "levels": LEVELS, "absolute": ABSOLUTE}
    return {"names": list(members), "holdings": holdings, "instruments": instruments, "market": market}


def moves(seed, rows=400):
    rng = np.random.default_rng(seed)
    return rng.multivariate_normal(np.zeros(6), COVARIANCE, rows) / np.sqrt(rng.chisquare(8, (rows, 1)) / 6)


def model(kind, seed=0, **more):
    matrix, zeros = COVARIANCE.tolist(), [0.0] * 6
    fields = {
        "scenarios": {"data": moves(seed).tolist()},
        "history": {"data": moves(seed).tolist(), "volatility": {}},
        "gaussian": {"mean": zeros, "covariance": matrix},
        "student_t": {"location": zeros, "dispersion": matrix, "dof": 8},
        "nig": {"alpha": 2.0, "delta": 2.0, "beta": zeros, "mu": zeros, "gamma": matrix},
        "t_copula": {"correlation": CORRELATION.tolist(), "dof": 6, "margins": {"dof": 8, "scale": list(DEVIATIONS)}},
    }
    return {"type": kind, "names": FACTORS, "values": "gains", **fields[kind], **more}


def european(sign, price, strike, years, volatility, rate, dividend_yield, normal=False):
    kind, discount = ql.Option.Call if sign > 0 else ql.Option.Put, np.exp(-rate * years)
    formula = ql.bachelierBlackFormula if normal else ql.blackFormula
    return formula(kind, strike, price * np.exp((rate - dividend_yield) * years), volatility * np.sqrt(years), discount)


def american(sign, price, strike, days, volatility, rate, dividend_yield):
    """By finite differences, which take negative rates too."""
    today = ql.Settings.instance().evaluationDate = ql.Date(31, 3, 2026)
    year = ql.Actual365Fixed()
    curves = (ql.YieldTermStructureHandle(ql.FlatForward(today, each, year)) for each in (dividend_yield, rate))
    surface = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), volatility, year))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(price)), *curves, surface)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if sign > 0 else ql.Option.Put, strike)
    contract = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + int(days)))
    contract.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, 1500, 600))
    return contract.NPV()


def worth(instrument, change, days):
    """One unit's local value and its rate of exchange, after the factors' `change`, read straight from the contract."""

    def quote(field, default):
        given = instrument.get(field, default)
        if not isinstance(given, str | dict):
            return given
        given = {"factor": given} if isinstance(given, str) else given
        value, move = given.get("value", LEVELS[given["factor"]]), given.get("beta", 1) * change[given["factor"]]
        return value + move if given["factor"] in ABSOLUTE else value * (1 + move)

    price, fx = quote("price", None), quote("fx", 1)
    if instrument["type"] != "option":
        return price, fx
    years = max((datetime.date.fromisoformat(instrument["expiry"]) - TODAY).days - days, 0) / 365
    rate, sign = quote("rate", 0), 1 if instrument["kind"] == "call" else -1
    payout = rate if instrument.get("on") == "future" else quote("dividend_yield", 0)
    volatility, normal = max(quote("volatility", None), 0), "distribution" in instrument
    return european(sign, price, instrument["strike"], years, volatility, rate, payout, normal), fx


def losses(held, rows, days=1):
    """Rows by members."""
    found, still = np.zeros((len(rows), len(held["names"]))), dict.fromkeys(FACTORS, 0)
    for each in held["instruments"]:
        value, fx = worth(each, still, 0)
        after = np.array([worth(each, dict(zip(FACTORS, row, strict=True)), days) for row in rows]).T
        gains = (after[0] - value) * after[1] if each["type"] == "future" else after[0] * after[1] - value * fx
        for holding in held["holdings"]:
            if holding["instrument"] == each["name"]:
                found[:, held["names"].index(holding["member"])] -= (
                    holding["quantity"] * each.get("multiplier", 1) * gains
                )
    return found
