"""Books for the tests and benchmarks, and their losses by formulas that share nothing with the product's."""

import numpy as np
from scipy import optimize, special
from scipy.stats import qmc

from msrm.schemas.common.books import OptionsBook
from msrm.schemas.loss_probability import operation as loss_probability
from msrm.schemas.tail_risk import operation as tail_risk
from msrm.schemas.wire.parsing import validate


def tail(book, level, **solver):
    return tail_risk.prepare(validate(tail_risk.TailRiskRequest, {"book": book, "level": level, "solver": solver}))()


def probability(book, threshold, **solver):
    request = {"book": book, "threshold": threshold, "solver": solver}
    return loss_probability.prepare(validate(loss_probability.LossProbabilityRequest, request))()


def built(book):
    """The market and the contracts."""
    return validate(OptionsBook, book).build()[:2]


def covers(estimate, truth):
    return estimate.ci[0] <= truth <= estimate.ci[1]


def values(estimates):
    return [estimate.value for estimate in estimates]


def option(kind, strike, quantity=1.0, asset=0, maturity=0.25, **fields):
    underlying = {} if kind.startswith("basket") else {"asset": f"S{asset}"}
    return {"kind": kind, "strike": strike, "maturity": maturity, "quantity": quantity, **underlying, **fields}


def options_book(options, assets=1, correlation=0.0, volatility=0.2, spot=100.0, **fields):
    """The market of both papers, unless told otherwise."""
    volatilities = np.broadcast_to(volatility, assets).tolist()
    return {
        "type": "options",
        "rate": 0.03,
        "horizon": 1 / 52,
        "assets": [{"name": f"S{i}", "spot": spot, "drift": 0.08, "volatility": v} for i, v in enumerate(volatilities)],
        "correlation": (correlation + (1 - correlation) * np.eye(assets)).tolist(),
        "options": options,
        **fields,
    }


def straddles(assets, quantity, strike=101.0, **market):
    legs = [option(kind, strike, quantity, asset) for asset in range(assets) for kind in ("call", "put")]
    return options_book(legs, assets, **market)


PUT = options_book([option("put", 95)])
PORTFOLIO_B = options_book([option("call" if i < 5 else "put", 95, asset=i) for i in range(10)], 10, 0.2)


def black_scholes(kind, price, strike, rate, volatility, life):
    sign, owed, deviation = (1 if kind == "call" else -1), strike * np.exp(-rate * life), volatility * np.sqrt(life)
    if deviation == 0 or strike == 0:
        return np.maximum(sign * (price - owed), 0)
    d1 = np.log(price / owed) / deviation + deviation / 2
    return sign * (price * special.ndtr(sign * d1) - owed * special.ndtr(sign * (d1 - deviation)))


def position_losses(book, scores):
    """Draws by assets of correlated normal scores to draws by options."""
    horizon, rate, columns = book["horizon"], book["rate"], []
    for held in book["options"]:
        index = int(held["asset"][1:])
        spot, drift, volatility = (book["assets"][index][field] for field in ("spot", "drift", "volatility"))
        later = spot * np.exp((drift - volatility**2 / 2) * horizon + volatility * np.sqrt(horizon) * scores[:, index])
        before, after = (
            black_scholes(held["kind"], price, held["strike"], rate, volatility, held["maturity"] - time)
            for price, time in ((spot, 0), (later, horizon))
        )
        columns.append(held["quantity"] * (before - after))
    return np.column_stack(columns)


def correlated_scores(book, power, seed=0):
    values, vectors = np.linalg.eigh(book["correlation"])
    uniforms = qmc.Sobol(len(values), rng=seed).random_base2(power) + 2.0**-31
    return special.ndtri(uniforms) @ (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1].T


def sample_tail(losses, level):
    """VaR, CVaR and contributions of equally likely rows of losses that do not tie."""
    totals = losses.sum(axis=1)
    worst = np.argsort(-totals)[: round(len(totals) * (1 - level))]
    return totals[worst[-1]], totals[worst].mean(), losses[worst].mean(axis=0)


class OneAsset:
    """The loss of a book on one asset, by root finding and Gauss-Legendre quadrature over its score."""

    def __init__(self, book):
        self.book, self.grid = book, np.linspace(-9, 9, 36001)
        # A far tail of a long straddle is narrower than the grid, so the peak itself joins it.
        peak = self.grid[np.argmax(self.loss(self.grid))]
        self.grid = np.union1d(self.grid, np.clip(peak + np.linspace(-5e-4, 5e-4, 201), -9, 9))
        self.on_grid = self.loss(self.grid)

    def loss(self, scores):
        return position_losses(self.book, np.reshape(scores, (-1, 1))).sum(axis=1)

    def pieces(self, threshold):
        above = self.on_grid > threshold
        cuts = [
            optimize.brentq(lambda z: self.loss(z)[0] - threshold, *self.grid[i : i + 2], xtol=1e-14)
            for i in np.flatnonzero(np.diff(above))
        ]
        return np.reshape([-9.0] * int(above[0]) + cuts + [9.0] * int(above[-1]), (-1, 2))

    def probability(self, threshold):
        return float(np.diff(special.ndtr(self.pieces(threshold))).sum())

    def tail(self, level):
        low, high = self.on_grid.min(), self.on_grid.max()
        var = optimize.brentq(lambda v: self.probability(v) - (1 - level), low, high, xtol=1e-14 * np.ptp(self.on_grid))
        nodes, weights = np.polynomial.legendre.leggauss(200)
        contributions = 0
        for start, end in self.pieces(var):
            scores = start + (end - start) * (nodes + 1) / 2
            masses = weights * (end - start) / 2 * np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)
            contributions += masses @ position_losses(self.book, scores[:, None]) / self.probability(var)
        return var, contributions.sum(), contributions
