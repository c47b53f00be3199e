"""From a backtest's `portfolio`, or its `portfolios` by date, to its days, its members and the book of each day."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from msrm.errors import refusal
from msrm.risk.backtest.plan import DatedBook
from msrm.risk.types import Ints
from msrm.schemas.backtest.request import BacktestRequest, DatedPortfolio
from msrm.schemas.common.limits import MAX_MEMBERS
from msrm.schemas.common.names import ABSENT, paired
from msrm.schemas.models.history import HistoryModel, calendar_days
from msrm.schemas.portfolio.ledger import Ledger
from msrm.schemas.portfolio.members import ledger_and_source


@dataclass(frozen=True)
class Schedule:
    """`starts` has each day's first row. `members` come in order of first appearance."""

    starts: Ints
    members: list[str]
    books: list[DatedBook]


def schedule(request: BacktestRequest) -> Schedule:
    """A portfolio that no day uses is not read, so it adds no member and earns no refusal."""
    spec, dated = request.model, request.portfolios
    starts = _day_starts(spec)
    if dated is None:
        ledger, source = ledger_and_source(request.portfolio, spec)
        return Schedule(starts, ledger.members, [DatedBook(0, ledger.book(source), tuple(range(len(ledger.members))))])
    if request.portfolio is not None:
        message = "`portfolio` is one book for every day, and `portfolios` are books by date. Leave one of them out."
        raise refusal("/portfolios", "conflicting_fields", message)
    first_rows = _first_rows(dated, spec, int(starts[-1]))
    starts = starts[starts >= first_rows[0]]
    used: list[int] = np.unique(np.searchsorted(first_rows, starts, "right") - 1).tolist()
    _require_names(dated, used)
    members, books = list[str](), list[DatedBook]()
    for index in used:
        pointer = f"/portfolios/{index}"
        ledger, source = ledger_and_source(dated[index].portfolio, spec, pointer, model_at="/model")
        ledger, places = _among(members, ledger, pointer)
        books.append(DatedBook(first_rows[index], ledger.book(source), places))
    return Schedule(starts, members, books)


def _day_starts(spec: HistoryModel) -> Ints:
    """Days do not overlap, and rows too few for a last one are left over."""
    rows = len(spec.data)
    if spec.window is None or spec.window + spec.horizon > rows:
        message = (
            f"A backtest forecasts the rows after a first window. Of these {rows} rows, with a horizon of "
            f"{spec.horizon}, that may be at most {rows - spec.horizon}. Give such a `window`, often 250 or 500."
        )
        raise refusal("/model/window", "window_too_long" if spec.window else "missing_field", message)
    return np.arange(spec.window, rows - spec.horizon + 1, spec.horizon)


def _first_rows(dated: list[DatedPortfolio], spec: HistoryModel, last_start: int) -> list[int]:
    """For each portfolio, the first row that is not before its date."""
    days = calendar_days(spec.dates, "Each day's portfolio", "/model")
    for index, (before, each) in enumerate(pairwise(dated), 1):
        if each.start <= before.start:
            message = f"{each.start} follows {before.start}. Sort the portfolios by date, and give each date once."
            raise refusal(f"/portfolios/{index}/from", "dates_out_of_order", message)
    if str(dated[0].start) > days[last_start]:
        message = (
            f"The first portfolio is from {dated[0].start}, and the last day to forecast is {days[last_start]}, so no "
            "day has one. Bring earlier portfolios, or a later history."
        )
        raise refusal("/portfolios/0/from", "empty_period", message)
    return [bisect_left(days, str(each.start)) for each in dated]


def _require_names(dated: list[DatedPortfolio], used: list[int]) -> None:
    """Rows without names go by position, which is safe only if every portfolio has the same ones."""
    portfolios = {index: dated[index].portfolio for index in used}
    rows = {
        index: len(each.positions)
        for index, each in portfolios.items()
        if each.positions is not None and not (each.names or each.holdings)
    }
    if rows and (len(rows) < len(used) or len(set(rows.values())) > 1):
        message = "Members are matched by name from one portfolio to the next. Give `names`, one for each row."
        raise refusal(f"/portfolios/{min(rows)}/portfolio/names", "missing_field", message)


def _among(members: list[str], ledger: Ledger, pointer: str) -> tuple[Ledger, tuple[int, ...]]:
    """Adds the ledger's newcomers to `members`. Returns it in their order, and its members' places among them."""
    if ledger.members == members:
        return ledger, tuple(range(len(members)))
    places = paired(ledger.members, members)
    for row in np.flatnonzero(places == ABSENT).tolist():
        places[row] = len(members)
        members.append(ledger.members[row])
    if len(members) > MAX_MEMBERS:
        message = f"The portfolios so far have {len(members)} members, and the limit is {MAX_MEMBERS}. Group them."
        raise refusal(f"{pointer}/portfolio", "too_large", message)
    if (np.diff(places) < 0).any():
        order = places.argsort()
        names = [ledger.members[row] for row in order]
        ledger = replace(ledger, members=names, positions=ledger.positions[order], quantities=ledger.quantities[order])
    return ledger, tuple(sorted(places.tolist()))
