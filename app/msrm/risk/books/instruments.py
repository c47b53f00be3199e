"""Assets, futures and options as one table: their values today, and the volatilities that premiums imply."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from msrm.risk.options.vanilla import MAX_DEVIATION, option_values
from msrm.risk.types import TINY, Floats, Ints, Mask

ASSET, FUTURE, OPTION = range(3)
# The columns of an instrument's quotes.
QUOTES = 5
PRICE, FX, VOLATILITY, RATE, DIVIDEND_YIELD = range(QUOTES)
# What an American option's tree costs, in European valuations.
_AMERICAN_WORK = 100
# Of a premium, or of the price if that is larger: what rounding leaves between it and a value that meets it.
_SAME_VALUE = 1e-12


@dataclass(frozen=True)
class Instruments:
    """One row an instrument. A quote moves to `quote + slope * row[factor]`, and these three are (rows, QUOTES).

    `life` is in years, and `sign` is 1 for a call and -1 for a put. On a future, the dividend yield is the rate.
    """

    kind: Ints
    multiplier: Floats
    quote: Floats
    slope: Floats
    factor: Ints
    sign: Floats
    strike: Floats
    life: Floats
    normal: Mask
    american: Mask

    def __len__(self) -> int:
        return len(self.kind)

    def chosen(self, rows: Ints | Mask) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def is_linear(self) -> Mask:
        """Whether the gain is linear in the factors. Where price and rate of exchange both move, it is a product."""
        return np.asarray((self.kind != OPTION) & ((self.slope[:, PRICE] == 0) | (self.slope[:, FX] == 0)))

    @property
    def work(self) -> float:
        """What one valuation of them all costs, in those of a European option."""
        return float(len(self) + _AMERICAN_WORK * self.american.sum())

    @property
    def size(self) -> Floats:
        """Of the amounts that make up one unit's gain, in the reporting currency, for moves of up to 1."""
        reach = np.abs(self.quote) + np.abs(self.slope)
        amounts = reach[:, PRICE] + np.abs(self.strike) + self.normal * reach[:, VOLATILITY]
        return np.asarray(np.abs(self.multiplier) * reach[:, FX] * amounts)

    @cached_property
    def local_value(self) -> Floats:
        """Of one unit in its own currency, before the multiplier. A future's is its price."""
        value, options = self.quote[:, PRICE].copy(), self.kind == OPTION
        value[options] = self.chosen(options).at_volatility(self.quote[options, VOLATILITY])
        return value

    @property
    def value(self) -> Floats:
        """Of one unit, in the reporting currency. A future's is 0."""
        return np.where(self.kind == FUTURE, 0.0, self.multiplier * self.local_value * self.quote[:, FX])

    def exposures(self) -> tuple[Ints, Floats]:
        """Of linear instruments: the one factor that each depends on, and its gain for one unit of that."""
        by_price = self.slope[:, PRICE] * self.quote[:, FX]
        by_fx = self.slope[:, FX] * self.quote[:, PRICE] * (self.kind == ASSET)
        return np.where(by_fx != 0, self.factor[:, FX], self.factor[:, PRICE]), self.multiplier * (by_price + by_fx)

    def at_volatility(self, volatility: Floats) -> Floats:
        """The `local_value` of options, at these volatilities."""
        quote, life = self.quote.T, self.life
        by_life = volatility * np.sqrt(life), quote[RATE] * life, quote[DIVIDEND_YIELD] * life
        terms, values = np.array([self.sign, quote[PRICE], self.strike, *by_life]), np.empty(len(self))
        for normal in (False, True):
            for american in (False, True):
                if (rows := (self.normal == normal) & (self.american == american)).any():
                    values[rows] = option_values(terms[:, rows], normal, american)
        return values

    def implied_volatility(self, premium: Floats) -> tuple[Floats, Floats, Floats]:
        """Of options: the volatility at which each is worth its premium, and the least and the most that one can give.

        It is NaN outside those two, and 0 at the least. The root is Chandrupatla's, from SciPy.
        """
        from scipy.optimize import elementwise

        size = np.abs(self.quote[:, PRICE]) + np.abs(self.strike) + np.abs(premium)
        # A normal value has no upper bound, and passes any premium at a deviation of a few times these amounts.
        highest = MAX_DEVIATION * np.where(self.normal, size, 1) / np.sqrt(np.maximum(self.life, TINY))
        least, most = self.at_volatility(0 * highest), self.at_volatility(highest)
        volatility = np.where(np.abs(premium - least) <= _SAME_VALUE * size, 0, np.nan)
        if len(rows := np.flatnonzero(np.isnan(volatility) & (least < premium) & (premium < most))):
            volatility[rows] = elementwise.find_root(
                lambda tried, of: self.chosen(of := of.astype(int)).at_volatility(tried) - premium[of],
                (0.0, highest[rows]),
                args=(rows,),
                tolerances={"xrtol": _SAME_VALUE},
            ).x
        return volatility, least, most

    def on_factors(self, columns: Ints, sign: float = 1.0) -> Self:
        """With factor `k` read from column `columns[k]` of a row, times `sign`."""
        return replace(self, factor=np.where(self.slope != 0, columns[self.factor], 0), slope=sign * self.slope)
