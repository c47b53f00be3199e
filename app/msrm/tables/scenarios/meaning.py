"""What the user said the rows are."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

from msrm.tables.cells.dates import DateOrder
from msrm.tables.cells.labels import fold
from msrm.tables.formats.grid import listing
from msrm.tables.reading import ReadOptions
from msrm.tables.structure.totals import Totals


@dataclass(frozen=True)
class Meaning:
    """The options of an import of scenarios. `common_dates` lets joined prices lose the dates that some name lacks."""

    values: Literal["losses", "gains", "prices"]
    changes: Literal["relative", "absolute", "at_last_price"] = "relative"
    zeros: Literal["total_loss", "missing"] | None = None
    held: Sequence[str] = ()
    column: str | None = None
    factor: str | None = None
    scenario: str | None = None
    dates: DateOrder | None = None
    start: date | None = None
    end: date | None = None
    order: Literal["oldest_first", "newest_first"] | None = None
    weights: str | None = None
    percent: bool | None = None
    missing_codes: Sequence[float] | None = None
    transpose: bool | None = None
    totals: Totals = None
    common_dates: bool = True

    @property
    def prices(self) -> bool:
        return self.values == "prices"

    def wanted(self, names: Sequence[str], reading: ReadOptions) -> list[bool]:
        """Which of these factors are held. If none is, all are read, and the request will say what is missing."""
        held = set(map(fold, self.held))
        wanted = [fold(name) in held for name in names]
        if all(wanted) or not any(wanted):
            return [True] * len(names)
        others = listing(name for name, keep in zip(names, wanted, strict=True) if not keep)
        reading.note("not_held", f"Factors that nobody holds were left out, since not all of them are sound: {others}.")
        return wanted
