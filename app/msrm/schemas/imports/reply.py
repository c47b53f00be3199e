"""What an import gives back."""

from typing import Literal

from pydantic import Field

from msrm.schemas.common.base import Caveat, Reply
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
