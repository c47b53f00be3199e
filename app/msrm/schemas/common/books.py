"""A book of options, as tail risk and loss probabilities take it. It refuses with a pointer below `/book`."""

from difflib import get_close_matches
from itertools import pairwise
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from msrm.errors import refusal
from msrm.risk.matrices import correlation_root
from msrm.risk.options.market import Contract, Market
from msrm.risk.types import Floats, Note
from msrm.schemas.common.base import (
    Matrix,
    Name,
    NonNegative,
    Number,
    Positive,
    Schema,
    pointing_at,
    require_distinct,
    require_length,
    square,
)

MAX_ASSETS = 1_000
MAX_OPTIONS = 10_000
# Daily for two years.
MAX_FIXINGS = 520
# Prices that the Asian and basket options of one book look at, and those of them that fall before the horizon.
MAX_OBSERVATIONS = 20_000
MAX_EARLY_OBSERVATIONS = 2_000
# Of a log price. Beyond this a price's mean comes from outcomes too rare to sample.
MAX_DEVIATION = 4.0
# Of a rate times a time, which keeps every price and its square finite.
MAX_GROWTH = 50.0
_DEFAULT_FIXINGS = 12
# Dates that differ by less than this share are one date, written with different rounding.
_SAME_DATE = 1e-9

Years = Annotated[float, Field(strict=True, ge=1e-9, le=100)]
Rate = Annotated[float, Field(strict=True, ge=-10, le=10)]


class Asset(Schema):
    name: Name
    spot: Positive
    drift: Rate
    """The expected return a year, in the real world: 0.08 is 8 %."""
    volatility: Annotated[float, Field(strict=True, ge=0, le=10)]
    """A year: 0.2 is 20 %."""


class Option(Schema):
    kind: Literal["call", "put", "asian_call", "asian_put", "basket_call", "basket_put"]
    """All are exercised at maturity only. Asian and basket options are for `/v1/loss-probability`."""
    asset: Name | None = None
    """The underlying of any option but a basket."""
    strike: Number
    """A call struck at 0 is the asset itself. Only a basket's strike may be negative."""
    maturity: Years
    """In years from today."""
    quantity: Number
    """Negative for a short position."""
    name: Name | None = None
    """Of its contribution. `option_1` and so on if left out."""
    weights: Annotated[dict[Name, Number], Field(min_length=1, max_length=MAX_ASSETS)] | None = None
    """For a basket: the units of each asset, by name."""
    fixings: (
        Annotated[int, Field(strict=True, ge=1, le=MAX_FIXINGS)]
        | Annotated[list[NonNegative], Field(min_length=1, max_length=MAX_FIXINGS, fail_fast=True)]
        | None
    ) = None
    """For an Asian option: the times of the prices in its arithmetic average, or how many there are, evenly spaced
    and ending at maturity. 12 if left out."""

    def build(self, columns: dict[str, int], horizon: float, pointer: str) -> Contract:
        basket, asian = self.kind.startswith("basket"), self.kind.startswith("asian")
        for field, allowed in (("asset", not basket), ("weights", basket), ("fixings", asian)):
            if getattr(self, field) is not None and not allowed:
                message = f"An option of kind {self.kind} takes no `{field}`. Remove it, or change the kind."
                raise refusal(f"{pointer}/{field}", "field_not_for_kind", message)
        field, holdings = ("weights", self.weights) if basket else ("asset", {self.asset: 1.0} if self.asset else None)
        if holdings is None:
            message = f"An option of kind {self.kind} needs `{field}`. Add it, with names from `assets`."
            raise refusal(f"{pointer}/{field}", "missing", message)
        for name in holdings:
            if name not in columns:
                near = "".join(f" Did you mean {guess!r}?" for guess in get_close_matches(name, columns, n=1))
                message = f"{name!r} is not among `assets`. Add it there, or correct the name.{near}"
                raise refusal(f"{pointer}/{field}", "unknown_name", message)
        if self.strike < 0 and not basket:
            message = f"The strike is {self.strike:.10g}, and a price is never negative. Give 0 or more."
            raise refusal(f"{pointer}/strike", "negative_strike", message)
        maturity = _snapped(self.maturity, horizon)
        times = [_snapped(time, horizon) for time in self._fixing_times(pointer)] if asian else [maturity]
        assets, weights = zip(*sorted((columns[name], weight) for name, weight in holdings.items()), strict=True)
        sign = 1.0 if self.kind.endswith("call") else -1.0
        return Contract(sign, self.strike, maturity, self.quantity, assets, weights, tuple(times))

    def _fixing_times(self, pointer: str) -> list[float]:
        if not isinstance(self.fixings, list):
            count = self.fixings or _DEFAULT_FIXINGS
            return [self.maturity * ((index + 1) / count) for index in range(count)]
        times = [_snapped(time, self.maturity) for time in self.fixings]
        for index, (earlier, time) in enumerate(pairwise([-1.0, *times])):
            if not earlier < time <= self.maturity:
                message = (
                    f"Fixing {index} is at {time:.10g}. Give times in years from today that rise, "
                    f"and end no later than the maturity of {self.maturity:.10g}."
                )
                raise refusal(f"{pointer}/fixings/{index}", "fixings_out_of_order", message)
        return times


class OptionsBook(Schema):
    """Options under Black-Scholes. The loss is their value today less their value at the horizon, not discounted."""

    type: Literal["options"]
    rate: Rate
    """Riskless, a year, continuously compounded."""
    horizon: Years
    """In years: a week is 1 / 52."""
    assets: Annotated[list[Asset], Field(min_length=1, max_length=MAX_ASSETS, fail_fast=True)]
    correlation: Matrix | None = None
    """Of the assets' returns, in their order. Singular is fine. Independent if left out."""
    options: Annotated[list[Option], Field(min_length=1, max_length=MAX_OPTIONS, fail_fast=True)]

    def option_names(self) -> list[str]:
        return [option.name or f"option_{index + 1}" for index, option in enumerate(self.options)]

    def build(self) -> tuple[Market, list[Contract], list[Note]]:
        require_distinct([asset.name for asset in self.assets], "/book/assets")
        require_distinct(self.option_names(), "/book/options")
        columns = {asset.name: column for column, asset in enumerate(self.assets)}
        contracts, observations = [], 0
        for index, option in enumerate(self.options):
            contracts.append(contract := option.build(columns, self.horizon, f"/book/options/{index}"))
            observations += 0 if contract.is_european else len(contract.assets) * len(contract.times)
            _require_few(observations, MAX_OBSERVATIONS, "prices")
        early = {(a, t) for c in contracts for a in c.assets for t in c.times if t < self.horizon}
        _require_few(len(early), MAX_EARLY_OBSERVATIONS, "different prices before the horizon")
        self._require_moderate(contracts)
        root, notes = self._root()
        spot, drift, volatility = np.array([(a.spot, a.drift, a.volatility) for a in self.assets]).T.copy()
        return Market(self.rate, self.horizon, spot, drift, volatility, root), contracts, notes

    def _root(self) -> tuple[Floats, list[Note]]:
        if self.correlation is None:
            return np.eye(len(self.assets)), []
        correlation = square(self.correlation, "/book/correlation")
        require_length(len(correlation), len(self.assets), "/book/correlation", "a row for each asset")
        with pointing_at("/book"):
            return correlation_root(correlation, "correlation")

    def _require_moderate(self, contracts: list[Contract]) -> None:
        """Percentages given for fractions, or days for years, end here."""
        remedy = "Give rates and volatilities as fractions (0.2 for 20 %) and times in years."
        longest = max(self.horizon, *(contract.maturity for contract in contracts))
        growths = [("rate", self.rate * longest)]
        for index, asset in enumerate(self.assets):
            growths.append((f"assets/{index}/drift", asset.drift * self.horizon))
            if (deviation := asset.volatility * self.horizon**0.5) > MAX_DEVIATION:
                message = f"volatility * sqrt(horizon) is {deviation:.3g}, above the limit of {MAX_DEVIATION:g}."
                raise refusal(f"/book/assets/{index}/volatility", "outside_domain", f"{message} {remedy}")
        for field, growth in growths:
            if abs(growth) > MAX_GROWTH:
                message = f"This compounds to a factor of exp({growth:.3g}), beyond the limit of exp({MAX_GROWTH:g})."
                raise refusal(f"/book/{field}", "outside_domain", f"{message} {remedy}")


def _snapped(time: float, date: float) -> float:
    return date if abs(time - date) <= _SAME_DATE * date else time


def _require_few(count: int, limit: int, what: str) -> None:
    if count > limit:
        message = f"The options look at more than {limit} {what}, which is the limit. Use fewer fixings or options."
        raise refusal("/book/options", "too_large", message)
