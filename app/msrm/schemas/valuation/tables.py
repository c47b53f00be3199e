"""What is shown of a valuation."""

from collections.abc import Iterator

from msrm.schemas.common.names import ABSENT, places
from msrm.schemas.display.facts import numbered
from msrm.schemas.display.parts import Column, Display, Fact, Figure, Table
from msrm.schemas.models.distributions import ScenariosModel
from msrm.schemas.portfolio.request import Holding
from msrm.schemas.valuation.reply import InstrumentValue, ValuationReply
from msrm.schemas.valuation.request import ValuationRequest

# A terminal lists at most so many holdings.
_TERMINAL_ROWS = 60
_TERMS = [
    "A unit's value includes its multiplier, and is in the reporting currency. A future's is 0.",
    "An option's volatility is as it was given, or as its premium implies. Linear positions have no value.",
]


def display(request: ValuationRequest, reply: ValuationReply) -> Display:
    holdings, market = request.portfolio.holdings or [], request.portfolio.market
    total = sum(each.value for each in reply.members)
    facts = [Fact("date", str(market.date))] if market and market.date else []
    if len(holdings) > _TERMINAL_ROWS:
        facts.append(Fact("holdings", f"{len(holdings):,}, which the CSV lists with their values"))
    units = [Column("Instrument", [each.name for each in reply.instruments]), *_units(list(reply.instruments))]
    body: list[Table | Fact] = [
        _holdings(holdings, reply),
        _members(reply, total),
        Table("Unit values", "What one unit of each instrument is worth", units, in_terminal=False),
        *_losses(request, reply),
        *facts,
    ]
    return Display("Valuation", body, figures=[Figure("Value of all holdings", total)], terms=_TERMS)


def _members(reply: ValuationReply, total: float) -> Table:
    members = reply.members
    columns = [
        Column("Member", [each.name for each in members], totals=["total"]),
        Column("Value", [each.value for each in members], totals=[total]),
    ]
    if losses := [each.losses for each in members if each.losses]:
        net = max(map(sum, zip(*losses, strict=True)))
        columns.append(Column("Worst loss", list(map(max, losses)), totals=[net]))
    return Table("Members", "What each member's holdings are worth", columns)


def _units(instruments: list[InstrumentValue | None]) -> list[Column]:
    return [
        Column("Unit value", [each.value if each else None for each in instruments], "exact", csv="unit_value"),
        Column("Volatility", [each.volatility if each else None for each in instruments], "exact", csv="volatility"),
    ]


def _holdings(holdings: list[Holding], reply: ValuationReply) -> Table:
    rows = places([each.instrument for each in holdings], [each.name for each in reply.instruments]).tolist()
    held = [None if row == ABSENT else reply.instruments[row] for row in rows]
    values = [
        None if unit is None or unit.value is None else each.quantity * unit.value + 0.0
        for each, unit in zip(holdings, held, strict=True)
    ]
    columns = [
        Column("Member", [each.member for each in holdings], csv="member"),
        Column("Instrument", [each.instrument for each in holdings], csv="instrument"),
        Column("Quantity", [each.quantity for each in holdings], "exact", csv="quantity"),
        *_units(held),
        Column("Value", values, csv="value"),
    ]
    return Table("Holdings", "What each holding is worth", columns, in_terminal=0 < len(holdings) <= _TERMINAL_ROWS)


def _losses(request: ValuationRequest, reply: ValuationReply) -> Iterator[Table]:
    if columns := [Column(each.name, each.losses) for each in reply.members if each.losses]:
        count, model = len(columns[0].values), request.model
        # A history's last row ends on its last date.
        labels = model and (model.labels if isinstance(model, ScenariosModel) else model.dates)
        rows = Column("Scenario", numbered(labels[-count:] if labels and len(labels) >= count else None, count))
        yield Table("Losses", "Each member's loss in each scenario", [rows, *columns], in_terminal=False)
