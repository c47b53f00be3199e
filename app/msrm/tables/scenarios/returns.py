"""From prices to their changes."""

from itertools import compress

import numpy as np

from msrm.errors import Choice
from msrm.risk.types import TINY, Floats, Mask
from msrm.tables.cells.grid import listing
from msrm.tables.cells.labels import Heading
from msrm.tables.errors import FileError, as_list, choice
from msrm.tables.scenarios.doubts import are_levels
from msrm.tables.scenarios.meaning import Meaning
from msrm.tables.structure.arithmetic import false_zeros
from msrm.tables.structure.table import Column, Table

# A price that moves by this factor in one step is likelier a split, or a slip, than a market.
_JUMP = 3
# So is one that moves by a little less than a split of 3 for 2 would, if that is this many of its typical moves.
_SPLIT, _UNUSUAL = 1.4, 5
_JUMPS_SHOWN = 3
_YIELD = Heading(
    r"(.* )?(yields?|yld|ytm|rendite|libor|euribor|sofr|sonia|estr|dgs\d+\w*|usgg\d+\w*)( .*)?"
    r"|\d+ ?(m|mo|month)s?|([a-z]{2} ?)?\d+ ?(y|yr|year)s?"
)


def settle_zeros(table: Table, rows: list[int], columns: list[Column], values: Floats, meaning: Meaning) -> None:
    """In place, a zero becomes a gap. With `total_loss`, one that no price follows stands to the end.

    A series of differences may truly be 0. Where it jumps there from afar, the user is asked.
    """
    differenced = meaning.differenced([column.name for column in columns])
    for at in np.flatnonzero((values[:, : len(columns)] == 0).any(axis=0)) if meaning.zeros != "value" else ():
        column, prices = columns[at], values[rows, at]
        if meaning.zeros is None:
            if differenced[at] and (false := false_zeros(prices)).any():
                raise _false_zero(table, rows[false.argmax()], column, int(false.sum()))
            continue
        end = _worthless_from(prices) if meaning.zeros == "total_loss" else None
        prices[prices == 0] = np.nan
        if end is not None:
            prices[end:] = 0
            message = (
                f"{table.place(rows[end], column)} is 0 for good. Its return is -100% there and 0 in the "
                f"{len(rows) - end - 1:,} rows after, where a position in it shows no risk."
            )
            table.reading.note("total_loss", message)
        values[rows, at] = prices


def check_prices(table: Table, rows: list[int], columns: list[Column], prices: Floats, meaning: Meaning) -> None:
    """Refuse those that give no return, and note those that give a doubtful one. `prices` is dates by factors."""
    relative = ~np.array(meaning.differenced([column.name for column in columns]))
    columns, prices = list(compress(columns, relative)), prices[:, relative]
    low = (prices < 1 / table.reading.max_magnitude) & ((prices != 0) | (meaning.zeros != "total_loss"))
    if low.any():
        row, at = map(int, np.argwhere(low)[0])
        raise _not_a_price(table, rows[row], columns[at], prices[:, at], prices[row, at], meaning)
    ratios = _ratios(prices)
    _note_jumps(table, rows, columns, prices, np.abs(np.log(np.where(ratios > 0, ratios, 1))))
    if yields := [c.name for c in columns if c.name in _YIELD or "%" in f"{c.unit}{c.sample[:1]}"]:
        message = (
            f"{listing(yields, 4)} may be yields, and were read as prices. If they are, list them in absolute, or if "
            "all are, set changes=absolute."
        )
        table.reading.note("looks_like_yields", message)


def changes(prices: Floats, absolute: Mask, at_last_price: Mask | bool = False) -> Floats:
    """For each column of dates by factors: `p[t] / p[t-1] - 1`, that times the last price, or `p[t] - p[t-1]`."""
    return np.where(absolute, np.diff(prices, axis=0), (_ratios(prices) - 1) * np.where(at_last_price, prices[-1], 1))


def _ratios(prices: Floats) -> Floats:
    return np.divide(prices[1:], prices[:-1], out=np.ones_like(prices[1:]), where=prices[:-1] > TINY)


def _no_price(table: Table) -> Choice:
    policy = {"missing": "drop"} if table.reading.missing == "refuse" else {}
    return choice("A zero means that there is no price", zeros="missing", **policy)


def _false_zero(table: Table, row: int, column: Column, count: int) -> FileError:
    message = (
        f"{table.place(row, column)} is the first of {count:,} exact zeros in a series that is far from 0 on either "
        "side. Set zeros=missing with missing=drop if they stand for no value, or zeros=value if they are true."
    )
    return FileError("zeros", "not_a_price", message, [_no_price(table), choice("They are true", zeros="value")])


def _worthless_from(prices: Floats) -> int | None:
    """The first zero after the last price."""
    quoted, zeros = np.flatnonzero(np.abs(prices) > 0), np.flatnonzero(prices == 0)
    return int(zeros[zeros > quoted[-1]][0]) if quoted.size and (zeros > quoted[-1]).any() else None


def _not_a_price(table: Table, row: int, column: Column, prices: Floats, price: float, meaning: Meaning) -> FileError:
    offers = []
    if price == 0 and _worthless_from(prices) is not None:
        offers.append(choice("It became worthless: a last return of -100%", zeros="total_loss"))
    elif price == 0:
        offers.append(_no_price(table))
    offers.append(choice("Take differences, as for yields, with positions per unit of them", changes="absolute"))
    if price < 0 and not are_levels(prices[:, None]).all():
        offers += [choice(f"These are {kind}, not prices", values=kind) for kind in ("gains", "losses")]
    if len(table.columns) > 2:
        listed = as_list([*meaning.absolute, column.name])
        offers += [choice("Take differences of this column alone", absolute=listed)] * bool(column.name)
        offers += table.ignoring("Leave the column out", column)
    ways = (f"{each.label}: {' '.join(map('='.join, each.options.items()))}." for each in offers)
    message = f"{table.place(row, column)} is {price:g}, and a return needs a positive price. {' '.join(ways)}"
    return FileError(next(iter(offers[0].options)), "not_a_price", message, offers)


def _note_jumps(table: Table, rows: list[int], columns: list[Column], prices: Floats, moves: Floats) -> None:
    """`moves` are the sizes of the log returns."""
    unusual = (moves > np.log(_SPLIT)) & (moves > _UNUSUAL * np.median(moves, axis=0))
    jumps = np.argwhere(unusual | (moves >= np.log(_JUMP)))
    if not len(jumps):
        return
    largest = jumps[np.argsort(-moves[tuple(jumps.T)], kind="stable")[:_JUMPS_SHOWN]]
    shown = [
        f"{table.place(rows[row + 1], columns[at])} goes from {prices[row, at]:g} to {prices[row + 1, at]:g}."
        for row, at in largest
    ]
    names = listing(dict.fromkeys(columns[at].name for at in jumps[:, 1]))
    rest = f" There are {len(jumps):,} such jumps, in {names}." * (len(jumps) > len(shown))
    table.reading.note("price_jump", f"{' '.join(shown)}{rest} Check for a split or a slip.")
