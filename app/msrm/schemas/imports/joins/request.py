"""The imports that are to be joined. Each is a reply as it came, of which only what is needed is read."""

from typing import Annotated, TypeAlias, TypeVar

from pydantic import ConfigDict, Field

from msrm.errors import ProblemError, refusal
from msrm.schemas.common.base import Matrix, Name, Names, Number, Schema, Vector
from msrm.schemas.common.limits import MAX_BACKTEST_DAYS, MAX_FACTORS, MAX_INSTRUMENTS, MAX_SCENARIOS, MAX_WHAT_IFS
from msrm.schemas.models.distributions import ScenariosModel
from msrm.schemas.portfolio.request import Holdings, Instrument, Portfolio

ItemT = TypeVar("ItemT")
# A file for each factor.
_Files: TypeAlias = Annotated[list[ItemT], Field(max_length=MAX_FACTORS, fail_fast=True)]
_ByInstrument: TypeAlias = Annotated[list[ItemT], Field(max_length=MAX_INSTRUMENTS, fail_fast=True)]
_ByRow: TypeAlias = Annotated[list[ItemT], Field(max_length=MAX_SCENARIOS + 1, fail_fast=True)]
_ByDate: TypeAlias = Annotated[list[ItemT], Field(max_length=MAX_BACKTEST_DAYS, fail_fast=True)]
_Date = Annotated[str, Field(pattern=r"^\d{4}-\d\d-\d\d", max_length=40)]


class _Read(Schema):
    model_config = ConfigDict(extra="ignore", from_attributes=True, populate_by_name=True)


class Part(_Read):
    source: Annotated[str, Field(max_length=4096)] = ""
    """The file's name, for messages. A file whose one series is headed Close gives it this name."""


PartT = TypeVar("PartT", bound=Part)


class PositionsBook(_Read):
    names: Names
    factors: Names | None
    positions: Matrix


class DatedPositionsBook(_Read):
    start: _Date = Field(alias="from")
    portfolio: PositionsBook


class PositionsPart(Part):
    portfolio: PositionsBook
    portfolios: _ByDate[DatedPositionsBook] | None = None


class HoldingsBook(_Read):
    holdings: Holdings
    instruments: _ByInstrument[Instrument]


class DatedHoldingsBook(_Read):
    start: _Date = Field(alias="from")
    portfolio: HoldingsBook


class HoldingsPart(Part):
    portfolio: HoldingsBook
    portfolios: _ByDate[DatedHoldingsBook] | None = None
    currency: Name | None = None
    rows: _ByInstrument[int] = Field(default_factory=list)
    closes: bool = False
    fallback_volatility: Annotated[float, Field(gt=0, le=5)] | None = None
    quoted: _ByInstrument[Number | None] = Field(default_factory=list)


class TradesOfPart(_Read):
    name: Name
    trades: Holdings


class TradesPart(Part):
    what_if: Annotated[list[TradesOfPart], Field(max_length=MAX_WHAT_IFS, fail_fast=True)]
    instruments: _ByInstrument[Instrument] = Field(default_factory=list)
    currency: Name | None = None
    rows: _ByInstrument[int] = Field(default_factory=list)


class PricesOfPart(_Read):
    dates: _ByRow[_Date] | None
    levels: Annotated[_ByRow[Vector], Field(min_length=2)]
    absolute: _Files[bool]
    at_last_price: bool = False
    carry: bool = False


class ScenariosPart(Part):
    model: ScenariosModel
    dates: _ByRow[_Date] | None = None
    prices: PricesOfPart | None = None


class JoinRequest(Schema):
    """Each list has the replies of one kind of import. `stress` has those of scenarios too."""

    positions: _Files[PositionsPart] = Field(default_factory=list)
    holdings: _Files[HoldingsPart] = Field(default_factory=list)
    scenarios: _Files[ScenariosPart] = Field(default_factory=list)
    """Prices or scenarios. With holdings there may be both: the prices then give only today's market."""
    stress: _Files[ScenariosPart] = Field(default_factory=list)
    trades: _Files[TradesPart] = Field(default_factory=list)
    portfolio: Portfolio | None = None
    """One that is already in hand, which serves if there are no `positions` or `holdings`."""


def about(source: str, code: str, message: str) -> ProblemError:
    return refusal("", code, f"{source}: {message}")


def with_sources(parts: list[PartT], kind: str) -> list[PartT]:
    return [part.model_copy(update={"source": part.source or f"{kind}[{at}]"}) for at, part in enumerate(parts)]


_TWO_DAYS = {"model": {"type": "scenarios", "names": ["Oil"], "values": "gains", "data": [[0.02], [-0.01]]}}
EXAMPLE = {
    "positions": [
        {"portfolio": {"names": ["Alder"], "factors": ["Oil"], "positions": [[120]]}},
        {"portfolio": {"names": ["Birch"], "factors": ["Oil"], "positions": [[-75]]}},
    ],
    "scenarios": [_TWO_DAYS],
}
