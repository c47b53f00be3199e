"""The `what_if` of a request."""

from typing import Annotated

from pydantic import Field

from msrm.schemas.common.base import Name, Schema
from msrm.schemas.common.limits import MAX_WHAT_IFS
from msrm.schemas.portfolio.request import Holdings


class TradeSet(Schema):
    name: Name
    trades: Holdings
    """A trade's `instrument` may be a factor of `positions`, or one that nobody holds yet. Its member may be new."""


WhatIfs = Annotated[
    list[TradeSet],
    Field(max_length=MAX_WHAT_IFS, fail_fast=True, description="Sets of trades, each tried alone on the portfolio."),
]


def traded(sets: list[TradeSet] | None) -> list[str]:
    """The names of the instruments."""
    return list({trade.instrument: None for each in sets or () for trade in each.trades})
