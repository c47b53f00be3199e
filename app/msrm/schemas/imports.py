"""`POST /v1/imports/{positions,matrix,scenarios}`: a file in, a part of a request out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Generic, Literal, TypeVar

import numpy as np
from pydantic import Field

from msrm.errors import refusal
from msrm.risk.fitting.nearest_correlation import nearest_covariance
from msrm.risk.matrices import covariance_root
from msrm.risk.types import Floats, IllPosedError
from msrm.schemas.common.base import Caveat, Name, Reply, Schema, caveats, pointing_at
from msrm.schemas.common.limits import MAX_FACTORS, MAX_MAGNITUDE, MAX_MEMBERS, MAX_NAME_LENGTH, MAX_SCENARIOS
from msrm.tables.grid import MAX_ROWS, Reading, require_at_most
from msrm.tables.matrix import read_matrix
from msrm.tables.positions import read_positions
from msrm.tables.scenarios import Meaning, read_scenarios


class FileOptions(Schema):
    """How to read a file. Each option is found from the file if left out, and a refusal says when one is needed."""

    sheet: Name | None = None
    """The sheet of a workbook."""
    encoding: Name | None = None
    """The code page of a text file, such as cp1251."""
    delimiter: Literal["comma", "semicolon", "tab", "pipe", "space"] | None = None
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark."""
    header_row: Annotated[int, Field(ge=0, le=MAX_ROWS)] | None = None
    """The row of the headings, counting from 1, or 0 if there are none."""
    ignore: Annotated[str, Field(max_length=10_000)] | None = None
    """Columns to leave out, by heading or letter, separated by commas."""
    missing: Literal["refuse", "drop", "zero"] = "refuse"
    """What to do with an empty cell, or one such as #N/A."""

    def _reading(self) -> Reading:
        shared = {name: getattr(self, name) for name in FileOptions.model_fields}
        shared["ignore"] = [name.strip() for name in (self.ignore or "").split(",") if name.strip()]
        return Reading(MAX_FACTORS, MAX_NAME_LENGTH, MAX_MAGNITUDE, **shared)


class _TableOptions(FileOptions):
    transpose: bool | None = None
    """Whether the factors run down the side, not across the top."""
    totals: Literal["keep", "drop"] | None = None
    """What to do with rows and columns labelled as totals. If left out, those that add up are dropped."""


class PositionsOptions(_TableOptions):
    member: Name | None = None
    """The heading of the members' column."""
    factor: Name | None = None
    """The heading of the factors' column, in a file with one position a row."""
    quantity: Name | None = None
    """The heading of the quantities' column, in a file with one position a row."""


class MatrixOptions(FileOptions):
    repair: Literal["nearest"] | None = None
    """Replace an indefinite or asymmetric matrix by the one with its diagonal and the nearest correlations."""


class ScenariosOptions(_TableOptions):
    values: Literal["losses", "gains", "prices"]
    """What the numbers are. Prices become simple returns, which are gains."""
    dates: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year."""
    order: Literal["oldest_first", "newest_first"] | None = None
    """Which way prices without dates run."""
    weights: Name | None = None
    """The heading of a column of weights."""
    percent: bool | None = None
    """Whether a bare 1.5 means 1.5%."""


class ImportedPortfolio(Reply):
    names: list[str]
    factors: list[str] | None
    positions: list[list[float]]
    """Members by factors."""


class PositionsReply(Reply):
    portfolio: ImportedPortfolio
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
    warnings: list[Caveat]


def _positions(body: bytes, options: PositionsOptions) -> PositionsReply:
    reading = options._reading()
    named = options.model_dump(include={"member", "factor", "quantity"}, exclude_none=True)
    with pointing_at(""):
        book = read_positions(body, reading, named, options.transpose, options.totals)
        require_at_most(len(book.members), MAX_MEMBERS, "members")
    portfolio = ImportedPortfolio(names=book.members, factors=book.factors, positions=_rows(book.quantities))
    return PositionsReply(portfolio=portfolio, warnings=caveats(reading.notes))


def _matrix(body: bytes, options: MatrixOptions) -> MatrixReply:
    reading, repair = options._reading(), None
    with pointing_at(""):
        found = read_matrix(body, reading, symmetric=options.repair is None)
        entries = found.entries
        if (np.diag(entries) == 100).all():
            message = "The diagonal is 100. If these are correlations in per cent, divide them by 100."
            reading.note("looks_like_percent", message)
        try:
            rounded = bool(covariance_root(entries, "matrix")[1])
            unfit = False
        except IllPosedError:
            rounded, unfit = False, True
        smallest = float(np.linalg.eigvalsh((entries + entries.T) / 2)[0]) if unfit or options.repair else 0.0
        if options.repair:
            entries = nearest_covariance(entries) if unfit or rounded else entries
            moved = np.abs(entries - found.entries)
            repair = Repair(
                distance=float(np.linalg.norm(moved)), largest_change=moved.max(), smallest_eigenvalue=smallest
            )
            if repair.distance:
                message = (
                    f"The matrix was repaired. It moved by {repair.distance:.3g} in the Frobenius norm, and no entry "
                    f"by more than {repair.largest_change:.3g}. Its smallest eigenvalue was {smallest:.3g}."
                )
                reading.note("matrix_repaired", message)
        elif unfit:
            message = (
                f"The matrix is not positive semi-definite: its smallest eigenvalue is {smallest:.6g}, and a model "
                "will refuse it. Correct it, or set repair=nearest."
            )
            reading.note("not_positive_semidefinite", message)
    return MatrixReply(names=found.names, matrix=_rows(entries), repair=repair, warnings=caveats(reading.notes))


def _scenarios(body: bytes, options: ScenariosOptions) -> ScenariosReply:
    reading = options._reading()
    with pointing_at(""):
        found = read_scenarios(body, reading, Meaning(**options.model_dump(exclude=set(FileOptions.model_fields))))
        require_at_most(len(found.data), MAX_SCENARIOS, "scenarios")
    model = ImportedScenarios(
        names=found.names,
        values="losses" if options.values == "losses" else "gains",
        data=_rows(found.data),
        weights=None if found.weights is None else found.weights.tolist(),
    )
    return ScenariosReply(model=model, warnings=caveats(reading.notes))


def _rows(values: Floats) -> list[list[float]]:
    if np.abs(values).max() > MAX_MAGNITUDE:
        raise refusal("", "too_large", f"A sum or a return is beyond {MAX_MAGNITUDE:g}. Check the file's units.")
    rows: list[list[float]] = (values + 0.0).tolist()  # Adding 0 turns the -0.0 of "(0.00)" into 0.0.
    return rows


OptionsT = TypeVar("OptionsT", bound=FileOptions)
ReplyT = TypeVar("ReplyT", bound=Reply)


@dataclass(frozen=True)
class Import(Generic[OptionsT, ReplyT]):
    """One kind of file. A refusal by `read` points at the option that settles it, such as `/decimal`, or nowhere."""

    summary: str
    options: type[OptionsT]
    reply: type[ReplyT]
    read: Callable[[bytes, OptionsT], ReplyT]
    example: str


IMPORTS: dict[str, Import[Any, Any]] = {
    "positions": Import(
        "Read positions from a CSV, TSV or xlsx file",
        PositionsOptions,
        PositionsReply,
        _positions,
        "Member,Equity,Rates\nAlder,120,-40\nBirch,-75,60\n",
    ),
    "matrix": Import(
        "Read a correlation or covariance matrix from a CSV, TSV or xlsx file",
        MatrixOptions,
        MatrixReply,
        _matrix,
        ",Equity,Rates\nEquity,1,\nRates,-0.3,1\n",
    ),
    "scenarios": Import(
        "Read scenarios or prices from a CSV, TSV or xlsx file",
        ScenariosOptions,
        ScenariosReply,
        _scenarios,
        "Date,Equity,Rates\n2025-01-02,100.0,98.5\n2025-01-03,101.5,98.2\n2025-01-06,99.8,98.9\n",
    ),
}
