"""What an import gives back."""

from typing import Literal

from pydantic import Field

from msrm.schemas.common.base import Caveat, Reply
from msrm.schemas.portfolio.request import Holding, Instrument, Portfolio
from msrm.tables.reading import Role


class ImportedColumn(Reply):
    """How one column of the file was read."""

    place: str
    """Such as "column B", or "row 3" in a table that was read on its side."""
    heading: str
    role: Role
    used: bool


class ImportedPortfolio(Reply):
    names: list[str]
    factors: list[str] | None
    positions: list[list[float]]
    """Members by factors."""


class DatedPositions(Reply):
    start: str = Field(alias="from")
    portfolio: ImportedPortfolio


class PositionsReply(Reply):
    portfolio: ImportedPortfolio
    """Of snapshots at several dates, the last."""
    portfolios: list[DatedPositions] | None = None
    """Every snapshot, oldest first, as a backtest takes them. Null if the file has one book."""
    columns: list[ImportedColumn] = Field(default_factory=list)
    warnings: list[Caveat]


class ImportedHoldings(Reply):
    """A portfolio but for its `market`, which a join makes from the prices."""

    names: list[str]
    holdings: list[Holding]
    instruments: list[Instrument]


class DatedHoldings(Reply):
    start: str = Field(alias="from")
    portfolio: ImportedHoldings


class _InstrumentsReply(Reply):
    currency: str | None
    """That of the report. An instrument in another has an `fx` such as EURUSD."""
    factors: list[str]
    """Those that are needed, to be given to an import of prices as `held`."""
    rows: list[int]
    """The file's first row of each instrument."""
    columns: list[ImportedColumn]
    warnings: list[Caveat]


class HoldingsReply(_InstrumentsReply):
    portfolio: ImportedHoldings
    """Of snapshots at several dates, the last."""
    portfolios: list[DatedHoldings] | None = None
    """Every snapshot, oldest first. Null if the file has one book."""
    closes: bool = False
    """Whether the snapshots were taken at the close of the day before their `from`."""
    fallback_volatility: float | None = None
    """The option of that name, for a join to apply once it knows the market."""
    quoted: list[float | None]
    """For each instrument that is an asset, any price that the file gives. A join checks the market against it."""


class ImportedTrades(Reply):
    name: str
    trades: list[Holding]


class TradesReply(_InstrumentsReply):
    what_if: list[ImportedTrades]
    instruments: list[Instrument]
    """Those that the trades name. A join adds to the portfolio the ones that it lacks."""


class Repair(Reply):
    """How far the matrix moved, in its own units."""

    distance: float
    """In the Frobenius norm."""
    largest_change: float
    smallest_eigenvalue: float
    """Before the repair."""


class MatrixReply(Reply):
    names: list[str] | None
    matrix: list[list[float]]
    repair: Repair | None = None
    columns: list[ImportedColumn] = Field(default_factory=list)
    warnings: list[Caveat]


class ImportedScenarios(Reply):
    type: Literal["scenarios"] = "scenarios"
    names: list[str] | None
    values: Literal["losses", "gains"]
    data: list[list[float]]
    """Scenarios by factors, oldest first where they have dates."""
    weights: list[float] | None = None
    labels: list[str] | None = Field(default=None, exclude_if=lambda labels: labels is None)
    """The name of each scenario, if the file gives them."""


class ImportedPrices(Reply):
    """What the changes were made from. They serve to join several files, and to give today's market."""

    dates: list[str] | None
    levels: list[list[float]]
    """Dates by factors, oldest first."""
    absolute: list[bool]
    """For each factor, whether its changes are differences."""
    at_last_price: bool = False
    carry: bool = False
    """Whether the last price may stand in on a date that only another file has."""


class ScenariosReply(Reply):
    model: ImportedScenarios
    dates: list[str] | None = None
    """The ISO date of each row of `model.data`, or null if the file has none. A return has that of its later price."""
    prices: ImportedPrices | None = None
    """Null unless the file holds prices."""
    columns: list[ImportedColumn] = Field(default_factory=list)
    warnings: list[Caveat]


class DatedJoined(Reply):
    start: str = Field(alias="from")
    portfolio: Portfolio


class JoinReply(Reply):
    """Each part is null if no import gave it."""

    portfolio: Portfolio | None
    portfolios: list[DatedJoined] | None
    """For a backtest, if a file has snapshots. Each has the market of its own date."""
    model: ImportedScenarios | None
    dates: list[str] | None
    stress: ImportedScenarios | None
    """For a default fund's `size`."""
    what_if: list[ImportedTrades] | None
    origins: list[str]
    """The file and the row of each of the portfolio's instruments, by which to tell a user where a refusal points."""
    warnings: list[Caveat]
