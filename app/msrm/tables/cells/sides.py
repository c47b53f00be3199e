"""The words for bought and sold."""

from functools import lru_cache

from msrm.tables.cells.grid import Cell
from msrm.tables.cells.labels import Heading, label

_WHAT = r"( (short|long|(to )?(open|close|cover)|(call|put|future|option|stock|share)s?))?"
_BUY = Heading(rf"(buy|bought|bot|bto|btc|kauf|achat|compra|acquisto|koop){_WHAT}")
_SELL = Heading(rf"(sell|sold|sld|sto|stc|verkauf|vente|venta|venda|vendita|verkoop){_WHAT}")
_LONG, _SHORT = Heading(rf"(b|l|long){_WHAT}"), Heading(rf"(s|short|written){_WHAT}")

# Either of a pair may be the long side: a bank's credit is its client's debit.
EITHER_WAY = Heading(r"[dc]r|db|debit|credit|soll|haben|pay(er)?|rec(eiver?)?|rcv|borrow|lend")


@lru_cache(maxsize=1024)
def sign_of(cell: Cell) -> int:
    """1 for Buy or Long call, -1 for Sell to open or Short, and 0 for a cell that says neither."""
    if label(cell) in ("1", "+1", "-1"):
        return int(label(cell))
    return (cell in _BUY or cell in _LONG) - (cell in _SELL or cell in _SHORT)


def is_trade(cell: Cell) -> bool:
    """Whether it says what was done, as Sell does, and not what is held, as Short does."""
    return cell in _BUY or cell in _SELL
