"""What each column holds, judged by its heading and its cells. Every reader starts from these roles."""

from collections.abc import Iterable, Sequence

from msrm.tables.cells.labels import COUNTER, DATE, FACTOR, MEMBER, WEIGHT, Heading, fold, names_labels
from msrm.tables.cells.numbers import number
from msrm.tables.cells.quotes import quote_field
from msrm.tables.cells.sides import EITHER_WAY, sign_of
from msrm.tables.reading import ColumnUse, Role
from msrm.tables.structure.table import Column, Table
from msrm.tables.structure.time_order import holds_date_numbers

IDENTIFIER = Heading(r".+ (id|no|nr|num|number|code|key)|(trade|deal|position|record)id|permno|gvkey|conid")
_SIDE = Heading(r"side|direction|sign|sens|(b|l|buy|long) ?(s|sell|short)")
_TWO_WAYS = Heading(
    r"((dr?|debit) ?(cr?|credit)|(cr?|credit) ?(dr?|debit)|(p|pay) ?(r|rec|receive))( (ind\w*|flag|code))?"
)
_MAY_BE_SIDE = Heading(r"action|trade|order|position|(trade |transaction |position )type|transaction")
_CURRENCY = Heading(r"(\w+ )?\w*(currency|ccy)( ?(code|primary))?|curr?|crncy|devise|wahrung|divisa|moneda|valuta")
_COUNT = Heading(
    r"((net|current|total|no of|number of|# of|#) ?)?(quantity|qty|units|shares|lots|contracts|quantite|menge|anzahl"
    r"|stuck(zahl)?|cantidad|aantal)( (quantity|held|owned))?"
)


def role_of(column: Column) -> Role:
    name = column.name
    if column.kind == "date" or (column.kind == "number" and name in DATE and holds_date_numbers(column)):
        return "date"
    if is_side(column):
        return "side"
    if column.kind != "number" and name in _CURRENCY:
        return "currency"
    if column.kind == "text" or (column.kind == "number" and column.is_whole):
        if name in MEMBER or name in FACTOR:
            return "member" if name in MEMBER else "factor"
        if name and (name in COUNTER or name in IDENTIFIER) and not any(number(c, ".") < 0 for c in column.sample):
            return "id"
    if column.kind == "text":
        return "text"
    if name in WEIGHT or name in _COUNT:
        return "weight" if name in WEIGHT else "quantity"
    field = quote_field(column.unit) or quote_field(name)
    return "volume" if field == "volume" else "price" if field and field != "event" else "amount"


def record_roles(table: Table) -> None:
    """Start the record that the reply shows. A reader then marks the columns that it uses, with their final roles."""
    table.reading.uses.clear()
    for column in table.columns:
        table.reading.uses[table.where(column)] = ColumnUse(column.heading, role_of(column), used=False)


def having(columns: Iterable[Column], *roles: Role) -> list[Column]:
    return [column for column in columns if role_of(column) in roles]


def distinct(*columns: Column) -> int:
    """How many different rows these columns make."""
    if len(columns) == 1:
        return max(columns[0].places) + 1
    return len(set(zip(*(column.places for column in columns), strict=True)))


def are_synonyms(columns: Sequence[Column]) -> bool:
    """Whether they name the same things, as a ticker and an ISIN do."""
    return {distinct(column) for column in columns} == {distinct(*columns)}


def is_consecutive(column: Column) -> bool:
    """Whether it has every whole number from 0 or 1 to its largest, and nothing else."""
    counts = {number(cell, ".") for cell in set(column.cells)}
    return counts in (set(range(len(counts))), set(range(1, len(counts) + 1)))


def goes_either_way(column: Column) -> bool:
    """Whether it gives sides, such as debit and credit, of which only the user knows the long one."""
    words = set(map(fold, column.sample))
    paired = len(words) > 1 and column.name not in MEMBER and column.name not in FACTOR
    return column.name in _TWO_WAYS or (paired and all(word in EITHER_WAY for word in words))


def is_side(column: Column) -> bool:
    """Letters and codes such as B and BTC name other things too, so they need a heading."""
    if column.kind != "text":
        return column.kind == "number" and column.name in _SIDE and all(map(sign_of, column.sample))
    sides = set(map(fold, column.sample))
    plain = column.name in _MAY_BE_SIDE or all(len(side) > 3 or side == "buy" for side in sides)
    plain = plain and not (names_labels(column.name) and any(" " in side for side in sides))
    return column.name in _SIDE or (plain and all(map(sign_of, sides))) or goes_either_way(column)
