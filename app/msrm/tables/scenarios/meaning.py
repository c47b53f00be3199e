"""What the user said the rows are."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from msrm.tables.cells.currencies import pair
from msrm.tables.cells.grid import listing
from msrm.tables.cells.labels import fold
from msrm.tables.reading import ReadOptions
from msrm.tables.structure.selection import Period
from msrm.tables.structure.totals import Totals


@dataclass(frozen=True)
class Meaning:
    """The options of an import of scenarios. `common_dates` lets joined prices lose the dates that some name lacks."""

    values: Literal["losses", "gains", "prices"]
    changes: Literal["relative", "absolute", "at_last_price"] = "relative"
    absolute: Sequence[str] = ()
    zeros: Literal["total_loss", "missing", "value"] | None = None
    held: Sequence[str] = ()
    column: str | None = None
    factor: str | None = None
    scenario: str | None = None
    period: Period = Period()  # noqa: RUF009
    date: str | None = None
    rename: Sequence[str] = ()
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

    def differenced(self, names: Sequence[str]) -> list[bool]:
        """Which of these series change by differences."""
        listed = self._keys(self.absolute)
        return [self.changes == "absolute" or fold(name) in listed for name in names]

    def wanted(self, names: Sequence[str], reading: ReadOptions) -> list[bool]:
        """Which of these factors are held. If none is, all are read, and the request will say what is missing."""
        held = self._keys(self.held)
        # A rate of exchange may be quoted the other way round, or only against the dollar.
        currencies = {code for name in self.held for code in pair(name) or ()} - {"USD"}
        wanted = [fold(name) in held or not currencies.isdisjoint(pair(name) or ()) for name in names]
        if all(wanted) or not any(wanted):
            return [True] * len(names)
        others = listing(name for name, keep in zip(names, wanted, strict=True) if not keep)
        reading.note("not_held", f"Factors that nobody holds were left out, since not all of them are sound: {others}.")
        return wanted

    def _keys(self, names: Sequence[str]) -> set[str]:
        """These names, and what the file calls those that are renamed."""
        keys = set(map(fold, names))
        return keys | {fold(old) for old, _, new in (each.rpartition(":") for each in self.rename) if fold(new) in keys}
