"""The model of the factors that the books need, with the rates of exchange that they need found among them."""

from dataclasses import dataclass, field

import numpy as np

from msrm.errors import Fault, all_of
from msrm.risk.types import Note
from msrm.schemas.imports.joins import rates, series
from msrm.schemas.imports.joins.request import ScenariosPart, about
from msrm.schemas.imports.joins.series import Series
from msrm.schemas.imports.reply import ImportedScenarios
from msrm.schemas.imports.translate import as_rows
from msrm.tables.cells.currencies import pair
from msrm.tables.cells.labels import fold
from msrm.tables.scenarios.returns import changes


@dataclass(frozen=True)
class Needs:
    """The factors that the books need, and those among them that are rates of exchange."""

    factors: list[str]
    fx: list[str]
    notes: list[Note]
    # Today's level of each price that changes by differences, once the prices are read.
    differenced: dict[str, float] = field(default_factory=dict)

    def prices(self, parts: list[ScenariosPart]) -> Series | None:
        """The levels, on the dates that every needed one has."""
        priced = {f"/scenarios/{at}": part for at, part in enumerate(parts) if part.prices}
        if not priced or (len(parts) == 1 and parts[0].model.names is None):
            return None
        files = [series.series_of(part, pointer, as_levels=True) for pointer, part in priced.items()]
        found, legs = self._joined(series.named_by_file(files, self.factors, self.notes), 2)
        if lacking := [ends for rate in self.fx if rate not in legs and (ends := pair(rate))]:
            raise all_of(_no_rate(*ends, found.source) for ends in lacking)
        for rate, own in legs.items():
            levels = rates.product(own, found.names, found.values, found.source)
            ends = pair(rate)
            priced_in = f"One {ends[0]} is {levels[-1]:.6g} {ends[1]}" if ends else f"{rate} is {levels[-1]:.6g}"
            self.notes.append(Note("rate_found", f"{priced_in} today, and moves as {rates.spelled(own)} does."))
            found = found if _is_itself(rate, own) else found.beside(rate, levels)
        self.differenced.update(
            {fold(n): found.values[-1, at] for at, n in enumerate(found.names) if found.absolute[at]}
        )
        return self._without_legs(found, legs)

    def scenarios(
        self, parts: dict[str, ScenariosPart], least: int | None
    ) -> tuple[ImportedScenarios | None, list[str] | None]:
        """The model of these parts, by their pointers, and its dates. Rows may be lost, down to `least`."""
        if not parts:
            return None, None
        first = next(iter(parts.values()))
        if len(parts) == 1 and not (self.fx and first.model.names):
            return _as_it_came(first), first.dates
        files = [series.series_of(part, pointer, as_levels=False) for pointer, part in parts.items()]
        found, legs = self._joined(files, least)
        growth = 1 + found.values / [self.differenced.get(fold(name)) or 1 for name in found.names]
        for rate, own in legs.items():
            if not _is_itself(rate, own):
                self.notes.append(Note("rate_found", f"{found.source}: {rate} moves as {rates.spelled(own)} does."))
                moved = rates.product(own, found.names[: growth.shape[1]], growth, found.source)
                found = found.beside(rate, moved - 1)
        found, values = self._without_legs(found, legs), first.model.values or "losses"
        model = ImportedScenarios.model_construct(
            names=found.names,
            values=values,
            data=as_rows(found.values if values == "gains" else -found.values),
            weights=None if found.weights is None else found.weights.tolist(),
            labels=found.labels,
        )
        return model, found.dates

    def _joined(self, files: list[Series], least: int | None) -> tuple[Series, dict[str, rates.Legs]]:
        found = series.joined(files, self.notes)
        legs = {rate: own for rate in self.fx if (own := rates.legs_of(rate, found.names))}
        return series.complete(
            found, [*self.factors, *(n for own in legs.values() for n in own)], least, self.notes
        ), legs

    def _without_legs(self, found: Series, legs: dict[str, rates.Legs]) -> Series:
        """A rate beside its own inverse would make a fit singular."""
        spent = {fold(name) for own in legs.values() for name in own} - set(map(fold, self.factors))
        return found.columns(np.array([fold(name) not in spent for name in found.names]))


def _no_rate(foreign: str, home: str, source: str) -> Fault:
    message = (
        f"Holdings in {foreign} need its rate in {home}, and no series is named {foreign}{home} or {home}{foreign}. "
        f"Add a file with one, or set rename=OLD:{foreign}{home} for a series of {home} per {foreign}."
    )
    return Fault("", "unknown_name", f"{source}: {message}")


def _is_itself(rate: str, legs: rates.Legs) -> bool:
    return list(map(fold, legs)) == [fold(rate)]


def changes_of(prices: Series | None, parts: list[ScenariosPart]) -> tuple[ImportedScenarios | None, list[str] | None]:
    if prices is None:  # There is no file, or a lone one without names.
        return (_as_it_came(parts[0]), parts[0].dates) if parts else (None, None)
    data = changes(prices.values, prices.absolute, prices.at_last_price)
    weights = parts[0].model.weights if len(parts) == 1 else None
    if len(parts) > 1 and any(part.model.weights for part in parts):
        raise about(prices.source, "no_weight", "Prices with weights cannot be joined. Put them in one file.")
    model = ImportedScenarios.model_construct(names=prices.names, values="gains", data=as_rows(data), weights=weights)
    return model, prices.dates and prices.dates[1:]


def _as_it_came(part: ScenariosPart) -> ImportedScenarios:
    model = part.model
    return ImportedScenarios.model_construct(
        names=model.names, values=model.values or "losses", data=model.data, weights=model.weights, labels=model.labels
    )
