"""From a file and its options to the reply."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from msrm.errors import Fault, all_of, refusal
from msrm.risk.fitting.nearest_correlation import nearest_covariance
from msrm.risk.matrices import covariance_root
from msrm.risk.types import Floats, IllPosedError
from msrm.schemas.common.base import caveats, pointing_at
from msrm.schemas.common.limits import MAX_MAGNITUDE, MAX_MEMBERS, MAX_SCENARIOS
from msrm.schemas.imports.options import MatrixOptions, PositionsOptions, ScenariosOptions
from msrm.schemas.imports.reply import (
    DatedPositions,
    ImportedColumn,
    ImportedPortfolio,
    ImportedPrices,
    ImportedScenarios,
    MatrixReply,
    PositionsReply,
    Repair,
    ScenariosReply,
)
from msrm.schemas.wire.collector import uncollected
from msrm.tables.cells.grid import require_at_most
from msrm.tables.errors import FileError, FileErrors
from msrm.tables.matrix import read_matrix
from msrm.tables.positions.book import read_book_table
from msrm.tables.positions.read import PositionTable, read_positions
from msrm.tables.reading import ReadOptions
from msrm.tables.scenarios.read import read_scenarios


@uncollected()
def import_positions(body: bytes, options: PositionsOptions) -> PositionsReply:
    reading = options._reading()
    with file_refusals():
        found = read_positions(read_book_table(body, reading, options._positions()))
        books = {day: _portfolio(book) for day, book in found.items()}
    dated = [DatedPositions.model_validate({"from": day, "portfolio": book}) for day, book in books.items() if day]
    return PositionsReply(
        portfolio=books[max(books)],
        portfolios=dated or None,
        columns=columns_read(reading),
        warnings=caveats(reading.notes),
    )


def _portfolio(book: PositionTable) -> ImportedPortfolio:
    require_at_most(len(book.members), MAX_MEMBERS, "members")
    return ImportedPortfolio(names=book.members, factors=book.factors, positions=as_rows(book.quantities))


def import_matrix(body: bytes, options: MatrixOptions) -> MatrixReply:
    reading, repair = options._reading(), None
    with file_refusals():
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
    return MatrixReply(
        names=found.names,
        matrix=as_rows(entries),
        repair=repair,
        columns=columns_read(reading),
        warnings=caveats(reading.notes),
    )


@uncollected()
def import_scenarios(body: bytes, options: ScenariosOptions) -> ScenariosReply:
    reading = options._reading()
    with file_refusals():
        found = read_scenarios(body, reading, options._meaning())
        require_at_most(len(found.data), MAX_SCENARIOS, "scenarios")
    model = ImportedScenarios.model_construct(  # Checking millions of floats again would double the time.
        names=found.names,
        values="losses" if options.values == "losses" else "gains",
        data=as_rows(found.data),
        weights=None if found.weights is None else found.weights.tolist(),
        labels=found.labels,
    )
    prices = (
        None
        if found.prices is None
        else ImportedPrices.model_construct(
            dates=found.prices.dates,
            levels=as_rows(found.prices.levels),
            absolute=found.prices.absolute.tolist(),
            at_last_price=options.changes == "at_last_price",
            carry=options.missing == "carry",
        )
    )
    return ScenariosReply(
        model=model, dates=found.dates, prices=prices, columns=columns_read(reading), warnings=caveats(reading.notes)
    )


def columns_read(reading: ReadOptions) -> list[ImportedColumn]:
    return [ImportedColumn(place=place, **use._asdict()) for place, use in reading.uses.items()]


def as_rows(values: Floats) -> list[list[float]]:
    if max(values.max(), -values.min()) > MAX_MAGNITUDE:
        raise refusal("", "too_large", f"A sum or a return is beyond {MAX_MAGNITUDE:g}. Check the file's units.")
    rows: list[list[float]] = (values + 0.0).tolist()  # Adding 0 turns the -0.0 of "(0.00)" into 0.0.
    return rows


@contextmanager
def file_refusals() -> Iterator[None]:
    """A file's refusal points at the option that settles it."""
    try:
        with pointing_at(""):
            yield
    except (FileError, FileErrors) as error:
        every = error.errors if isinstance(error, FileErrors) else [error]
        raise all_of(
            Fault(f"/{each.option}".rstrip("/"), each.code, str(each), each.choices) for each in every
        ) from error
