"""The size of each position in a file with one a row: its quantity, times whatever changes the meaning of that."""

import numpy as np

from msrm.risk.types import Floats
from msrm.tables.cells.contracts import MULTIPLIER, OPTION, PUT_OR_CALL, STRIKE, option_symbol, type_words
from msrm.tables.cells.currencies import currency
from msrm.tables.cells.grid import taken
from msrm.tables.cells.labels import Heading
from msrm.tables.cells.numbers import number
from msrm.tables.cells.quotes import quote_field
from msrm.tables.errors import FileError, as_list
from msrm.tables.positions.columns import LongColumns
from msrm.tables.positions.rows import signed, wrong_side
from msrm.tables.structure.currencies import currency_columns, note_currencies
from msrm.tables.structure.roles import having
from msrm.tables.structure.table import Column, Table

_SENSITIVITY = Heading(r"(.* )?(delta|exposure|sensitivity)s?( .*)?")
_IN_PENCE = Heading(r".+ (p|pence|gbx)")
_REVALUE = "To revalue options in full, give the file as --holdings, or to import_holdings or /v1/imports/holdings"


def sizes(table: Table, columns: LongColumns, times: list[Column], rows: list[int], amounts: Floats) -> Floats:
    """`amounts` are the quantities of `rows`, times their prices or rates in `times`."""
    quantity = columns.quantity
    prices = [column for column in times if column.name not in MULTIPLIER]
    table.use("price", *prices)
    for column in (c for c in table.columns if c.name in MULTIPLIER and c.kind == "number" and c is not quantity):
        multipliers = np.nan_to_num(table.values([column])[rows, 0], nan=1)
        if column in times or (prices and not columns.valued):
            table.use("term", column)
            amounts = amounts * multipliers
            if column not in times and (multipliers != 1).any():
                message = f"The multiplier in {column.name!r} was applied too. If it should not be, ignore it."
                table.reading.note("multiplier_applied", message)
        elif table.is_used(quantity, "quantity") and (multipliers != 1).any():
            message = (
                f"The positions count contracts, without the multiplier in {column.name!r}. Unless the model gives "
                f"gains per contract, set times={as_list([column.name])}."
            )
            table.reading.note("multiplier_unused", message)
    sides = [column for column in having(table.columns, "side") if not table.is_used(column)]
    for side in sides:
        amounts, wrong = signed(table, side, rows, amounts)
        if wrong.any():
            raise wrong_side(table, side, rows[wrong.argmax()])
    if columns.count and not sides and amounts.min() >= 0:
        amounts = _signed_as(table, columns.count, rows, amounts)
    priced = all(quote_field(column.name) for column in prices)  # Any other may be a rate of exchange.
    if pence := [c.name for c in prices if c.name in _IN_PENCE or "GBp" in c.heading]:
        table.reading.note("pence_converted", f"The prices in {pence[0]!r} were read as pence, and divided by 100.")
        amounts = amounts / 100
    elif prices and priced:
        amounts = amounts * _whole_units(table, rows)
    if priced and (prices or not table.is_used(quantity, "quantity")):  # Counts have no currency.
        note_currencies(table, quantity, rows, ", or set times to a column of exchange rates", whole=bool(prices))
    elif prices and any(currency(cell)[1] < 1 for column in currency_columns(table) for cell in set(column.cells)):
        message = (
            "Some rows are in pence, or other hundredths of a currency. Check that the rates in times allow for it."
        )
        table.reading.note("mixed_currencies", message)
    return amounts


def _whole_units(table: Table, rows: list[int]) -> Floats:
    for column in currency_columns(table):
        units = np.array([currency(cell)[1] for cell in taken(column.cells, rows)])
        if (units < 1).any():
            table.use("currency", column)
            place = table.place(rows[units.argmin()], column)
            message = (
                f"Prices in pence, or other hundredths of a currency, were divided by 100. The first is at {place}."
            )
            table.reading.note("pence_converted", message)
            return units
    return np.ones(len(rows))


def _signed_as(table: Table, count: Column, rows: list[int], amounts: Floats) -> Floats:
    """Some statements show a short holding's value without its sign."""
    short = np.array([number(cell, ".") < 0 or number(cell, ",") < 0 for cell in taken(count.cells, rows)])
    if amounts[short].any():
        table.reading.note("signs_applied", f"Values were made negative where {count.name!r} is.")
    return np.where(short, -amounts, amounts)


def check_no_options(table: Table, columns: LongColumns | None, chosen: bool) -> None:
    """An option is no multiple of its underlying. A user who has `chosen` the columns is warned, and not refused."""
    for column in table.columns:
        cells = set(column.cells) if column.kind == "text" or column.name in STRIKE else set()
        symbols = any(map(option_symbol, cells))
        strikes = column.name in STRIKE and any(number(cell, ".") > 0 or number(cell, ",") > 0 for cell in cells)
        kinds = not table.is_used(column) and (column.name in PUT_OR_CALL or any(cell in OPTION for cell in cells))
        if not (symbols or strikes or (kinds and any(type_words(cell) & {"call", "put", "option"} for cell in cells))):
            continue
        found = f"{column.name or table.where(column)!r} shows that the file holds options"
        own_factors = symbols and table.is_used(column, "factor")
        if chosen or own_factors or (columns and columns.quantity.name in _SENSITIVITY):
            table.reading.note("options_as_positions", f"{found}. Positions are linear in their factors. {_REVALUE}.")
            return
        message = (
            f"{found}, which as positions would count as so much of the underlying. {_REVALUE}. If a column holds "
            "their deltas in money, name it by quantity."
        )
        raise FileError("", "options_as_positions", message)
