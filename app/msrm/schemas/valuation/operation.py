"""`POST /v1/valuations`: today's values and each row's losses, for reconciling with the user's own systems."""

from collections.abc import Callable

import numpy as np

from msrm.errors import all_of, refusal
from msrm.risk.books.instruments import OPTION, VOLATILITY
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.types import Note
from msrm.schemas.common.base import caveats
from msrm.schemas.common.examples import packaged_examples
from msrm.schemas.common.limits import MAX_VALUATION_CELLS
from msrm.schemas.models.history import HistoryModel
from msrm.schemas.operation import Operation
from msrm.schemas.portfolio.catalogue import Catalogue, build_catalogue
from msrm.schemas.portfolio.ledger import build_ledger
from msrm.schemas.portfolio.members import Members, build_members
from msrm.schemas.valuation.reply import InstrumentValue, MemberValue, ValuationReply
from msrm.schemas.valuation.request import ValuationRequest
from msrm.schemas.valuation.tables import display
from msrm.tables.cells.grid import listing


def _prepare(request: ValuationRequest) -> Callable[[], ValuationReply]:
    portfolio, members = request.portfolio, _members(request)
    ledger = members.ledger if members else build_ledger(portfolio, None, None, 1, "/portfolio")
    if faults := [ledger.catalogue.faults[row] for row in ledger.held.tolist() if row in ledger.catalogue.faults]:
        raise all_of(faults)

    def run() -> ValuationReply:
        listed = portfolio.instruments or []
        catalogue = build_catalogue(listed, np.arange(len(listed)), ledger.market, "/portfolio")
        values = ledger.quantities @ ledger.catalogue.table.value
        losses = members.model.data.T.tolist() if members and isinstance(members.model, Scenarios) else None
        return ValuationReply(
            instruments=_instruments(catalogue),
            members=[
                MemberValue(name=name, value=values[row], losses=losses and losses[row])
                for row, name in enumerate(ledger.members)
            ],
            warnings=caveats([*(members.notes if members else ()), *_not_valued(catalogue)]),
        )

    return run


def _members(request: ValuationRequest) -> Members | None:
    if (spec := request.model) is None:
        return None
    if isinstance(spec, HistoryModel) and spec.family != "empirical":
        raise refusal("/model/family", "unsupported_option", "A fit has no rows to value. Leave the family out.")
    # Every row is valued, even one of no weight.
    members = build_members(request.portfolio, spec.model_copy(update={"weights": None}))
    rows = members.factors.model
    assert isinstance(rows, Scenarios)
    if len(rows.data) * len(members.names) > MAX_VALUATION_CELLS:
        message = (
            f"The reply would hold {len(rows.data):,} losses for each of {len(members.names)} members, and the limit "
            f"is {MAX_VALUATION_CELLS:,} in all. Send fewer rows at a time."
        )
        raise refusal("/model/data", "too_large", message)
    return members


def _instruments(catalogue: Catalogue) -> list[InstrumentValue]:
    table = catalogue.table
    rows = zip(catalogue.names, table.value.tolist(), table.quote[:, VOLATILITY].tolist(), table.kind, strict=True)
    return [
        InstrumentValue(name=name, value=None, volatility=None)
        if row in catalogue.faults
        else InstrumentValue(name=name, value=value, volatility=volatility if kind == OPTION else None)
        for row, (name, value, volatility, kind) in enumerate(rows)
    ]


def _not_valued(catalogue: Catalogue) -> list[Note]:
    if not (rows := sorted(catalogue.faults)):
        return []
    names, first = listing(catalogue.specs[row].name for row in rows), catalogue.faults[rows[0]]
    return [Note("not_valued", f"These instruments, which nobody holds, have no value: {names}. {first.message}")]


OPERATION: Operation[ValuationRequest, ValuationReply] = Operation(
    kind="valuation",
    path="/v1/valuations",
    summary="What each instrument and each member's holdings are worth, and what they lose on each scenario",
    request=ValuationRequest,
    reply=ValuationReply,
    prepare=_prepare,
    display=display,
    examples=packaged_examples({"Every kind of instrument": "valuation"}),
)
