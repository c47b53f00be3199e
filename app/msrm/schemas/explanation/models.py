"""The causes `volatility` and `model`: one day's model, with the factors and the volatilities of another."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from msrm.risk.models.widening import widened
from msrm.risk.types import Floats, Ints, Mask
from msrm.schemas.common.base import rectangle
from msrm.schemas.common.names import ABSENT, paired
from msrm.schemas.explanation.side import Side, clash, same
from msrm.schemas.models.distributions import ModelSpec, ScenariosModel
from msrm.schemas.models.history import HistoryModel
from msrm.schemas.models.source import FactorModel, ModelSource


def with_factors(own: ModelSource, other: ModelSource | None, wanted: list[str]) -> tuple[ModelSource, list[str]]:
    """`own`, with those of the `wanted` factors that it lacks taken from `other`; and the ones that have rows of 0.

    Only stress scenarios can lack an `other`.
    """
    names = own.names or []
    if not (new := [name for name, place in zip(wanted, paired(wanted, names), strict=True) if place == ABSENT]):
        return own, []
    theirs = (other.names or []) if other else []
    places, columns = paired(names, theirs), paired(new, theirs)
    if not isinstance(own.spec, ScenariosModel | HistoryModel):
        assert other is not None
        return _Widened(own.spec, names + new, own.pointer, parts=(own, other, places, columns)), []
    rows = rectangle(own.spec.data, own.pointer)
    added, found = np.zeros((len(rows), len(new))), np.zeros(len(rows), bool)
    if other:
        if not isinstance(other.spec, ScenariosModel | HistoryModel):
            raise _unlike(new)
        data = own.sign * other.sign * rectangle(other.spec.data, other.pointer)
        matched = _same_rows(own.spec, other.spec, rows[:, places != ABSENT], data[:, places[places != ABSENT]])
        found = matched != ABSENT
        added[found] = data[matched[found]][:, columns]
    # Of a history, only the window counts.
    lacking = not found[-(getattr(own.spec, "window", None) or len(rows)) :].all()
    spec = own.spec.model_copy(update={"data": np.hstack([rows, added]), "names": names + new})
    return replace(own, spec=spec, names=names + new), new if lacking else []


def _same_rows(own: ModelSpec, other: ModelSpec, ours: Floats, theirs: Floats) -> Ints:
    """Where each row is among the other's: by date or label, or at the shift that their shared columns show, or else
    counting from the last."""
    labels = [getattr(spec, "dates", None) or getattr(spec, "labels", None) for spec in (own, other)]
    if labels[0] and labels[1]:
        return paired(labels[0], labels[1])
    known = {row.tobytes(): place for place, row in enumerate(theirs) if row.any()}
    shifts = Counter(known[key] - place for place, row in enumerate(ours) if (key := row.tobytes()) in known)
    matched = np.arange(len(ours)) + (shifts.most_common(1)[0][0] if shifts else len(theirs) - len(ours))
    return np.where((matched >= 0) & (matched < len(theirs)), matched, ABSENT)


@dataclass(frozen=True, kw_only=True)
class _Widened(ModelSource):
    """A distribution, with entries of another. `parts` are the two, and the arguments of `widened`."""

    parts: tuple[ModelSource, ModelSource, Ints, Ints]

    @property
    def size(self) -> int:
        return len(self.names or ())

    def _build(self, held: Mask) -> FactorModel:
        own, other, places, columns = self.parts
        ours, theirs = (source.for_factors(np.ones(source.size, bool)) for source in (own, other))
        turned = theirs.model if own.sign == other.sign else theirs.model.scaled(-1)
        if (model := widened(ours.model, turned, places, columns)) is None:
            raise _unlike((self.names or [])[own.size :])
        return FactorModel(model, ours.notes)


def _unlike(new: list[str]) -> Exception:
    remedy = f"Only one of them has {new[0]!r}, and they are too unlike for the other to take it over. Give it to both."
    return clash("/model/type", remedy)


def volatilities(own: Side, other: Side) -> dict[str, float] | None:
    """Each factor's today, where both models are filtered histories. One that only the other knows has the other's."""
    found: dict[str, float] = {}
    for side in (own, other):
        if not ((forecast := side.members.factors.forecast) and forecast.forecaster.volatility):
            return None
        new = paired(side.factors, list(found)) == ABSENT
        found |= {side.factors[i]: float(forecast.filtered.today_volatility[i]) for i in np.flatnonzero(new).tolist()}
    return found


def at_volatilities(source: ModelSource, today: dict[str, float] | None) -> ModelSource:
    if today is None:
        return source
    return replace(source, today=np.array(list(today.values()))[paired(source.names or [], list(today))])


def same_model(first: ModelSource, second: ModelSource, filtered: bool) -> bool:
    """A filter's floor is part of today's volatility, and so no part of the model."""

    def bare(spec: ModelSpec) -> ModelSpec:
        if not (filtered and isinstance(spec, HistoryModel) and spec.volatility):
            return spec
        return spec.model_copy(update={"volatility": type(spec.volatility)(decay=spec.volatility.decay)})

    return first.names == second.names and same(bare(first.spec), bare(second.spec))
