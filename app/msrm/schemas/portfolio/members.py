"""From a portfolio and a model of its factors to the members' losses."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from msrm.errors import refusal
from msrm.risk.models.base import Model
from msrm.risk.types import Floats, Note
from msrm.schemas.common.base import rectangle, require_distinct, require_length
from msrm.schemas.common.limits import MAX_MEMBERS, check_scenario_cells
from msrm.schemas.models.distributions import ModelSpec, ScenariosModel
from msrm.schemas.models.history import HistoryModel, MemberHistory
from msrm.schemas.portfolio.request import Portfolio
from msrm.tables.cells.labels import NameIndex


@dataclass(frozen=True)
class Members:
    """The members' names, and the model of their losses."""

    names: list[str]
    model: Model
    notes: list[Note]
    history: MemberHistory | None = None


def build_members(portfolio: Portfolio | None, spec: ModelSpec, pointer: str = "", unit: float = 1) -> Members:
    """`pointer` is that of the object which holds `portfolio` and `model`. Losses are counted in `unit`s of money."""
    if isinstance(spec, HistoryModel):
        window = spec.last_window(f"{pointer}/model")
        names, positions = build_positions(portfolio, spec, window.shape[1], pointer, unit)
        history = MemberHistory(spec, spec.forecast(window, f"{pointer}/model"), positions)
        return Members(names, history.of_members(history.forecast.model), history.notes(), history)
    model: Model
    model, notes = spec.build(f"{pointer}/model")
    names, positions = build_positions(portfolio, spec, model.size, pointer, unit)
    return Members(names, model if positions is None else model.project(positions), notes)


def build_positions(
    portfolio: Portfolio | None, spec: ModelSpec, size: int, pointer: str = "", unit: float = 1
) -> tuple[list[str], Floats | None]:
    """The members' names, and the matrix from the model's `size` entries to their losses; None for the identity."""
    portfolio = portfolio or Portfolio()
    for names, at in ((portfolio.names, "portfolio/names"), (portfolio.factors, "portfolio/factors")):
        require_distinct(names or [], f"{pointer}/{at}")
    require_distinct(spec.names or [], f"{pointer}/model/names")
    if portfolio.positions is not None and spec.values is None:
        message = 'With positions, say what the model describes: "values": "gains" (prices, returns, P&L) or "losses".'
        raise refusal(f"{pointer}/model/values", "sign_not_stated", message)
    if spec.names is not None:
        require_length(len(spec.names), size, f"{pointer}/model/names", "one for each entry of the model")
    positions = _positions(portfolio, spec.names, size, pointer)
    count = size if positions is None else len(positions)
    _check_size(count, spec, pointer)
    if portfolio.names is not None:
        require_length(len(portfolio.names), count, f"{pointer}/portfolio/names", "one for each member")
    if (divisor := -unit if spec.values == "gains" else unit) != 1:
        positions = (np.eye(count) if positions is None else positions) / divisor
    own_names = spec.names if portfolio.positions is None else None
    return list(portfolio.names or own_names or [f"member_{i + 1}" for i in range(count)]), positions


def _positions(portfolio: Portfolio, model_names: list[str] | None, size: int, pointer: str) -> Floats | None:
    """Members by the model's entries, in the model's order; None for the identity."""
    if portfolio.positions is None:
        if portfolio.factors is not None:
            message = "`factors` names the columns of `positions`, which is missing. Add positions, or drop factors."
            raise refusal(f"{pointer}/portfolio/factors", "factors_without_positions", message)
        if not (portfolio.names and model_names and set(portfolio.names) & set(model_names)):
            return None
        # Both name the members: taking them by position would give one member another's risk.
        return np.eye(size)[
            _match(portfolio.names, range(len(portfolio.names)), model_names, f"{pointer}/portfolio/names")
        ]
    at = f"{pointer}/portfolio/positions"
    positions = rectangle(portfolio.positions, at)
    if portfolio.factors is not None:
        require_length(positions.shape[1], len(portfolio.factors), f"{at}/0", "one for each name in `factors`")
    if portfolio.factors is None or model_names is None:
        reason = "one for each factor of the model, or name both sides with `portfolio.factors` and `model.names`"
        require_length(positions.shape[1], size, f"{at}/0", reason)
        return positions
    matched = np.zeros((len(positions), size))
    held = np.flatnonzero(positions.any(axis=0)).tolist()  # A factor that nobody holds needs no model.
    matched[:, _match(portfolio.factors, held, model_names, f"{pointer}/portfolio/factors")] = positions[:, held]
    return matched


def _match(wanted: list[str], places: Iterable[int], known: list[str], pointer: str) -> list[int]:
    """The model's column for each name at `places`."""
    names, columns = NameIndex(known), dict[int, str]()
    for index in places:
        name = wanted[index]
        if (column := names.find(name)) is None or column in columns:
            message = f"{name!r} has no entry of its own in `model.names`. Add it to the model or remove it."
            raise refusal(f"{pointer}/{index}", "unknown_name", message + names.suggestion(name))
        columns[column] = name
    return list(columns)


def _check_size(members: int, spec: ModelSpec, pointer: str) -> None:
    if members > MAX_MEMBERS:
        message = f"The model has {members} members, and the limit is {MAX_MEMBERS}. Group them with positions."
        raise refusal(f"{pointer}/model", "too_large", message)
    if isinstance(spec, ScenariosModel):
        check_scenario_cells(len(spec.data), members, pointer)
    if isinstance(spec, HistoryModel):
        check_scenario_cells(spec.window or len(spec.data), members, pointer)
