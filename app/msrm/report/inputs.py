"""What the workbook says of a request: every setting, defaults included, and the positions."""

from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel

from msrm.report.sheets import Cell, Sheet, Table
from msrm.schemas.common.base import Schema
from msrm.schemas.history.reply import HistoryReport

# A longer list is given by its size.
_LISTED = 100


def settings(request: Schema) -> Sheet:
    table = Table(["Field of the request", "Value", "Meaning"], list(_fields(request, "", "")))
    return Sheet("Inputs", "Every setting, defaults included", [table])


def _fields(node: Any, path: str, meaning: str) -> Iterator[list[Cell]]:
    if isinstance(node, BaseModel):
        for name, value in node:
            about = type(node).model_fields[name].description or (type(node).__doc__ if name == "type" else None)
            yield from _fields(value, f"{path}.{name}".lstrip("."), " ".join((about or "").replace("`", "").split()))
    elif isinstance(node, dict) or (isinstance(node, list) and node and isinstance(node[0], BaseModel)):
        for key, value in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _fields(value, f"{path}[{key}]", "")
    elif node is not None:
        yield [path, _written(node), meaning]


def _written(value: Any) -> str:
    if isinstance(value, list):
        if value and isinstance(value[0], list):
            if len(value) * len(value[0]) > _LISTED:
                return f"{len(value):,} rows of {len(value[0]):,}"
            return "; ".join(map(_written, value))
        if len(value) > _LISTED:
            return f"{len(value):,} entries, from {_written(value[0])} to {_written(value[-1])}"
        return ", ".join(map(_written, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "none" if value is None else f"{value:.15g}" if isinstance(value, float) else str(value)


def positions(request: Schema) -> Iterator[Sheet]:
    book = getattr(request, "book", request)
    portfolio = getattr(book, "portfolio", None)
    if portfolio and portfolio.positions:
        factors = portfolio.factors or getattr(book, "model").names or []  # noqa: B009
        rows = zip(_named(portfolio.names or [], "member", portfolio.positions), portfolio.positions, strict=True)
        headings = ["Member", *_named(factors, "factor", portfolio.positions[0])]
        yield Sheet("Positions", "Members by factors", [Table(headings, [[name, *row] for name, row in rows])])


def _named(names: list[str], noun: str, entries: list[Any]) -> list[str]:
    return [names[index] if index < len(names) else f"{noun}_{index + 1}" for index in range(len(entries))]


def volatility(history: HistoryReport) -> Sheet:
    rows: list[list[Cell]] = [[each.name, each.today, each.window, each.ratio] for each in history.volatility]
    table = Table(["Factor", "Today", "Over the window", "Ratio"], rows)
    return Sheet("Volatility", "Each factor's volatility for one period", [table])
