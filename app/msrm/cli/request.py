"""A command's request, from its JSON file, its data files and its flags."""

import argparse
from functools import reduce
from typing import Any

from msrm.cli.book_files import read_files
from msrm.cli.fund_files import add_fund_files
from msrm.cli.history_flags import as_history, wants_history
from msrm.cli.origins import ALLOCATION_PARTS, FILE_FLAGS, flag_names
from msrm.cli.session import Session
from msrm.errors import Fault, ProblemError, refusal
from msrm.schemas.allocation.reply import AllocationReply
from msrm.schemas.portfolio.request import Portfolio
from msrm.schemas.wire.parsing import load

_DEFAULT_LEVEL = 0.975
_DEFAULT_MARGIN_LEVEL = _DEFAULT_BACKTEST_LEVEL = 0.99
_DEFAULT_LOSS = {"type": "qpc", "alpha": 1}


def build_request(arguments: argparse.Namespace, session: Session) -> dict[str, Any]:
    if not (arguments.file or arguments.prices or arguments.scenarios):
        files = "" if arguments.kind == "loss_probability" else ", or --prices or --scenarios"
        arguments.parser.error(f"give a JSON request as FILE{files}. `msrm examples DIR` has some to start from")
    if arguments.kind == "valuation" and not (arguments.file or arguments.holdings or arguments.positions):
        arguments.parser.error("give --holdings, the book to value")
    if arguments.covariance and not (arguments.fit or wants_history(arguments)):
        arguments.parser.error("--covariance goes with --fit gaussian")
    request = read_request(arguments.file, session) if arguments.file else _skeleton(arguments.kind)
    if arguments.currency and not (arguments.holdings or arguments.what_if):
        arguments.parser.error(
            "--currency converts --holdings. Positions are money, and must be in one currency already"
        )
    stress = None
    if any(vars(arguments)[flag] for flag in FILE_FLAGS) or arguments.fit or wants_history(arguments):
        holder = _object(request, "book") if arguments.kind == "tail_risk" else request
        stress = _add_files(holder, arguments, session)
    flags = {pointer: value for pointer, value in vars(arguments).items() if pointer.startswith("/")}
    if arguments.kind == "default_fund":
        _add_fund(request, flags, arguments, session)
        if stress:
            request["size"].pop("level", None)
            request["size"]["stress"] = stress
    if arguments.kind == "allocation":
        _prepare_allocation(request, flags, arguments)
    if arguments.kind == "backtest":
        own = {pointer: flags.pop(pointer) for pointer in list(flags) if pointer.startswith(ALLOCATION_PARTS)}
        if own or arguments.allocate or arguments.compare:
            allocation = _object(request, "allocation")
            allocation.setdefault("loss", dict(_DEFAULT_LOSS))
            _replace_total(allocation, own, arguments)
            _set_flags(allocation, own | ({"/compare": True} if arguments.compare else {}))
    _set_flags(request, flags)
    return request


def _set_flags(request: dict[str, Any], flags: dict[str, Any]) -> None:
    if "/loss/type" in flags and _object(request, "loss").get("type") != flags["/loss/type"]:
        # Another loss has other fields, or gives the same ones another meaning.
        request["loss"] = {name: value for name, value in request["loss"].items() if name == "scale"}
        request["loss"] |= {"alpha": 1} if flags["/loss/type"] == "qpc" else {}
    for pointer, value in flags.items():
        *parents, name = pointer.split("/")[1:]
        reduce(_object, parents, request)[name] = value


def _prepare_allocation(request: dict[str, Any], flags: dict[str, Any], arguments: argparse.Namespace) -> None:
    if not arguments.json and arguments.csv != "-":
        request.setdefault("adequacy", True)
    _replace_total(request, flags, arguments)


def _replace_total(request: dict[str, Any], flags: dict[str, Any], arguments: argparse.Namespace) -> None:
    """A flag replaces the file's way of setting the total, and does not clash with it."""
    if any(pointer.startswith("/measure/total") for pointer in flags):
        measure = _object(request, "measure")
        request["measure"] = {name: measure[name] for name in measure if name not in ("threshold", "risk_tolerance")}
        _make_room(request["measure"], "total", "/measure/total", flags, arguments)
    elif {"/measure/threshold", "/measure/risk_tolerance"} & set(flags):
        _object(request, "measure").pop("total", None)


def _add_fund(request: dict[str, Any], flags: dict[str, Any], arguments: argparse.Namespace, session: Session) -> None:
    request.setdefault("loss", dict(_DEFAULT_LOSS))
    if arguments.stress and not isinstance(request.get("size"), dict):
        request["size"] = {}
    for name in ("margin", "size"):
        _make_room(request, name, f"/{name}", flags, arguments)
    if "/size/level" in flags:
        _object(request, "size").pop("stress", None)
    if not (arguments.stress or {"/size", "/size/level"} & set(flags) or request.get("size") is not None):
        arguments.parser.error("give --stress FILE values=gains, --level 0.999 or --size AMOUNT")
    add_fund_files(request, arguments, session)


def _make_room(
    holder: dict[str, Any], name: str, pointer: str, flags: dict[str, Any], arguments: argparse.Namespace
) -> None:
    """For a field that is an amount or a rule. A flag of the rule replaces a file's amount."""
    if of_the_rule := [flag for flag in flags if flag.startswith(f"{pointer}/")]:
        if pointer in flags:
            names = flag_names(arguments)
            arguments.parser.error(f"{names[of_the_rule[0]]} is part of a rule, and {names[pointer]} gives an amount")
        if not isinstance(holder.get(name), dict):
            holder.pop(name, None)


def scale_hint(request: dict[str, Any], reply: object, arguments: argparse.Namespace) -> str | None:
    """For an allocation from data files that was left at a default scale far from their losses."""
    from_files = arguments.prices or arguments.scenarios
    if not (isinstance(reply, AllocationReply) and from_files and "scale" not in request["loss"]):
        return None
    if (scale := reply.diagnostics.suited_scale) is None:
        return None
    rescale = f"the default scale of 1 is far from the size of these losses. Try --scale {scale:g}."
    if reply.implied_threshold or request["loss"]["type"] != "qpc":
        return f"For this loss, {rescale}"
    return f"Try --cover 0.99, which sizes the total to that confidence and needs no scale. Without a total, {rescale}"


def read_request(name: str, session: Session) -> dict[str, Any]:
    if name.lower().endswith((".csv", ".tsv", ".xlsx", ".xls", ".xlsb", ".ods", ".parquet", ".gz", ".zip")):
        message = f"{name} is a table, and FILE is a JSON request. Give it after --positions, --prices or --scenarios."
        raise refusal("", "invalid_json", message, 400)
    document = load(session.content(name))
    if not isinstance(document, dict):
        raise refusal("", "wrong_type", f"{name} must hold one JSON object, the request.")
    return document


def _skeleton(kind: str) -> dict[str, Any]:
    if kind == "allocation":
        return {"loss": dict(_DEFAULT_LOSS)}
    if kind == "default_fund":
        return {"margin": {"level": _DEFAULT_MARGIN_LEVEL}}
    if kind == "backtest":
        return {"level": _DEFAULT_BACKTEST_LEVEL}
    return {"level": _DEFAULT_LEVEL} if kind == "tail_risk" else {}


def _object(holder: dict[str, Any], name: str) -> dict[str, Any]:
    if holder.get(name) is None:
        holder[name] = {}
    if not isinstance(found := holder[name], dict):
        raise refusal(f"/{name}", "wrong_type", "This must be a JSON object.")
    return found


def _add_files(holder: dict[str, Any], arguments: argparse.Namespace, session: Session) -> object:
    """Gives the stress scenarios, if there are any."""
    if arguments.kind == "tail_risk":
        holder.setdefault("type", "linear")
    own = holder.get("portfolio")
    joined = read_files(arguments, session, own)
    session.origins = joined.origins
    if joined.portfolio:
        # A request's own market serves holdings that come without prices, and says how many days pass.
        market = own.get("market") if isinstance(own, dict) and arguments.holdings else None
        holder["portfolio"] = _in_market(joined.portfolio, market)
        holder.pop("portfolios", None)
        if joined.portfolios and arguments.kind == "backtest":
            del holder["portfolio"]
            holder["portfolios"] = [
                {"from": e.start, "portfolio": _in_market(e.portfolio, market)} for e in joined.portfolios
            ]
    if joined.model:
        holder["model"] = joined.model
        if arguments.kind == "valuation" and not wants_history(arguments):
            holder["model"] = dict(joined.model) | {"labels": joined.model.labels or joined.dates}
    if joined.what_if:
        holder["what_if"] = joined.what_if
    if wants_history(arguments):
        if unread := [each.message for each in session.warnings if each.code == "dates_unread"]:
            raise refusal("", "not_a_date", f"A history needs its rows in order of time. {unread[0]}")
        holder["model"] = as_history(holder.get("model"), joined.dates, arguments)
    elif arguments.fit:
        fit = {"model": holder.get("model"), "family": arguments.fit, "covariance": arguments.covariance or "sample"}
        try:
            holder["model"] = session.solve("fit", fit).model
        except ProblemError as problem:
            raise ProblemError((Fault("--fit", f.code, f.message) for f in problem.faults), problem.status) from None
    return joined.stress


def _in_market(portfolio: Portfolio, market: object) -> dict[str, Any]:
    fields = {name: value for name, value in portfolio if value is not None}
    if isinstance(market, dict):
        fields["market"] = market | (portfolio.market.model_dump(exclude={"days"}) if portfolio.market else {})
    return fields
