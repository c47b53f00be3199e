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


class PositionsReply(Reply):
    portfolio: ImportedPortfolio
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


class ScenariosReply(Reply):
    model: ImportedScenarios
    dates: list[str] | None = None
    """The ISO date of each row of `model.data`, or null if the file has none. A return has that of its later price."""
    columns: list[ImportedColumn] = Field(default_factory=list)
    warnings: list[Caveat]
