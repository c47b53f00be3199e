"""A file of positions, holdings or trades, and how its rows part into snapshots or sets."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from itertools import pairwise
from typing import Literal, Self

from msrm.tables.cells.contracts import EXPIRY, MONTH
from msrm.tables.cells.labels import Heading, fold, group, label
from msrm.tables.cells.sides import is_trade
from msrm.tables.errors import FileError, choice
from msrm.tables.reading import ReadOptions
from msrm.tables.structure.layout import read_table
from msrm.tables.structure.roles import distinct, having
from msrm.tables.structure.selection import Period, parsed
from msrm.tables.structure.table import Column, Table
from msrm.tables.structure.time_order import days_of
from msrm.tables.structure.totals import Totals

_SHEETS = Heading(r"(.* )?(positions?|holdings?|portfolio|book|exposures?)( .*)?")
_AS_OF = Heading(r".*(as ?of|cob|eod|snapshot|position|holding|report|valuation|business|stichtag).*|from")
_AT_THE_CLOSE = Heading(r".*(as ?of|cob|clos(e|ing)|eod|end of day|valuation|report|stichtag).*")
_OF_THE_TRADE = Heading(r".*(trade|deal|exec|transaction|purchase|acqui|open|bought|entry|order|kauf|achat).*")
_OF_THE_CONTRACT = Heading(r".*(exp(?!o)|matur|settle|deliver|issue|coupon|dividend|pay).*")
_MAY_BE_THE_CONTRACT = Heading(rf"{MONTH.pattern}|contract|prompt|tenor")
_MAY_BE_SET = Heading(r"(trade|idea|strategy)( name)?")
_SET = Heading(r"(what ?if|(trade )?set|scenario|proposal|package|basket|case|alternative)( ?(name|id|no))?")


@dataclass(frozen=True)
class BookOptions:
    """`named` gives the headings that the user chose, by their roles. With `trades`, a column may name sets of rows."""

    named: Mapping[str, str] = field(default_factory=dict)
    totals: Totals = None
    transpose: bool | None = None
    account: str | None = None
    period: Period = Period()  # noqa: RUF009
    date: str | None = None
    dated: Literal["snapshots", "closes", "trades"] | None = None
    rename: Sequence[str] = ()
    negative: Sequence[str] = ()
    trades: bool = False
    sets: str | None = None

    @property
    def remedies(self) -> list[str]:
        """For a column that was not used."""
        sets = ["sets=COLUMN for sets of trades"] * self.trades
        return [*sets, "negative=COLUMN:VALUE for short rows", "minus=COLUMN for short amounts"]


@dataclass(frozen=True)
class BookTable:
    """The rows between `start` and `end`, and by the file's number of each row, the set of trades that it is in."""

    table: Table
    options: BookOptions
    sets: dict[int, str]

    @property
    def closes(self) -> bool:
        return _are_closes(_date_column(self.table, self.options), self.options)

    def naming(self, *roles: str) -> Self:
        """With the user's headings for these roles alone, and for those of every layout."""
        named = {role: name for role, name in self.options.named.items() if role in (*roles, "member", "minus")}
        return replace(self, options=replace(self.options, named=named))

    def parts(
        self, rows: list[int], members: Sequence[int], keys: Callable[[int], Hashable], idle: Sequence[int] = ()
    ) -> dict[str, list[int]]:
        """Places in `rows`: of each set of trades by its name, of each snapshot by its first day, or all under "".

        `members[i]` and `keys(i)` say whose and which position `rows[i]` is. A date that has only `idle` rows, which
        hold nothing, has an empty snapshot.
        """
        if not self.options.trades:
            return _snapshots(self, rows, members, keys, idle)
        names, places = group([self.sets.get(self.table.rows[row], "") for row in rows])
        if "" in names and self.sets:
            row = self.table.rows[rows[places.index(names.index(""))]]
            raise FileError(
                "", "missing_name", f"Row {row} names no set of trades. Repeat the name in all of its rows."
            )
        parts: dict[str, list[int]] = {name: [] for name in self.table.checked(names)}
        for at, place in enumerate(places):
            parts[names[place]].append(at)
        return parts


def read_book_table(body: bytes, reading: ReadOptions, options: BookOptions) -> BookTable:
    if options.account and "member" in options.named:
        raise FileError("account", "ambiguous_columns", "account and member both say whose the rows are. Keep one.")
    table = read_table(body, reading, _SHEETS, list(options.named.values()))
    table = _with_sides(options.period.of(table, _date_column(table, options)), options.negative)
    if not (options.trades and (sets := _set_column(table, options.sets))):
        return BookTable(table, options, {})
    table.use("id", sets)
    return BookTable(table.without([sets]), options, dict(zip(table.rows, map(label, sets.cells), strict=True)))


def _set_column(table: Table, heading: str | None) -> Column | None:
    if found := [table.named(heading, "sets")] if heading else [c for c in table.columns if c.name in _SET]:
        return found[0]
    likely = [column for column in having(table.columns, "text") if column.name in _MAY_BE_SET]
    if not (likely and having(table.columns, "factor")):  # It may name what is traded.
        return None
    table.reading.note("columns_assumed", f"{likely[0].name!r} was read as naming sets of trades. If not, ignore it.")
    return likely[0]


def _with_sides(table: Table, negative: Sequence[str]) -> Table:
    """Each column that the option `negative` names becomes one of Long and Short."""
    shorts: dict[Column, set[str]] = {}
    for condition in negative:
        column, value = parsed(table, condition, "negative")
        shorts.setdefault(column, set()).add(fold(value))
        if fold(value) not in map(fold, set(column.cells)):
            table.reading.note_unused(f"no row has {value!r} in {column.name!r}", negative=negative)
    sides = {c: ["Short" if fold(cell) in words else "Long" for cell in c.cells] for c, words in shorts.items()}
    return replace(table, columns=[replace(c, cells=sides[c]) if c in sides else c for c in table.columns])


def _date_column(table: Table, options: BookOptions) -> Column | None:
    """The one that dates the rows, as an expiry does not."""
    if options.date:
        return table.named(options.date, "date")
    dates = [c for c in having(table.columns, "date") if c.name not in _OF_THE_CONTRACT and c.name not in EXPIRY]
    dates = [column for column in dates if not table.is_used(column, "term")]
    return min(dates, key=lambda column: (column.name not in _AS_OF, column.name in _OF_THE_TRADE), default=None)


def _snapshots(
    file: BookTable, rows: list[int], members: Sequence[int], keys: Callable[[int], Hashable], idle: Sequence[int]
) -> dict[str, list[int]]:
    table, options = file.table, file.options
    every = {"": list(range(len(rows)))}
    column = _date_column(table, options)
    if column is None:
        table.reading.note_unused("no column dates the rows", dated=options.dated)
    if column is None or options.dated == "trades" or distinct(column) == 1:
        return every
    of_trades = column.name in _OF_THE_TRADE or any(
        is_trade(cell) for side in having(table.columns, "side") for cell in side.sample
    )
    likely = options.dated or column.name in _AS_OF or not of_trades
    if not likely and len(set(map(keys, range(len(rows))))) == len(rows):
        return every
    days = days_of(table, column, options.period.order) if likely else []
    by_day: dict[date, list[int]] = {}
    for at, row in enumerate(rows if days else ()):
        if day := days[row]:
            by_day.setdefault(day, []).append(at)
    books = [by_day[day] for day in sorted(by_day)]
    empty = {day: list[int]() for row in (idle if days else ()) if (day := days[row])}
    by_day = dict(sorted((empty | by_day).items()))
    if len(by_day) == 1:
        times = {(keys(at), column.cells[row]) for at, row in enumerate(rows)}
        if len(times) > len({key for key, _ in times}):
            message = f"Positions at several times of a day were added up. To keep one, set where={column.name}:TIME."
            table.reading.note("several_dates", message)
    if len(by_day) == 1 or (count := len({column.cells[row] for row in (*rows, *idle)})) == 1:
        return every
    # Snapshots show the same positions again, or under a heading such as "As of", at least the same members.
    key = members.__getitem__ if column.name in _AS_OF else keys
    sets = [set(map(key, book)) for book in books]
    again = sum(len(a & b) for a, b in pairwise(sets)), sum(min(len(a), len(b)) for a, b in pairwise(sets))
    recur = 2 * again[0] >= again[1] and column.name not in _MAY_BE_THE_CONTRACT
    if not books or not (options.dated or recur):
        message = (
            f"The rows of the {count} dates in {column.name!r} were added up, as trades. If each date has a "
            "whole book, set dated=snapshots, and end=DATE for any but the last. If not, set dated=trades."
        )
        table.reading.note("several_dates", message)
        return every
    if undated := [row for row in rows if days[row] is None]:
        message = f"{table.place(undated[0], column)} has no date. Fill it in, or set dated=trades to add up all rows."
        raise FileError("dated", "not_a_date", message, [choice("Add up all the rows", dated="trades")])
    table.use("date", column)
    *_, before, last = by_day.values()
    gone = len({members[at] for at in before} - {members[at] for at in last})
    closes = _are_closes(column, options)
    if options.dated is None or gone:
        borne = "the day after its date" if closes else "its own date's move, or with dated=closes from the next"
        message = (
            f"{column.name!r} dates {len(by_day)} snapshots. The book is the last, of {max(by_day)}, and a backtest "
            f"holds each from {borne}. Set end=DATE for an earlier one, or dated=trades to add them all up."
            + f" In the last, {gone} of the members before it hold nothing."
            * bool(gone)
        )
        table.reading.note("several_dates", message)
    return {str(day + timedelta(closes)): book for day, book in by_day.items()}


def _are_closes(column: Column | None, options: BookOptions) -> bool:
    """A book at the close has seen that day's move, so it would be looking ahead to test it on that."""
    return options.dated == "closes" or (options.dated is None and column is not None and column.name in _AT_THE_CLOSE)
