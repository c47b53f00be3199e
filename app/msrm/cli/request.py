"""A command's request, from its JSON file, its data files and its flags."""

import argparse
from typing import Any

from msrm.cli.book_files import read_book
from msrm.cli.session import Session
from msrm.errors import Fault, ProblemError, refusal
from msrm.schemas.allocation.reply import AllocationReply
from msrm.schemas.wire.parsing import load

_DEFAULT_LEVEL = 0.975


def build_request(arguments: argparse.Namespace, session: Session) -> dict[str, Any]:
    if not (arguments.file or arguments.prices or arguments.scenarios):
        files = "" if arguments.kind == "loss_probability" else ", or --prices or --scenarios"
        arguments.parser.error(f"give a JSON request as FILE{files}. `msrm examples DIR` has some to start from")
    if arguments.covariance and not arguments.fit:
        arguments.parser.error("--covariance goes with --fit gaussian")
    request = _document(arguments.file, session) if arguments.file else _skeleton(arguments.kind)
    if arguments.positions or arguments.prices or arguments.scenarios or arguments.fit:
        holder = _object(request, "book") if arguments.kind == "tail_risk" else request
        _add_files(holder, arguments, session)
    flags = {pointer: value for pointer, value in vars(arguments).items() if pointer.startswith("/")}
    if "/loss/type" in flags and _object(request, "loss").get("type") != flags["/loss/type"]:
        # Another loss has other fields, or gives the same ones another meaning.
        request["loss"] = {name: value for name, value in request["loss"].items() if name == "scale"}
        request["loss"] |= {"alpha": 1} if flags["/loss/type"] == "qpc" else {}
    for pointer, value in flags.items():
        *parents, name = pointer.split("/")[1:]
        (_object(request, parents[0]) if parents else request)[name] = value
    return request


def in_users_terms(problem: ProblemError, arguments: argparse.Namespace) -> ProblemError:
    """Point at the flag or the file that a part of the request came from."""
    flags = {action.dest: action.option_strings[0] for action in arguments.parser._actions if action.dest[0] == "/"}
    origins = {pointer: flag for pointer, flag in flags.items() if pointer in arguments or not arguments.file}
    book = "/book" if arguments.kind == "tail_risk" else ""
    for part, given in (("portfolio", arguments.positions), ("model", arguments.prices or arguments.scenarios)):
        origins |= {f"{book}/{part}": given[0]} if given else {}
    faults = []
    for fault in problem.faults:
        origin = next((origins[at] for at in origins if f"{fault.pointer}/".startswith(f"{at}/")), fault.pointer)
        message = fault.message
        if data := arguments.prices or arguments.scenarios:
            message = message.replace("`model.names`", data[0])
        faults.append(Fault(origin, fault.code, message))
    return ProblemError(faults, problem.status)


def scale_hint(request: dict[str, Any], reply: object, arguments: argparse.Namespace) -> str | None:
    """For an allocation from data files that was left at a default scale far from their losses."""
    from_files = arguments.prices or arguments.scenarios
    if not (isinstance(reply, AllocationReply) and from_files and "scale" not in request["loss"]):
        return None
    if (scale := reply.diagnostics.suited_scale) is None:
        return None
    rescale = f"the default scale of 1 is far from the size of these losses: try --scale {scale:g}."
    if reply.implied_threshold or request["loss"]["type"] != "qpc":
        return f"For this loss, {rescale}"
    return f"Try --cover 0.99, which sizes the total to that confidence and needs no scale. Without it, {rescale}"


def _document(name: str, session: Session) -> dict[str, Any]:
    if name.lower().endswith((".csv", ".tsv", ".xlsx", ".xls", ".xlsb", ".ods")):
        message = f"{name} is a table, and FILE is a JSON request. Give it after --positions, --prices or --scenarios."
        raise refusal("", "invalid_json", message, 400)
    document = load(session.content(name))
    if not isinstance(document, dict):
        raise refusal("", "wrong_type", f"{name} must hold one JSON object, the request.")
    return document


def _skeleton(kind: str) -> dict[str, Any]:
    if kind == "allocation":
        return {"loss": {"type": "qpc", "alpha": 1}}
    return {"level": _DEFAULT_LEVEL} if kind == "tail_risk" else {}


def _object(holder: dict[str, Any], name: str) -> dict[str, Any]:
    if holder.get(name) is None:
        holder[name] = {}
    if not isinstance(found := holder[name], dict):
        raise refusal(f"/{name}", "wrong_type", "This must be a JSON object.")
    return found


def _add_files(holder: dict[str, Any], arguments: argparse.Namespace, session: Session) -> None:
    if arguments.kind == "tail_risk":
        holder.setdefault("type", "linear")
    data = arguments.prices or arguments.scenarios
    book, scenarios = read_book(session, arguments.positions, data, bool(arguments.prices), holder.get("portfolio"))
    if book:
        holder["portfolio"] = book.portfolio
    if scenarios:
        holder["model"] = scenarios.model
    if arguments.fit:
        fit = {"model": holder.get("model"), "family": arguments.fit, "covariance": arguments.covariance or "sample"}
        try:
            holder["model"] = session.solve("fit", fit).model
        except ProblemError as problem:
            raise ProblemError((Fault("--fit", f.code, f.message) for f in problem.faults), problem.status) from None
