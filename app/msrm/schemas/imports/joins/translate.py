"""From several imports to the parts of one request."""

from msrm.errors import ProblemError, refusal
from msrm.risk.types import Note
from msrm.schemas.common.base import caveats
from msrm.schemas.imports.joins import books, market
from msrm.schemas.imports.joins.factors import Needs, changes_of
from msrm.schemas.imports.joins.fallbacks import Fallbacks
from msrm.schemas.imports.joins.request import HoldingsPart, JoinRequest, TradesPart, about, with_sources
from msrm.schemas.imports.reply import DatedJoined, ImportedTrades, JoinReply
from msrm.schemas.portfolio.request import Portfolio
from msrm.schemas.wire.parsing import validate


def join(request: JoinRequest) -> JoinReply:
    kinds = ("positions", "holdings", "scenarios", "stress", "trades")
    request = request.model_copy(update={kind: with_sources(getattr(request, kind), kind) for kind in kinds})
    notes: list[Note] = []
    _require_one_currency(request)
    portfolio, origins, what_if = request.portfolio, list[str](), None
    if request.positions or request.holdings:
        linear = [(part.source, part.portfolio) for part in request.positions]
        held = [(books.origins_in(p, len(p.portfolio.instruments)), p.portfolio) for p in request.holdings]
        portfolio, origins = books.merged(linear, held, notes)
    elif portfolio:
        origins = [""] * len(portfolio.instruments or ())
    if request.trades:
        portfolio, origins, sets = books.with_trades(portfolio or Portfolio(), origins, request.trades, notes)
        what_if = [ImportedTrades(name=name, trades=trades) for name, trades in sets]
    dated = dict(books.snapshots(request.positions, request.holdings))
    every = [*filter(None, [portfolio]), *dated.values()]
    for each in every:
        _require_valid(each)
    specs = [spec for each in every for spec in each.instruments or ()]
    needed = [name for each in every for name in _held(each)] + market.factors_of(specs)
    needed += [trade.instrument for each in what_if or () for trade in each.trades]
    needs = Needs(list(dict.fromkeys(needed)), market.factors_of(specs, ["fx"]), notes)

    prices = needs.prices(request.scenarios)
    others = {f"/scenarios/{at}": part for at, part in enumerate(request.scenarios) if not part.prices}
    if prices and others and not specs:
        message = "These are prices beside scenarios, and only holdings need both. Give either alone."
        raise about(prices.source, "conflicting_fields", message)
    model, dates = needs.scenarios(others, 1) if others else changes_of(prices, request.scenarios)
    stress, days = needs.scenarios({f"/stress/{at}": part for at, part in enumerate(request.stress)}, None)
    if stress and days and not stress.labels:
        stress = stress.model_copy(update={"labels": days})
    if prices and portfolio:
        fallbacks, earlier = Fallbacks(request.holdings), list[Note]()
        portfolio = fallbacks.applied(market.in_market(portfolio, prices, notes), notes)
        closes = any(part.closes for part in request.holdings)
        dated = {day: market.in_market(each, prices, [], day, closes) for day, each in dated.items()}
        dated = {day: fallbacks.applied(each, earlier) for day, each in dated.items()}
        notes += [Note(note.code, f"In {len(earlier):,} snapshots, such as: {note.message}") for note in earlier[:1]]
        for part in request.holdings:
            market.note_far_prices(part, prices, notes)
    return JoinReply.model_construct(
        portfolio=portfolio,
        portfolios=[DatedJoined.model_construct(start=day, portfolio=each) for day, each in dated.items()] or None,
        model=model,
        dates=dates,
        stress=stress,
        what_if=what_if,
        origins=origins,
        warnings=caveats(notes),
    )


def _require_valid(portfolio: Portfolio) -> None:
    """Valid parts need not make a valid whole: a name may be blank once tidied, or a sum too large."""
    try:
        validate(Portfolio, dict(portfolio))
    except ProblemError as problem:
        fault = problem.faults[0]
        message = f"Once joined, the files give a portfolio that is wrong at {fault.pointer}. {fault.message}"
        raise refusal("", fault.code, message) from None


def _require_one_currency(request: JoinRequest) -> None:
    parts: list[HoldingsPart | TradesPart] = [*request.holdings, *request.trades]
    stated = {part.currency: part.source for part in parts if part.currency}
    if len(stated) > 1:
        found = " and ".join(f"{source} is in {code}" for code, source in stated.items())
        message = f"{found}. Say in which to report, by the command's --currency or each import's currency."
        raise refusal("", "mixed_currencies", message)


def _held(portfolio: Portfolio) -> list[str]:
    rows = [] if portfolio.positions is None else portfolio.positions
    return [name for name, *column in zip(portfolio.factors or (), *rows, strict=False) if any(column)]
