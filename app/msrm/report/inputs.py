"""What the workbook says of a request: every setting, defaults included."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pydantic import BaseModel

from msrm.report.sheets import Cell, Sheet, SheetTable
from msrm.schemas.common.base import Schema
from msrm.schemas.common.described import description

# A longer list is given by its size.
_LISTED = 100
# So are these, which have sheets of their own.
_ON_SHEETS = ("holdings", "instruments", "trades")


def settings(request: Schema) -> Sheet:
    table = SheetTable(["Field of the request", "Value", "Meaning"], list(_fields(request, "", "")))
    return Sheet("Inputs", "Every setting, defaults included", [table])


def _fields(node: Any, path: str, meaning: str) -> Iterator[list[Cell]]:
    if isinstance(node, BaseModel):
        for name, value in node:
            about = description(type(node), name) or (type(node).__doc__ if name == "type" else None)
            yield from _fields(value, f"{path}.{name}".lstrip("."), " ".join((about or "").replace("`", "").split()))
    elif isinstance(node, list) and (path.endswith(_ON_SHEETS) or (path == "portfolios" and len(node) > _LISTED)):
        yield [path, f"{len(node):,} {'entry' if len(node) == 1 else 'entries'}", meaning]
    elif isinstance(node, dict) or (isinstance(node, list) and node and isinstance(node[0], BaseModel)):
        for key, value in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _fields(value, f"{path}[{key}]", "")
    elif node is not None:
        yield [path, _written(node), meaning]


def _written(value: Any) -> str:
    if isinstance(value, list | np.ndarray):
        if not len(value):
            return "none"
        if isinstance(value[0], list | np.ndarray):
            if len(value) * len(value[0]) > _LISTED:
                return f"{len(value):,} rows of {len(value[0]):,}"
            return "; ".join(map(_written, value))
        if len(value) > _LISTED:
            return f"{len(value):,} entries, from {_written(value[0])} to {_written(value[-1])}"
        # A line may break after a hyphen, but not after a minus sign.
        return ", ".join(each if isinstance(each, str) else _written(each).replace("-", "\u2212") for each in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "none" if value is None else f"{value:.15g}" if isinstance(value, float) else str(value)
