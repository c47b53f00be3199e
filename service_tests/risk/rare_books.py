"""Random books whose risk lies in rare outcomes, with references by quadrature that share nothing with the product."""

import numpy as np
from scipy import optimize, special, stats

from service_tests.risk.option_books import black_scholes, correlated_scores, option, options_book, position_losses

_SCORES = np.linspace(-12, 12, 481)
_MASSES = np.exp(-(_SCORES**2) / 2) / np.exp(-(_SCORES**2) / 2).sum()


def two_price_value(book, held, prices, time):
    """One unit of an option on two prices, both after `time`, at draws by assets of `prices`.

    Given the first price, it is an option on the second with another strike.
    """
    if "weights" in held:
        looks = [(int(name[1:]), weight, held["maturity"]) for name, weight in held["weights"].items()]
    else:
        looks = [(int(held["asset"][1:]), 0.5, fixing) for fixing in held["fixings"]]
    (a, _, early), (b, weight, late) = looks
    first, second = (w * prices[:, [i]] * np.exp(book["rate"] * (t - time)) for i, w, t in looks)
    s1, s2 = (book["assets"][i]["volatility"] * np.sqrt(t - time) for i, _, t in looks)
    rho = book["correlation"][a][b] * np.sqrt((early - time) / (late - time))
    forward = np.abs(second) * np.exp(rho * s2 * _SCORES - (rho * s2) ** 2 / 2)
    strike = np.sign(weight) * (held["strike"] - first * np.exp(s1 * _SCORES - s1**2 / 2))
    sign, deviation = np.sign(weight) * (1 if held["kind"].endswith("call") else -1), s2 * np.sqrt(1 - rho**2)
    d1 = np.log(forward / np.maximum(strike, 1e-200)) / deviation + deviation / 2
    given = sign * (forward * special.ndtr(sign * d1) - strike * special.ndtr(sign * (d1 - deviation)))
    return np.exp(-book["rate"] * (held["maturity"] - time)) * given @ _MASSES


def book_values(book, prices, time):
    total = 0
    for held in book["options"]:
        if held["kind"] in ("call", "put"):
            index = int(held["asset"][1:])
            terms = held["strike"], book["rate"], book["assets"][index]["volatility"], held["maturity"] - time
            total += held["quantity"] * black_scholes(held["kind"], prices[:, index], *terms)
        else:
            total += held["quantity"] * two_price_value(book, held, prices, time)
    return total


def value_today(book):
    return float(book_values(book, np.array([[asset["spot"] for asset in book["assets"]]]), 0)[0])


def loss_quantile(book, chance, power=13):
    """The loss that is exceeded with this probability, over a net of `2^power` scenarios."""
    spot, drift, volatility = np.array([[a["spot"], a["drift"], a["volatility"]] for a in book["assets"]]).T
    horizon = book["horizon"]
    logs = (drift - volatility**2 / 2) * horizon + volatility * np.sqrt(horizon) * correlated_scores(book, power)
    return value_today(book) - float(np.quantile(book_values(book, spot * np.exp(logs), horizon), chance))


def far_option_book(seed):
    """An option 2 to 6 standard deviations out of the money, alone or beside shares, and worth 1 today."""
    random = np.random.default_rng(seed)
    family, kind = random.choice(["asian", "basket", "spread", "european"]), random.choice(["call", "put"])
    maturity, volatility = random.uniform(0.1, 1), random.uniform(0.1, 0.7, 2)
    correlation, distance = random.uniform(-0.5, 0.8), random.uniform(2, 6) * (1 if kind == "call" else -1)
    deviations = volatility * np.sqrt(maturity)
    assets = 2 if family in ("basket", "spread") else 1
    if assets == 2:
        weights = np.array([0.5, 0.5 if family == "basket" else -0.5])
        moves = weights * deviations
        deviation = np.sqrt(moves @ moves + 2 * correlation * moves.prod())
        strike = 100 * (np.exp(distance * deviation) if family == "basket" else np.sinh(distance * deviation))
        held = option(f"basket_{kind}", strike, maturity=maturity, weights={"S0": weights[0], "S1": weights[1]})
    elif family == "asian":
        strike = 100 * np.exp(0.8 * distance * deviations[0])
        held = option(f"asian_{kind}", strike, maturity=maturity, fixings=[maturity / 2, maturity])
    else:
        held = option(str(kind), 100 * np.exp(distance * deviations[0]), maturity=maturity)
    book = options_book([held], assets, correlation, volatility[:assets], horizon=random.uniform(0.004, 0.04))
    held["quantity"] = min(1 / value_today(book), 1e25) * random.choice([-1, 1])
    if random.random() < 0.5:
        book["options"].append(option("call", 0, random.uniform(-1, 1), maturity=book["horizon"]))
    return book


class TwoIndependentAssets:
    """The tail of European options on two independent assets, by the midpoint rule on a fine grid for each."""

    def __init__(self, book, level, cells=100_000):
        self.book, self.level, self.cells = book, level, cells
        scores = 9 * (2 * (np.arange(cells) + 0.5) / cells - 1)
        self.masses = np.exp(-(scores**2) / 2) / np.exp(-(scores**2) / 2).sum()
        self.losses = position_losses(book, np.column_stack([scores, scores]))
        self.assets = np.array([int(held["asset"][1:]) for held in book["options"]])
        self.totals = [self.losses[:, self.assets == asset].sum(axis=1) for asset in (0, 1)]
        self.orders = [np.argsort(total) for total in self.totals]
        self.sorted = [total[order] for total, order in zip(self.totals, self.orders, strict=True)]
        self.beyond = [np.append(np.cumsum(self.masses[order][::-1])[::-1], 0) for order in self.orders]
        low, high = sum(map(np.min, self.totals)), sum(map(np.max, self.totals))
        tie = 1e-12 * np.abs(self.losses).max()
        low, high = low - tie, high + tie
        while high - low > tie:
            middle = (low + high) / 2
            low, high = (middle, high) if self.masses @ self._above(0, middle) > 1 - level else (low, middle)
        self.var, self.contributions = high, np.zeros(len(self.assets))
        for asset in (0, 1):
            worse, tied = self._above(asset, high + tie), self._above(asset, low - tie)
            share = (1 - level - self.masses @ worse) / (self.masses @ (tied - worse))
            in_tail = self.masses * (worse + share * (tied - worse)) / (1 - level)
            self.contributions[self.assets == asset] = in_tail @ self.losses[:, self.assets == asset]
        self.cvar = self.contributions.sum()

    def _above(self, asset, loss):
        """The probability of a greater loss, given each cell of this asset."""
        chances = np.empty(self.cells)
        ranks = np.searchsorted(self.sorted[1 - asset], loss - self.sorted[asset], side="right")
        chances[self.orders[asset]] = self.beyond[1 - asset][ranks]
        return chances

    def sensitivity(self, field, step):
        """To the first asset's `field`, by central differences."""
        first, second = self.book["assets"]
        up, down = ({**self.book, "assets": [{**first, field: first[field] + s}, second]} for s in (step, -step))
        return (type(self)(up, self.level, self.cells).cvar - type(self)(down, self.level, self.cells).cvar) / (
            2 * step
        )


def expiring_book(seed, assets=2, correlation=0.0):
    """On each asset a random strategy, up to 5 standard deviations away, that expires at the horizon or soon after."""
    random, horizon, held = np.random.default_rng(seed), 0.04, []
    strategies = [
        [("put", 0, 1)],
        [("call", 0, 1)],
        [("call", 0, 1), ("put", 0, 1)],
        [("call", 0, 1), ("call", 1, -1)],
        [("call", -1, 1), ("call", 0, -2), ("call", 1, 1)],
    ]
    for asset in range(assets):
        centre = 100 * np.exp(0.06 * random.uniform(-1, 1) * random.choice([1, 5]))
        wing, size = random.uniform(0.5, 4), random.choice([-1, 1]) * 10 ** random.uniform(0, 1.5)
        maturity = horizon * random.choice([1, 1, 1.02, 2])
        legs = strategies[random.integers(len(strategies))]
        held += [option(kind, centre + step * wing, size * units, asset, maturity) for kind, step, units in legs]
    return options_book(held, assets, correlation, volatility=0.3, horizon=horizon)


def expiring(options, assets, correlation=0.0):
    """These options, made to expire at the horizon, where a price has a standard deviation of 6 %."""
    return options_book([{**held, "maturity": 0.04} for held in options], assets, correlation, 0.3, horizon=0.04)


def butterflies(assets, correlation=0.0):
    legs = ((99, -1), (100, 2), (101, -1))
    return expiring([option("call", *leg, asset) for asset in range(assets) for leg in legs], assets, correlation)


def copula_book(seed):
    """Two members under a t copula: one large with light tails, and one small with heavy ones."""
    random = np.random.default_rng(seed)
    rho = random.uniform(-0.7, 0.7)
    margins = {"dof": [random.uniform(8, 50), random.uniform(2.5, 4)], "scale": [1, 10 ** random.uniform(-2, -0.3)]}
    model = {"type": "t_copula", "correlation": [[1, rho], [rho, 1]], "dof": random.uniform(4, 100), "margins": margins}
    return {"type": "linear", "model": model}


def copula_tail(book, level):
    """VaR and the contributions. Given one variable of a t copula, the other has a Student distribution."""
    model = book["model"]
    dof, rho = model["dof"], model["correlation"][0][1]
    margins = [stats.t(d, scale=s) for d, s in zip(model["margins"]["dof"], model["margins"]["scale"], strict=True)]
    scores = np.linspace(-10, 10, 10_000)
    masses = stats.norm.pdf(scores) * (scores[1] - scores[0])
    given, *losses = (np.sign(scores) * law.isf(special.ndtr(-np.abs(scores))) for law in (stats.t(dof), *margins))
    spread = np.sqrt((dof + given**2) * (1 - rho**2) / (dof + 1))

    def in_tail(member, var):
        needed = np.interp(var - losses[member], losses[1 - member], given)
        return masses * special.stdtr(dof + 1, (rho * given - needed) / spread) / (1 - level)

    var = optimize.brentq(lambda loss: in_tail(1, loss).sum() - 1, 0, 100)
    return var, np.array([in_tail(member, var) @ losses[member] for member in (0, 1)])
