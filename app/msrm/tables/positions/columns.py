"""Which columns of a file with one position a row give the member, the factor and the size."""

from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from msrm.errors import Choice
from msrm.tables.cells.contracts import MULTIPLIER
from msrm.tables.cells.grid import listing
from msrm.tables.cells.labels import COUNTER, DATE, FACTOR, MEMBER, NAME, QUANTITY, REMARK, TICKER, Heading
from msrm.tables.cells.quotes import CLOSING, quote_field
from msrm.tables.errors import MAX_CHOICES, FileError, choice
from msrm.tables.positions.rows import ONE_ACCOUNT, long_and_short
from msrm.tables.structure.arithmetic import products
from msrm.tables.structure.currencies import CONVERTED
from msrm.tables.structure.roles import are_synonyms, distinct, having, is_side
from msrm.tables.structure.table import Column, Table, combined

_FAMILIES = {"member": MEMBER, "factor": FACTOR, "quantity": QUANTITY}
_IN = r"( ?(in )?(usd|eur|gbp|chf|jpy|cad|aud|base|local|reporting)( ccy| currency)?)?"
_MARKET_VALUE = Heading(
    r"((base|local|net|total) )?((market|mkt|curr?|current|position|holding|fair) ?val(ue)?( market value)?|mv"
    rf"|marktwert|kurswert|valorisation|valeur (de marche|boursiere)|valor de mercado){_IN}"
)
_VALUE = Heading(rf"((total|net) )?(value|valuation|wert|valeur|valor){_IN}")
_AMOUNT = Heading(r"amount|montant|nominal")
_MONEY = Heading(r".*(exposure|notional|value|delta).*")
_NOT_TODAYS = Heading(r".*(cost|basis|av(era)?ge?|purchase|entry|gain|p l|pnl|change|chg|dividend|income|delta|beta).*")
# A statement has no more columns of numbers than this. More are factors.
_MOST_DETAILS = 16
_HOLDING = Heading(r"(net ?)?(position|holding|pos)s?")
_ABOUT_THE_HOLDING = Heading(
    r"(.* )?(value|mv|cost|basis|price|gain|p l|pnl|weight|unreali[sz]ed|of account)( .*)?|\w*wert"
)
_ABOUT_THE_SECURITY = Heading(
    r"((security|asset|instrument|investment|product|risk) ?)?(type|class|category|description)"
    r"|(security|investment|company|issuer)( name)?|exchange|market|industry|sedol|wkn|bezeichnung"
)


@dataclass(frozen=True)
class LongColumns:
    """`member` is None in one account's holdings. `count` is a count of shares that `quantity` is the value of.

    `valued` says that `quantity` is known to be money. `minus` is taken from it.
    """

    member: Column | None
    factor: Column
    quantity: Column
    count: Column | None
    valued: bool
    minus: Column | None


def priced_columns(table: Table, labels: list[Column]) -> list[tuple[Column, Column]]:
    """Each column that counts, with one that is that count times a price, and so is money."""
    numeric = [column for column in _numeric(table, labels) if column.name not in MULTIPLIER]
    if not 3 <= len(numeric) <= _MOST_DETAILS:
        return []
    multipliers = [c for c in table.columns if c.name in MULTIPLIER][:1]
    values = table.glance(numeric + multipliers)
    found = []
    for triple in products(values[:, : len(numeric)], np.nan_to_num(values[:, -1], nan=1) if multipliers else None):
        *terms, money = (numeric[at] for at in triple)
        price, count = sorted(terms, key=lambda c: (is_count(c), c.name in _AMOUNT, c.is_whole))
        counts = is_count(count) or (count.is_whole and count.name not in _MONEY)
        if counts and not any(column.name in _NOT_TODAYS for column in (price, money)):
            found.append((count, money))
    return found


def is_one_account(table: Table, labels: list[Column]) -> bool:
    """Whether securities run down the side, the numbers describe each holding, and no column could name a member."""
    if len(labels) == 1 and not having(labels, "member") and priced_columns(table, labels):
        return True
    factor = next(iter(having(labels, "factor")), None)
    numeric = _numeric(table, labels)
    sizes = [c for c in numeric if is_count(c) or c.name in QUANTITY or c.name in _MARKET_VALUE or c.name in _VALUE]
    # One such heading among others may be a desk's name, in a table on its side.
    described = len(sizes) > 1 or any(c.name in _ABOUT_THE_HOLDING or having([c], "price") for c in numeric)
    if factor is None or not sizes or having(labels, "member") or not (described or len(numeric) == 1):
        return False
    unknown = [c for c in having(labels, "text") if c.name not in REMARK and c.name not in _ABOUT_THE_SECURITY]
    statement = len(numeric) > 1 and any(c.name in _MARKET_VALUE or c.name in _VALUE for c in numeric)
    return all(
        (statement and c.index > factor.index)
        or (c.name in NAME and (statement or c.index > factor.index) and are_synonyms([c, factor]))
        for c in unknown
    )


def long_columns(table: Table, labels: list[Column], chosen: dict[str, list[Column]], alone: bool) -> LongColumns:
    """Each role goes to the columns that the user named, else the one so headed, else the only one that fits.

    `alone` says that the file has one member.
    """
    named = [column for columns in chosen.values() for column in columns]
    alone = alone or ("member" not in chosen and is_one_account(table, labels))
    priced = priced_columns(table, labels)
    labels = [c for c in labels if c.name not in REMARK and not having([c], "side", "currency")]
    numeric = [
        c for c in _numeric(table, labels) if c.name not in DATE and c.name not in COUNTER and c.name not in MULTIPLIER
    ]
    pools = {"member": labels, "factor": labels, "quantity": numeric}
    if alone or ("member" not in chosen and "factor" in chosen and all(c in named for c in labels)):
        del pools["member"]
    roles = {role: columns[0] for role, columns in chosen.items()}
    count = next(filter(is_count, numeric), None) or next((count for count, _ in priced), None)
    worth = [money for counted, money in priced if counted is count]
    if count and any(quote_field(column.name) for column in chosen.get("times", ())):
        roles.setdefault("quantity", count)
    if "quantity" not in roles and (value := _market_value(table, numeric, count, worth)):
        roles["quantity"] = value
    # With no repeated label and no telling heading, this may as well be a wide file with words in a column of numbers.
    repeats = any(distinct(c) < len(c.cells) for c in labels)
    sure = repeats or chosen or priced or any(c.name in FACTOR or c.name in QUANTITY for c in table.columns)
    for by_heading in (True, False) if sure else (True,):
        for role, pool in pools.items():
            free = [
                c for c in pool if c not in (*named, *roles.values()) and (not by_heading or c.name in _FAMILIES[role])
            ]
            if len(free) == 1:
                if role == "member" and role not in roles and not by_heading:
                    message = f"{free[0].name!r} was read as the member. If not, set member=COLUMN or account=NAME."
                    table.reading.note("columns_assumed", message)
                roles.setdefault(role, free[0])
            elif free and by_heading and role != "quantity" and role not in roles and _name_the_same(free):
                roles[role] = max(free, key=lambda column: column.name in TICKER)
                table.reading.note(
                    "columns_assumed", f"{roles[role].name!r} was read as the {role}. If not, set {role}."
                )
    if not roles.keys() & {"quantity", "minus"}:
        roles |= long_and_short(numeric)
    if roles.keys() - {"minus"} == {"quantity"} and len(labels) == 2 and "member" in pools:
        roles |= {"member": labels[0], "factor": labels[1]}
        message = f"{labels[0].name!r} was read as the member and {labels[1].name!r} as the factor. If not, set both."
        table.reading.note("columns_assumed", message)
    if unsettled := [role for role in pools if role not in roles]:
        taken = [*named, *roles.values()]
        raise _which(table, unsettled, [c for c in labels if c not in taken], [c for c in numeric if c not in taken])
    parts = {role: chosen.get(role, [column]) for role, column in roles.items()}
    table.use("member", *parts.get("member", []))
    table.use("factor", *parts["factor"])
    quantity = roles["quantity"]
    table.use(
        "quantity" if having([quantity], "quantity") or (quantity is count and bool(worth)) else "amount",
        quantity,
        roles.get("minus"),
    )
    member = combined(parts["member"]) if "member" in parts else None
    valued = quantity.name in _MARKET_VALUE or quantity.name in _VALUE or quantity in worth
    return LongColumns(
        member, combined(parts["factor"]), quantity, count if valued else None, valued, roles.get("minus")
    )


def _numeric(table: Table, labels: list[Column]) -> list[Column]:
    return [c for c in table.columns if c.kind == "number" and c not in labels and not is_side(c)]


def _name_the_same(columns: list[Column]) -> bool:
    """Whether one can stand for all: a ticker, which other codes are often missing beside, or any of synonyms."""
    tickers = [column for column in columns if column.name in TICKER]
    return are_synonyms(columns) or (len(tickers) == 1 and distinct(*tickers) == distinct(*columns))


def is_count(column: Column) -> bool:
    return bool(having([column], "quantity")) or column.name in _HOLDING


def _market_value(table: Table, numeric: list[Column], count: Column | None, worth: list[Column]) -> Column | None:
    """Returns multiply money, so a holding's value goes before its count. An exposure goes before both.

    `worth` are the columns that arithmetic shows to be the count times a price.
    """
    values = [c for c in numeric if c.name in _MARKET_VALUE or (count and c.name in _VALUE)]
    values = [c for c in values if c.name in CONVERTED] or values or worth[: len(worth) == 1]
    if any(c.name in QUANTITY and not is_count(c) and c is not count and c not in worth for c in numeric):
        return None
    if len(values) > 1:
        raise _which(table, ["quantity"], [], [*values, *filter(None, [count])])
    if values and count:
        table.use("quantity", count, used=False)
        message = (
            f"The positions are the money in {values[0].name!r}, which suits returns. For a model of gains per unit, "
            f"set quantity={count.name}."
        )
        table.reading.note("value_chosen", message)
    elif count and (price := next((c for c in numeric if quote_field(c.name) in CLOSING), None)):
        message = f"Returns multiply money. If {count.name!r} is a count, then for returns set times={price.name}."
        table.reading.note("counts_not_money", message)
    return next(iter(values), None)


def _which(table: Table, unsettled: list[str], labels: list[Column], numeric: list[Column]) -> FileError:
    names = [role for role in unsettled if role != "quantity"]
    message = f"The file seems to have one position a row. Which column is the {' or the '.join(unsettled)}?"
    if names:
        message += f" Set {' and '.join(names)}= from {listing(c.name for c in labels or table.columns)}."
    if "member" in unsettled:
        message += " If all the rows are one member's, set account=NAME."
    if "quantity" in unsettled:
        message += (
            f" Set quantity= from {listing(c.name for c in numeric or table.columns)}, and minus= to any of shorts."
        )
    message += " If it has one member a row, correct or ignore the other columns that hold words."
    sizes = [(column,) for column in numeric[:MAX_CHOICES]] if "quantity" in unsettled else [()]
    choices = []
    for words, size in product(permutations(labels[:MAX_CHOICES], len(names)), sizes):
        options = {role: column.name for role, column in zip(unsettled, (*words, *size), strict=True)}
        if all(options.values()):
            choices.append(
                Choice("Use " + ", ".join(f"{name!r} as the {role}" for role, name in options.items()), options)
            )
    if unsettled == ["quantity"] and len(numeric) == 2 and not (np.abs(table.glance(numeric)) > 0).all():
        pairs = permutations(column.name for column in numeric)
        choices += [choice(f"Use {a!r} less {b!r}", quantity=a, minus=b) for a, b in pairs if a and b]
    if unsettled == ["member"]:
        choices.insert(0, choice("All the rows are one member's", account=ONE_ACCOUNT))
    return FileError(unsettled[0], "ambiguous_columns", message, choices)
