"""A request's model of its factors, built once."""

from dataclasses import dataclass, field

from msrm.risk.history.forecast import Forecast
from msrm.risk.models.base import Model
from msrm.risk.types import Floats, Mask, Note
from msrm.schemas.models.distributions import ModelSpec, SumModel
from msrm.schemas.models.history import HistoryModel, column_names


@dataclass(frozen=True)
class FactorModel:
    """`forecast` is that of a history."""

    model: Model
    notes: list[Note]
    forecast: Forecast | None = None


@dataclass(frozen=True)
class ModelSource:
    """`pointer` is that of `spec`, and `names` are what a portfolio knows its entries by.

    `today` replaces the volatilities that a history's filter finds for today.
    """

    spec: ModelSpec
    names: list[str] | None
    pointer: str
    today: Floats | None = None
    _built: dict[bytes, FactorModel] = field(default_factory=dict, init=False)

    @property
    def size(self) -> int:
        return self.spec.size

    @property
    def horizon(self) -> int:
        """In periods."""
        return self.spec.horizon if isinstance(self.spec, HistoryModel) else 1

    @property
    def sign(self) -> float:
        """What turns an entry into the factor's change."""
        return 1.0 if self.spec.values == "gains" else -1.0

    def for_factors(self, held: Mask) -> FactorModel:
        """A fit is of the factors that are held, so there is one for each such set."""
        key = held.tobytes() if isinstance(self.spec, HistoryModel | SumModel) else b""
        if key not in self._built:
            self._built[key] = self._build(held)
        return self._built[key]

    def _build(self, held: Mask) -> FactorModel:
        if isinstance(spec := self.spec, HistoryModel):
            forecast = spec.forecast(self.pointer, held, self.today)
            return FactorModel(forecast.model, list(forecast.notes(column_names(spec.names))), forecast)
        return FactorModel(
            *(spec.build(self.pointer, held) if isinstance(spec, SumModel) else spec.build(self.pointer))
        )
