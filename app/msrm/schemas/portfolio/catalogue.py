"""From a portfolio's instruments and market to one table, with what is wrong with each instrument."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from msrm.errors import Fault
from msrm.risk.books.instruments import (
    ASSET,
    DIVIDEND_YIELD,
    FUTURE,
    FX,
    OPTION,
    PRICE,
    QUOTES,
    RATE,
    VOLATILITY,
    Instruments,
)
from msrm.risk.types import Floats, Ints, Mask
from msrm.schemas.portfolio.request import Instrument, Market, MovingQuote, OptionInstrument, Quote
from msrm.tables.cells.labels import NameIndex

DAYS_A_YEAR = 365
QUOTE_FIELDS = ("price", "fx", "volatility", "rate", "dividend_yield")
_KINDS = {"asset": ASSET, "future": FUTURE, "option": OPTION}
# Anything above these is surely in per cent. A premium may imply more.
_MAX_VOLATILITY, _MAX_RATE = 5.0, 1.0
# Longer, and the discount of the wildest rate would leave double precision.
_MAX_YEARS = 100
_NO_QUOTE, _NO_OPTION = (0.0, 0.0, 0), (0.0, 0.0, 0.0, False, False, math.nan)


@dataclass(frozen=True)
class Catalogue:
    """Some of a portfolio's instruments, in its order. The quotes of `table` move with `factors`, by place.

    A row that has one of the `faults` holds no meaningful numbers.
    """

    specs: list[Instrument]
    pointers: list[str]
    table: Instruments
    factors: list[str]
    faults: dict[int, Fault]

    @property
    def names(self) -> list[str]:
        return [spec.name for spec in self.specs]


def build_catalogue(
    listed: Sequence[Instrument], rows: Ints, market: Market, pointer: str, of_another_day: bool = False
) -> Catalogue:
    """Of these `rows` of the instruments at `pointer`.

    Instruments `of_another_day` were checked on their own. One that has expired since is worth its payoff.
    """
    specs, pointers = [listed[row] for row in rows], [f"{pointer}/instruments/{row}" for row in rows.tolist()]
    table, factors, relative, premium = _tabled(specs, market)
    faults: dict[int, Fault] = {}

    def record(marked: Mask, field: str, code: str, words: str, *numbers: Floats) -> None:
        for row in np.flatnonzero(marked).tolist():
            spec, amounts = specs[row], (each[row] for each in numbers)
            said = words.format(*amounts, spec=spec, factor=factor_of(getattr(spec, field)))
            faults.setdefault(row, Fault(f"{pointers[row]}/{field}", code, f"{spec.name!r} {said}"))

    if of_another_day:
        table = replace(table, life=np.maximum(table.life, 0))
    for check in (*_missing(table, specs, premium), *_impossible(table, premium, market, of_another_day)):
        record(*check)
    # With no time left, a premium says nothing of a volatility, and none is needed.
    table.quote[np.isfinite(premium) & (table.life == 0), VOLATILITY] = 0
    quoted = np.isfinite(premium) & (table.life > 0)
    quoted[list(faults)] = False
    if quoted.any():
        least, most = np.zeros((2, len(table)))
        implied, least[quoted], most[quoted] = table.chosen(quoted).implied_volatility(premium[quoted])
        table.quote[quoted, VOLATILITY] = implied
        words = (
            "has a premium of {0:.10g}, which no volatility gives: they give from {1:.6g} to {2:.6g}. The quote may be "
            "stale, or include the multiplier. Correct it, the price or the rate, or give a `volatility` in its place."
        )
        record(
            quoted & np.isnan(table.quote[:, VOLATILITY]),
            "premium",
            "no_implied_volatility",
            words,
            premium,
            least,
            most,
        )
    table.quote[list(faults)] = 0
    slope = table.slope * np.where(relative, table.quote, 1)
    return Catalogue(specs, pointers, replace(table, slope=slope), factors, faults)


def _tabled(specs: list[Instrument], market: Market) -> tuple[Instruments, list[str], Mask, Floats]:
    """The table with each quote's `beta` as its slope; the factors; which quotes move in proportion; and the premiums.

    A number that is missing is NaN.
    """
    levels, absolute = NameIndex(list(market.levels)), NameIndex(market.absolute)
    amounts, factors = list(market.levels.values()), list[str]()

    @cache
    def factor(name: str) -> tuple[float, int]:
        factors.append(name)
        return math.nan if (place := levels.find(name)) is None else amounts[place], len(factors) - 1

    def quote(given: Quote | None) -> tuple[float, float, int]:
        if isinstance(given, float | int):
            return given, 0.0, 0
        if given is None:
            return math.nan, 0.0, 0
        if isinstance(given, str):
            level, column = factor(given)
            return level, 1.0, column
        level, column = factor(given.factor)
        return level if given.value is None else given.value, given.beta, column

    flat: list[float] = []
    for spec in specs:
        flat += (_KINDS[spec.type], spec.multiplier, *quote(spec.price), *quote(spec.fx))
        if spec.type == "option":
            rate, life = quote(spec.rate), (spec.expiry - market.date).days / DAYS_A_YEAR if market.date else math.nan
            flat += (*quote(spec.volatility), *rate, *(rate if spec.on == "future" else quote(spec.dividend_yield)))
            flat += (1 if spec.kind == "call" else -1, spec.strike, life, spec.distribution == "normal")
            flat += (spec.exercise == "american", math.nan if spec.premium is None else spec.premium)
        else:
            flat += 3 * _NO_QUOTE + _NO_OPTION
    numbers = np.array(flat, dtype=np.float64).reshape(len(specs), 2 + 3 * QUOTES + len(_NO_OPTION))
    kind, multiplier, *_, sign, strike, life, normal, american, premium = np.ascontiguousarray(numbers.T)
    value, beta, column = (numbers[:, 2 + part : 2 + 3 * QUOTES : 3].copy() for part in range(3))
    columns = column.astype(np.int64)
    table = Instruments(
        kind.astype(np.int64), multiplier, value, beta, columns, sign, strike, life, normal > 0, american > 0
    )
    return table, factors, np.array([absolute.find(name) is None for name in factors] or [True])[columns], premium


_Check = tuple[Mask, str, str, str, *tuple[Floats, ...]]


def _missing(table: Instruments, specs: list[Instrument], premium: Floats) -> Iterator[_Check]:
    yield np.isnan(table.life), "expiry", "missing_field", "is an option, so it needs today's date. Give `market.date`."
    unknown = np.isnan(table.quote)
    unknown[:, VOLATILITY] &= np.isnan(premium)
    bare = np.array([isinstance(spec, OptionInstrument) and spec.volatility is None for spec in specs], dtype=bool)
    words = "has neither a `volatility` nor a `premium`. Give one."
    yield bare & unknown[:, VOLATILITY], "volatility", "missing_field", words
    for which, field in enumerate(QUOTE_FIELDS):
        words = (
            f"takes its {field} from {{factor!r}}, which has no level. Add that to `market.levels`, or give the "
            "quote a `value`."
        )
        yield unknown[:, which], field, "missing_level", words


def _impossible(table: Instruments, premium: Floats, market: Market, of_another_day: bool) -> Iterator[_Check]:
    quote, option = table.quote.T, table.kind == OPTION
    words = f"expired on {{spec.expiry}}, and today is {market.date}. Remove its holdings, or correct a date."
    yield table.life < 0, "expiry", "expired", words
    words = f"expires on {{spec.expiry}}, and the limit is {_MAX_YEARS} years from today. Correct the date."
    yield table.life > _MAX_YEARS, "expiry", "out_of_range", words
    words = "has a multiplier of {0:g}. Give a positive one, and a negative quantity for a short holding."
    yield table.multiplier <= 0, "multiplier", "out_of_range", words, table.multiplier
    words = "has a rate of exchange of {0:g}. Give the reporting currency for one unit of its own, which is positive."
    yield quote[FX] <= 0, "fx", "out_of_range", words, quote[FX]
    for field, amount in (("price", quote[PRICE]), ("strike", table.strike)):
        words = f'has a {field} of {{0:g}}, and a lognormal one is never negative. Set "distribution": "normal".'
        yield option & ~table.normal & (amount < 0), field, "out_of_range", words, amount
    given = np.where(np.isnan(premium), quote[VOLATILITY], 0)
    yield given < 0, "volatility", "out_of_range", "has a volatility of {0:g}. Give one that is not negative.", given
    in_per_cent = (
        ("volatility", np.where(table.normal | of_another_day, 0, given), _MAX_VOLATILITY, ""),
        ("rate", quote[RATE], _MAX_RATE, ", and a `beta` of 0.01 if its changes are differences in per cent too"),
        ("dividend_yield", quote[DIVIDEND_YIELD], _MAX_RATE, ""),
    )
    for field, amount, most, beta in in_per_cent:
        words = (
            f"has a {field} of {{0:g}}, which is {{1:,g}} % a year. For {{0:g}} %, give {{2:g}}: as the quote's "
            f"`value` if it follows a factor that is in per cent{beta}."
        )
        yield np.abs(amount) > most, field, "in_per_cent", words, amount, 100 * amount, amount / 100


def factor_of(quote: Quote | None) -> str | None:
    return quote if isinstance(quote, str) else quote.factor if isinstance(quote, MovingQuote) else None
