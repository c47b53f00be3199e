"""A request's `portfolio`: linear positions, holdings of instruments, or both."""

import datetime
from typing import Annotated, Literal

from pydantic import Field

from msrm.schemas.common.base import Name, Names, Number, Schema, Vector
from msrm.schemas.common.limits import MAX_DAYS, MAX_FACTORS, MAX_HOLDINGS, MAX_INSTRUMENTS, MAX_MEMBERS


class MovingQuote(Schema):
    """It moves to `value * (1 + beta x)` with its factor's change `x`, or if that is absolute to `value + beta x`."""

    factor: Name
    value: Number | None = None
    """Today. The factor's level, if left out."""
    beta: Number = 1


Quote = Number | Name | MovingQuote


class _Instrument(Schema):
    name: Name
    price: Quote
    """An option's is its underlying's. A quote is a number, which never moves, a factor's name, or a moving quote."""
    multiplier: Number = 1
    fx: Quote = 1.0
    """The reporting currency for one unit of the instrument's own."""


class AssetInstrument(_Instrument):
    """One unit gains `multiplier (price' fx' - price fx)`, where a prime marks a value after the move."""

    type: Literal["asset"]


class FutureInstrument(_Instrument):
    """One unit gains `multiplier (price' - price) fx'`. Its value is 0."""

    type: Literal["future"]


class OptionInstrument(_Instrument):
    """One unit gains `multiplier (V' fx' - V fx)`, with `market.days` less to run. Years have 365 days."""

    type: Literal["option"]
    kind: Literal["call", "put"]
    strike: Number
    expiry: datetime.date
    volatility: Quote | None = None
    """A year's: 0.22 is 22 %, or under `normal` it is in units of price. It may be left out beside a `premium`."""
    rate: Quote = 0.0
    """Continuous: 0.04 is 4 %."""
    dividend_yield: Quote = 0.0
    """Continuous. A future's price allows for it already, so there it is not used."""
    on: Literal["spot", "future"] = "spot"
    exercise: Literal["european", "american"] = "european"
    distribution: Literal["lognormal", "normal"] = "lognormal"
    """`normal` is Bachelier's model of the forward, whose price may be negative."""
    premium: Number | None = None
    """Of one unit, before the multiplier. The volatility's `value` is then the one that this implies."""


Instrument = Annotated[AssetInstrument | FutureInstrument | OptionInstrument, Field(discriminator="type")]


class Holding(Schema):
    member: Name
    instrument: Name
    quantity: Number
    """Negative for a short one."""


Holdings = Annotated[list[Holding], Field(max_length=MAX_HOLDINGS, fail_fast=True)]


class Market(Schema):
    date: datetime.date | None = None
    """Today. Options need it."""
    levels: dict[Name, Number] = Field(default_factory=dict, max_length=MAX_FACTORS)
    """Of the factors today, by name."""
    absolute: list[Name] = Field(default_factory=list, max_length=MAX_FACTORS, fail_fast=True)
    """The factors whose changes are differences, and not returns."""
    days: Annotated[float, Field(strict=True, ge=0, le=MAX_DAYS)] | None = None
    """The calendar days that pass: a history's `horizon` if left out, and otherwise 1."""


class Portfolio(Schema):
    names: Annotated[list[Name], Field(min_length=1, max_length=MAX_MEMBERS, fail_fast=True)] | None = None
    """The members. Those of `holdings` come in order of first appearance, if this is left out."""
    positions: Annotated[list[Vector], Field(min_length=1, max_length=MAX_MEMBERS, fail_fast=True)] | None = None
    """Members by factors. Without positions or holdings, the model describes the members themselves."""
    factors: Names | None = None
    """The columns of `positions`. They are matched by name to `model.names`, where that is given."""
    holdings: Holdings | None = None
    """Repeats add up, and so do the losses of these and of `positions`."""
    instruments: Annotated[list[Instrument], Field(max_length=MAX_INSTRUMENTS, fail_fast=True)] | None = None
    """One that nobody holds is not checked."""
    market: Market | None = None
