"""A command's positions and its prices or scenarios, each read in the light of the other."""

from collections.abc import Sequence

import numpy as np

from msrm.cli.session import Session
from msrm.client.calls import held_factors
from msrm.errors import refusal
from msrm.schemas.common.base import Caveat
from msrm.schemas.imports.reply import PositionsReply, ScenariosReply
from msrm.tables.cells.quotes import CLOSING, quote_field
from msrm.tables.errors import as_list

# Few returns are typically larger, and few gains of one share smaller.
_TYPICAL_RETURN = 0.1


def read_book(
    session: Session, positions: list[str] | None, data: list[str] | None, prices: bool, portfolio: object = None
) -> tuple[PositionsReply | None, ScenariosReply | None]:
    """Each file is its name and its options. `portfolio` is the request's own, which `positions` replaces."""
    if not positions:
        return None, read_data(session, data, None if prices else "--scenarios", portfolio) if data else None
    name, *options = positions
    body, start = session.content(name), len(session.warnings)
    book: PositionsReply = session.read("positions", name, options, body)
    if not data:
        return book, None
    end = len(session.warnings)
    scenarios = read_data(session, data, None if prices else "--scenarios", book.portfolio)
    returns = _are_returns(scenarios, data[1:])
    if not _gives(options, "quantity", "times") and (option := _suited_size(book, returns)):
        del session.warnings[start:end]
        book = session.read("positions", name, [*options, option], body)
        reason = "returns multiply money" if returns else f"{data[0]} seems to hold gains per unit, and not returns"
        session.warnings.append(
            Caveat(code="size_chosen", message=f"{name}: It was read with {option}, since {reason}.")
        )
    used = {column.role: column.heading for column in book.columns if column.used}
    if returns and "quantity" in used and "price" not in used:
        message = (
            f"{name}: {used['quantity']!r} multiplies returns, so it was taken as money. If it counts shares, value "
            "them by changes=at_last_price after the file of prices."
        )
        session.warnings.append(Caveat(code="counts_not_money", message=message))
    return book, scenarios


def read_data(session: Session, data: list[str], flag: str | None, portfolio: object) -> ScenariosReply:
    """`flag` is the one that gave the file, if that does not say that it holds prices."""
    name, *options = data
    if not _gives(options, "values"):
        if flag:
            message = f"Say what they are: {flag} {name} values=gains (P&L, returns), or values=losses."
            raise refusal("", "sign_not_stated", message)
        options.append("values=prices")
    if not _gives(options, "held") and (held := held_factors(portfolio)):
        options.append(f"held={as_list(held)}")
    reply: ScenariosReply = session.read("scenarios", name, options)
    return reply


def _gives(options: Sequence[str], *names: str) -> bool:
    return any(option.partition("=")[0] in names for option in options)


def _are_returns(scenarios: ScenariosReply, options: Sequence[str]) -> bool:
    if any(column.used and column.role == "price" for column in scenarios.columns):
        return not {"changes=absolute", "changes=at_last_price"} & set(options)
    sizes = np.abs(scenarios.model.data)
    return "percent=true" in options or not sizes.any() or bool(np.median(sizes[sizes > 0]) < _TYPICAL_RETURN)


def _suited_size(book: PositionsReply, returns: bool) -> str | None:
    """The option that makes the positions money for returns, or counts for gains per unit, if they are not yet."""
    codes = {warning.code for warning in book.warnings}
    spare = [column for column in book.columns if not column.used]
    if returns and "counts_not_money" in codes and any(c.used and c.role == "quantity" for c in book.columns):
        return next((f"times={c.heading}" for c in spare if quote_field(c.heading) in CLOSING), None)
    if not returns and "value_chosen" in codes:
        return next((f"quantity={c.heading}" for c in spare if c.role == "quantity"), None)
    return None
