"""Which column of a file of holdings says what."""

from dataclasses import dataclass

from msrm.tables.cells.contracts import EXPIRY, MONTH, MULTIPLIER, PUT_OR_CALL, STRIKE, option_symbol, type_words
from msrm.tables.cells.grid import listing
from msrm.tables.cells.labels import FACTOR, MEMBER, NAME, TICKER, Heading
from msrm.tables.cells.numbers import number
from msrm.tables.cells.quotes import CLOSING, quote_field
from msrm.tables.errors import FileError, each_of
from msrm.tables.positions.book import BookOptions
from msrm.tables.positions.columns import is_count
from msrm.tables.positions.rows import long_and_short
from msrm.tables.structure.currencies import currency_columns
from msrm.tables.structure.roles import having
from msrm.tables.structure.table import Column, Table, combined

_VOLATILITY = (
    r"(mid )?((impl(ied|izite)? ?)?(volatility|volatilitat?|volatilite|volatilidad|vola|vol)( implicit[ae])?|ivol|iv)"
    r"|sigma"
)
# In order: an earlier role takes a heading that two could.
_HEADINGS = {
    "underlying": Heading(r"(underlying|underlier|udl|root)( ?(symbol|ticker|name|asset|code))?|basiswert|sous jacent"),
    "volatility_factor": Heading(rf"({_VOLATILITY}) ?(factor|index|proxy|driver)"),
    "volatility": Heading(rf"({_VOLATILITY})( (in )?(pct|percent|per cent))?"),
    "strike": STRIKE,
    "expiry": EXPIRY,
    "multiplier": MULTIPLIER,
    "premium": Heading(r"(option )?(premium|pramie|prime)|option ?price|mid( ?price)?|mark"),
    "bid": Heading(r"bid( ?price)?"),
    "ask": Heading(r"(ask|offer)( ?price)?"),
    "rate": Heading(r"(interest |risk ?free )?rate"),
    "dividend_yield": Heading(r"div(idend)? ?yield"),
    "exercise": Heading(r"exercise( (style|type))?|(option )?style"),
    "distribution": Heading(r"distribution|(pricing |vol(atility)? )model"),
    "on": Heading(r"on|underlying type"),
}
_TYPE = Heading(
    r"((option|instrument|security|sec|asset|contract|product) ?)?(type|kind|class|category|typ|art|tipo)"
    rf"|{PUT_OR_CALL.pattern}"
)
_PLAIN_TYPE = Heading(r"calls?|puts?|futures?|options?")
_SYMBOL = Heading(r"(contract|option|occ|osi|local) ?(symbol|ticker|code)|occ|osi|option")
_LIKE_A_MEMBER = Heading(r".*(account|acct|member|portfolio) ?(id|name|no|code|alias)?")
_CLEARS = Heading(r".*(member|participant).*")
_OF_THE_ACCOUNT = Heading(r".*(base|account|report|portfolio|fund|settle).*")
_AMOUNT = Heading(r"amount|size|nominal|net")
# The roles that an option of the import can give to a column.
NAMED = ("symbol", "underlying", "type", "strike", "expiry", "quantity", "multiplier", "volatility", "premium")


@dataclass(frozen=True)
class HoldingColumns:
    """`terms` has the other columns by their roles, among them "quantity", and "symbol" or "underlying"."""

    member: Column | None
    types: list[Column]
    terms: dict[str, Column]

    @property
    def name(self) -> Column:
        return self.terms.get("symbol") or self.terms["underlying"]


def holding_columns(table: Table, options: BookOptions) -> HoldingColumns:
    """Each role goes to the column that the user named, or else to the one so headed."""
    members = table.all_named(options.named["member"], "member") if "member" in options.named else []
    terms = {role: table.named(name, role) for role, name in options.named.items() if role != "member"}

    def free() -> list[Column]:
        return [c for c in table.columns if c not in members and c not in terms.values() and c.kind != "empty"]

    def take(role: str, found: list[Column], only: bool = False) -> None:
        if role not in terms and found:
            if only and len(found) > 1:
                raise _which(role, found)
            terms[role] = found[0]

    for role, family in _HEADINGS.items():
        take(role, [c for c in free() if c.name in family and not _is_other(role, c)], only=role in NAMED)
    currencies = [c for c in currency_columns(table) if c in free() and c.name not in FACTOR]
    take("currency", sorted(currencies, key=lambda column: column.name in _OF_THE_ACCOUNT))
    take("quantity", [column for column in free() if is_count(column) and not having([column], "side")], only=True)
    if "quantity" not in terms and (amounts := [column for column in free() if column.name in _AMOUNT]):
        take("quantity", amounts, only=True)
        message = (
            f"{amounts[0].name!r} was read as a count of shares or contracts. If it is money, these are positions."
        )
        table.reading.note("columns_assumed", message)
    if not terms.keys() & {"quantity", "minus"}:
        terms |= long_and_short(free())
    take("price", [c for best in CLOSING for c in free() if quote_field(c.name) == best])
    coded = [c for c in free() if c.kind == "text" and any(map(option_symbol, set(c.cells)))]
    named = [c for c in free() if (c.name in FACTOR or c.name in _SYMBOL) and not _says_types(c)]
    take("symbol", sorted(named, key=lambda column: (column not in coded, column.name not in TICKER)) or coded)
    take("description", [column for column in coded if column in free()])
    if not terms.keys() & {"symbol", "underlying"}:
        take("symbol", [column for column in free() if column.name in NAME])
    types = [terms.pop("type")] if "type" in terms else []
    types += [c for c in free() if c not in types and c.kind == "text" and (c.name in _TYPE or _says_types(c))]
    words = [c for c in having(free(), "text", "member") if c not in types]
    if not terms.keys() & {"symbol", "underlying"}:
        raise _which("underlying", words)
    if "quantity" not in terms:
        raise _which("quantity", [column for column in free() if column.kind == "number"])
    if not members and not options.account:
        members = sorted((c for c in free() if c.name in MEMBER), key=lambda c: c.name not in _CLEARS)[:1]
        members = members or [c for c in having(free(), "text", "id") if c.name in _LIKE_A_MEMBER][:1]
    months = [column for column in free() if _is_contract_month(column, types)]
    if months and "expiry" not in terms and not (options.date or options.dated or options.period):
        take("expiry", months)
        message = f"{months[0].name!r} was read as the futures' expiry. If it dates the book, set dated=snapshots."
        table.reading.note("columns_assumed", message)
    table.use("member", *members)
    table.use("term", *types, *terms.values())
    table.use("factor", *map(terms.get, ("symbol", "underlying", "volatility_factor")))
    table.use("price", *map(terms.get, ("price", "premium", "bid", "ask")))
    table.use("currency", terms.get("currency"))
    table.use("quantity", terms["quantity"], terms.get("minus"))
    return HoldingColumns(combined(members) if members else None, types, terms)


def holds_derivatives(table: Table) -> bool:
    return any(
        column.name in STRIKE
        or (column.kind == "text" and (_says_types(column) or any(map(option_symbol, set(column.cells)))))
        for column in table.columns
    )


def _is_contract_month(column: Column, types: list[Column]) -> bool:
    """Under a bare heading such as Month, that of a snapshot would be given for shares too."""
    filled = (row for row, cell in enumerate(column.cells) if cell != "")
    return column.name in MONTH and all(any("future" in type_words(c.cells[row]) for c in types) for row in filled)


def _is_other(role: str, column: Column) -> bool:
    """An underlying may head its price, and Vol the volume traded."""
    if role == "underlying":
        return column.kind == "number" and not column.is_whole
    return role == "volatility" and bool(having([column], "volume")) and column.is_whole and _largest(column) > 500


def _largest(column: Column) -> float:
    return max(number(cell, ".") for cell in column.sample)


def _says_types(column: Column) -> bool:
    """Whatever its heading. C and F are tickers too, so one letter is not enough."""
    cells = set(column.sample)
    return len(cells) < 10 and any(cell in _PLAIN_TYPE for cell in cells)


def _which(role: str, columns: list[Column]) -> FileError:
    names = [column.name for column in columns]
    what = "counts the shares or contracts" if role == "quantity" else f"gives the {role}"
    message = f"The file should have one holding a row. Which column {what}? "
    message += f"Set {role}= to one of {listing(names)}." if names else "Add one, or check header_row."
    message += " Set minus= to any of shorts." * (role == "quantity" and len(names) > 1)
    return FileError(role, "ambiguous_columns", message, each_of(role, names))
