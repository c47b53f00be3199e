"""The reply of `POST /v1/valuations`."""

from msrm.schemas.common.base import Caveat, Reply


class InstrumentValue(Reply):
    name: str
    value: float | None
    """Of one unit with its multiplier, in the reporting currency. Null for a bad one that nobody holds."""
    volatility: float | None
    """Of an option: as it was given, or as its premium implies."""


class MemberValue(Reply):
    name: str
    value: float
    """Of its holdings. Linear positions are exposures, and add nothing."""
    losses: list[float] | None
    """Given a model: on each of its rows."""


class ValuationReply(Reply):
    instruments: list[InstrumentValue]
    """In the order of the request."""
    members: list[MemberValue]
    warnings: list[Caveat]
