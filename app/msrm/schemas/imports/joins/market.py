"""Today's market, from a row of the prices."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from datetime import date

from msrm.risk.types import Note
from msrm.schemas.imports.joins.request import HoldingsPart, about
from msrm.schemas.imports.joins.series import Series
from msrm.schemas.portfolio.catalogue import QUOTE_FIELDS, factor_of
from msrm.schemas.portfolio.request import Instrument, Market, MovingQuote, Portfolio
from msrm.tables.cells.grid import listing
from msrm.tables.cells.labels import NameIndex

# An index of volatility above this is in per cent. The VIX has never closed below 9.
_IN_PER_CENT = 3
# A statement's price may be some days old, but one that is off by this factor is in another unit, or of another thing.
_FAR = 1.25
# So are strikes, if even the nearest is off by this factor.
_FAR_STRIKE = 5


def factors_of(instruments: Iterable[Instrument], fields: Iterable[str] = QUOTE_FIELDS) -> list[str]:
    found = (factor_of(getattr(spec, field, None)) for spec in instruments for field in fields)
    return [name for name in dict.fromkeys(found) if name]


def in_market(
    portfolio: Portfolio, prices: Series, notes: list[Note], day: str | None = None, eve: bool = False
) -> Portfolio:
    """With the levels of the last row, or of the last that is not after `day`, or its `eve`."""
    if not portfolio.instruments or portfolio.market:
        return portfolio
    days = [each[:10] for each in prices.dates or ()]
    row = max((bisect_left if eve else bisect_right)(days, day) - 1, 0) if day and days else -1
    known = NameIndex(prices.names)
    columns = {name: at for name in factors_of(portfolio.instruments) if (at := known.find(name)) is not None}
    if counted := [name for name, at in columns.items() if prices.at_last_price[at] and not prices.absolute[at]]:
        message = f"Holdings are revalued from the returns of {listing(counted, 4)}. Drop changes=at_last_price."
        raise about(prices.source, "conflicting_fields", message)
    today = min(filter(None, (days and days[row], day)), default=None)
    try:
        market = Market(
            date=date.fromisoformat(today) if today else None,
            levels={name: float(prices.values[row, at]) for name, at in columns.items()},
            absolute=[name for name, at in columns.items() if prices.absolute[at]],
        )
    except ValueError as error:
        raise about(prices.source, "out_of_range", f"The row of {today} has no date or level that is valid.") from error
    specs = [_in_fractions(spec, market, notes) for spec in portfolio.instruments]
    return portfolio.model_copy(update={"market": market, "instruments": specs})


def _in_fractions(spec: Instrument, market: Market, notes: list[Note]) -> Instrument:
    """An option's volatility is a fraction, and its factor may be in per cent. Only returns have no unit."""
    if spec.type != "option" or spec.distribution == "normal" or not (factor := factor_of(spec.volatility)):
        return spec
    quote = spec.volatility if isinstance(spec.volatility, MovingQuote) else MovingQuote(factor=factor)
    by_level, by_difference = (
        quote.value is None and spec.premium is None,
        factor in market.absolute and quote.beta == 1,
    )
    if (level := market.levels.get(factor, 0)) <= _IN_PER_CENT or not (by_level or by_difference):
        return spec
    notes.append(Note("percent_assumed", f"{factor!r} is at {level:g}, so as a volatility it was read in per cent."))
    quote = MovingQuote(
        factor=factor, value=level / 100 if by_level else quote.value, beta=quote.beta / 100**by_difference
    )
    return spec.model_copy(update={"volatility": quote})


def note_far_prices(part: HoldingsPart, prices: Series, notes: list[Note]) -> None:
    """An asset is valued at its series' last level, whatever price its own file gives."""
    known, far = NameIndex(prices.names), []
    for spec, price in zip(part.portfolio.instruments, part.quoted, strict=False):
        if price and (at := known.find(factor_of(spec.price) or "")) is not None:
            level = prices.values[-1, at]
            far += [f"{spec.name}: {price:g} against {level:g}"] * (not 1 / _FAR < level / price < _FAR)
    strikes: dict[str, list[float]] = {}
    for spec in part.portfolio.instruments:
        if spec.type == "option" and spec.distribution != "normal" and spec.strike > 0:
            strikes.setdefault(factor_of(spec.price) or "", []).append(spec.strike)
    for name, own in strikes.items():
        if (at := known.find(name)) is not None:
            level = prices.values[-1, at]
            near = any(1 / _FAR_STRIKE < level / strike < _FAR_STRIKE for strike in own)
            far += [f"{name}: a strike of {own[0]:g} against {level:g}"] * (not near)
    if far:
        message = (
            f"Prices here are far from the last of their series, at which they were valued: {listing(far, 4)}. Check "
            "that the series are today's prices, in the same unit."
        )
        notes.append(Note("prices_differ", f"{part.source}: {message}"))
