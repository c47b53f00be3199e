"""Replies as tables for people."""

from collections.abc import Iterator
from functools import singledispatch
from typing import Any

import numpy as np

from msrm.cli.figures import chance, figures, inline, table, with_errors
from msrm.cli.history_reports import backtest_lines, history_lines
from msrm.risk.types import Floats
from msrm.schemas.allocation.reply import AllocationReply
from msrm.schemas.backtest.reply import BacktestReply
from msrm.schemas.common.base import Estimate, Reply, finite
from msrm.schemas.default_fund.reply import DefaultFundReply
from msrm.schemas.fit.reply import FitReply, FittedModel, FittedNig, FittedStudentT, FittedVarianceGamma
from msrm.schemas.imports.reply import ImportedColumn, MatrixReply, PositionsReply, ScenariosReply
from msrm.schemas.loss_probability.reply import LossProbabilityReply
from msrm.schemas.tail_risk.reply import TailRiskReply
from msrm.tables.formats.grid import listing

# Rows and columns of an imported table that are shown.
_PREVIEW = 6

Request = dict[str, Any]


@singledispatch
def lines(reply: Reply, request: Request) -> Iterator[str]:
    raise NotImplementedError


@lines.register
def _allocation(reply: AllocationReply, request: Request) -> Iterator[str]:
    members, about = reply.allocations, reply.diagnostics
    columns = {
        "member": [*(member.name for member in members), "total"],
        **with_errors("allocation", [*members, reply.total]),
    }
    columns["share"] = [*(_percent(member.share) for member in members), ""]
    if cover := reply.adequacy:
        columns["exceeded"] = [*(chance(member.breach_probability) for member in cover.members), chance(cover.net)]
        columns["mean excess"] = [*figures([member.expected_excess.value for member in cover.members], 3), ""]
    if any(member.at_bound for member in members):
        columns["bound"] = [*(member.at_bound or "" for member in members), ""]
    if slopes := reply.sensitivities:
        for title, slope in (("d/d threshold", slopes.threshold), ("d/d tolerance", slopes.risk_tolerance)):
            columns[title] = figures([*slope.allocations, slope.total], 4)
        columns["d total/d size"] = [*figures([slopes.size.get(member.name) for member in members], 4), ""]
    yield from table(columns, totals=1)
    yield ""
    if isinstance(rule := (request.get("measure") or {}).get("total"), dict):
        of = (
            f"{rule.get('count', 2)} largest losses" if rule.get("of") == "largest" else f"{rule.get('of', 'net')} loss"
        )
        yield f"total      {_statistic(rule)} of the {of}"
    if cover:
        yield f"exceeded   by the net loss {chance(cover.net)} of the time, and by the gross loss {chance(cover.gross)}"
        yield f"           some member exceeds its own capital {chance(cover.any_member)} of the time"
    yield _loss(request, scaled=reply.implied_threshold is None)
    yield f"lambda     {inline(reply.multiplier)}"
    scaled = about.scaled_condition_number
    yield f"condition  {_short(about.condition_number)}" + (f", or {_short(scaled)} free of units" if scaled else "")
    if check := about.cross_check:
        yield f"check      {check.method} {'agrees' if check.agrees else 'DISAGREES'}, with a gap of {check.gap:.1e}"
    yield from _method(reply, request)


@lines.register
def _default_fund(reply: DefaultFundReply, request: Request) -> Iterator[str]:
    members, size = reply.members, request["size"]
    collected = reply.size if request.get("round_to") is None else Estimate.around(reply.collected, 0)
    margins = [member.margin.value for member in members]
    columns = {
        "member": [*(member.name for member in members), "total"],
        "margin": figures([*margins, sum(margins)]),
        **with_errors("contribution", [*(member.contribution for member in members), collected]),
        "share": [*(_percent(member.share) for member in members), ""],
    }
    for title, rule in (("by margin", "by_margin"), ("by stress loss", "by_stress_loss")):
        if (amounts := [getattr(member, rule) for member in members])[0] is not None:
            columns[title] = figures([*amounts, reply.size.value])
    if any(member.at_floor for member in members):
        columns["bound"] = [*("floor" if member.at_floor else "" for member in members), ""]
    yield from table(columns, totals=1)
    yield ""
    (amount,), (reach,) = with_errors("size", [reply.size]).values()
    yield f"size       {amount} +/- {reach}"
    if isinstance(size, dict):
        basis = "the worst stress scenario" if size.get("stress") else _statistic(size)
        yield f"rule       Cover {size.get('cover', 2)} at {basis}, plus {100 * size.get('buffer', 0):g}%"
    if driver := reply.driver:
        yield f"driver     stress scenario {driver.scenario + 1}, counting from 1: {listing(driver.groups)}"
    if isinstance(request["margin"], dict):
        yield f"margin     {_statistic(request['margin'])} of each member's own loss"
    yield _loss(request, scaled=False)
    yield from _method(reply, request)


def _statistic(rule: Request) -> str:
    return f"the {100 * rule['level']:g}% {'CVaR' if rule.get('statistic') == 'cvar' else 'VaR'}"


def _loss(request: Request, scaled: bool) -> str:
    """With `scaled`, the default scale is shown too."""
    loss = ({"scale": 1} if scaled else {}) | request["loss"]
    settings = ", ".join(f"{name} {_short(loss[name], 10)}" for name in sorted(loss) if name != "type")
    return f"loss       {loss['type']}, {settings}"


@lines.register
def _tail_risk(reply: TailRiskReply, request: Request) -> Iterator[str]:
    level = f"{100 * reply.diagnostics.level:g}%"
    names = [*(each.name for each in reply.contributions), f"CVaR {level}", f"VaR {level}"]
    estimates = with_errors("contribution", [*reply.contributions, reply.cvar, reply.var])
    yield from table({"position": names, **estimates}, totals=2)
    slopes: dict[str, Estimate] = {}
    for kind, found in reply.sensitivities:
        slopes |= {kind: found} if isinstance(found, Estimate) else {f"{kind} {n}": e for n, e in (found or {}).items()}
    if slopes:
        yield ""
        yield from table({"CVaR by": list(slopes), **with_errors("sensitivity", list(slopes.values()))})
    yield ""
    yield from _method(reply, request)


@lines.register
def _loss_probability(reply: LossProbabilityReply, request: Request) -> Iterator[str]:
    yield f"P(loss > {request['threshold']:,.10g}) = {inline(reply.probability)}"
    yield ""
    if levels := reply.diagnostics.levels:
        counts = {"level": "level", "inner samples": "inner_samples", "outer samples": "outer_samples"}
        columns = {title: [f"{getattr(level, name):,}" for level in levels] for title, name in counts.items()}
        columns |= {name: [f"{getattr(level, name):.2e}" for level in levels] for name in ("mean", "variance")}
        yield from table(columns)
        yield ""
    yield from _method(reply, request)


@lines.register
def _backtest(reply: BacktestReply, request: Request) -> Iterator[str]:
    return backtest_lines(reply)


@lines.register
def _fit(reply: FitReply, request: Request) -> Iterator[str]:
    model, about = reply.model, reply.diagnostics
    mean, variance = _moments(model)
    names = _names(model.names, len(mean))
    yield from table(
        {"factor": names, "mean": figures(mean.tolist(), 4), "sd": figures(list(map(finite, variance**0.5)), 4)}
    )
    yield ""
    extras = (("shape", about.shape), ("shrinkage", about.shrinkage))
    yield f"model      {model.type}" + "".join(f", {name} {value:.3g}" for name, value in extras if value is not None)
    yield from history_lines(reply.history) if reply.history else ()
    yield f"data       {about.scenarios:,.0f} scenarios of rank {about.rank}"
    likelihood, aic = figures([about.log_likelihood, about.aic])
    yield f"quality    log-likelihood {likelihood}, AIC {aic}" + ("" if about.converged else ", NOT CONVERGED")
    yield "--json prints the model, ready to paste into a request."


def _moments(model: FittedModel) -> tuple[Floats, Floats]:
    """The means and the variances."""
    match model:
        case FittedNig():
            # A fit's mixing variable has the mean 1 and the variance 1 / delta^2.
            drift = np.array(model.gamma) @ model.beta
            return model.mu + drift, np.diag(model.gamma) + np.square(drift / model.delta)
        case FittedVarianceGamma():
            return np.add(model.location, model.drift), np.diag(model.covariance) + model.kappa * np.square(model.drift)
        case FittedStudentT():
            spread = np.diag(model.dispersion)
            variance = spread * model.dof / (model.dof - 2) if model.dof > 2 else np.where(spread > 0, np.inf, 0)
            return np.array(model.location), variance
    return np.array(model.mean), np.diag(model.covariance)


@lines.register
def _positions(reply: PositionsReply, request: Request) -> Iterator[str]:
    book = reply.portfolio
    yield from _roles(reply.columns)
    yield from _preview("members", book.names, book.factors, book.positions)


@lines.register
def _matrix(reply: MatrixReply, request: Request) -> Iterator[str]:
    return _preview("factors", reply.names, reply.names, reply.matrix)


@lines.register
def _scenarios(reply: ScenariosReply, request: Request) -> Iterator[str]:
    yield from _roles(reply.columns)
    yield from _preview(f"scenarios of {reply.model.values}", reply.dates, reply.model.names, reply.model.data)


def _roles(columns: list[ImportedColumn]) -> Iterator[str]:
    headings: dict[str, list[str]] = {}
    for column in columns:
        headings.setdefault(column.role if column.used else "not used", []).append(column.heading or column.place)
    yield from (f"{role:10} {listing(names, _PREVIEW)}" for role, names in headings.items())
    yield ""


def _preview(what: str, down: list[str] | None, across: list[str] | None, rows: list[list[float]]) -> Iterator[str]:
    shown = rows[:_PREVIEW]
    columns = {"": _names(down, len(shown))[:_PREVIEW]}
    for at, name in enumerate(_names(across, len(rows[0]))[:_PREVIEW]):
        columns[name] = [f"{row[at]:,.{4 if abs(row[at]) < 1 else 10}g}" for row in shown]
    yield from table(columns)
    yield ""
    yield f"{len(rows):,} {what} by {len(rows[0]):,} factors. --json prints them all, ready to paste into a request."


def _names(names: list[str] | None, count: int) -> list[str]:
    return names or [str(number + 1) for number in range(count)]


def _method(reply: Any, request: Request) -> Iterator[str]:
    about, history = reply.diagnostics, getattr(reply, "history", None)
    confidence = (request.get("solver") or {}).get("confidence", 0.95)
    source = "having only these scenarios" if about.interval == "sampling" else "the computation, given the model"
    if history:
        yield from history_lines(history)
    if history and history.resampling:
        source = f"having only this history, from {history.resampling.resamples:,} resamples"
    elif (history and history.fit) or isinstance(request.get("book", request).get("model"), FittedModel):
        source += ". --resamples 200 adds that of the fit"
    yield f"method     {about.method}, {'converged' if about.converged else 'NOT CONVERGED'}, {about.seconds:.2g} s"
    yield f"+/-        the {100 * confidence:g}% bound on the error of {source}"


def _percent(share: float | None) -> str:
    return "" if share is None else f"{share:.1%}"


def _short(value: object, digits: int = 3) -> str:
    return "by member" if isinstance(value, list) else "none" if value is None else f"{value:.{digits}g}"
