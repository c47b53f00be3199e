"""A rate of exchange from the series that are there, whichever way round they are quoted."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from msrm.risk.types import Floats
from msrm.schemas.common.limits import MIN_POSITIVE
from msrm.schemas.imports.joins.request import about
from msrm.tables.cells.currencies import pair
from msrm.tables.cells.labels import NameIndex

# The series whose product is the rate, each with the power 1, or -1 if it is quoted the other way round.
Legs: TypeAlias = dict[str, int]


def legs_of(rate: str, names: Sequence[str]) -> Legs | None:
    """Directly, or else through a third currency."""
    if (place := NameIndex(names).find(rate)) is not None:
        return {names[place]: 1}
    if (wanted := pair(rate)) is None:
        return None
    quoted = {found: name for name in reversed(names) if (found := pair(name))}
    ways = {(b, a): {name: -1} for (a, b), name in quoted.items()} | {ends: {name: 1} for ends, name in quoted.items()}
    crosses = (ways[a, b] | ways[b, wanted[1]] for a, b in ways if a == wanted[0] and (b, wanted[1]) in ways)
    return ways.get(wanted) or next(crosses, None)


def product(legs: Legs, names: list[str], levels: Floats, source: str) -> Floats:
    """For each row of `levels`, whose columns have these names."""
    columns = levels[:, [names.index(name) for name in legs]]
    if columns.min() < MIN_POSITIVE:
        message = (
            f"{list(legs)[columns.min(axis=0).argmin()]!r} is a rate of exchange, and falls to 0 or below. Correct it."
        )
        raise about(source, "not_a_price", message)
    return np.asarray(np.prod(columns ** list(legs.values()), axis=1))


def spelled(legs: Legs) -> str:
    above = " times ".join(repr(name) for name, power in legs.items() if power > 0) or "1"
    return " / ".join([above, *(repr(name) for name, power in legs.items() if power < 0)])
