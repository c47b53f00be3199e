"""The request of `msrm explain`, from two saved ones."""

import argparse
from typing import Any

from msrm.cli.request import read_request
from msrm.cli.session import Session
from msrm.errors import Fault, ProblemError, refusal

_NOUNS = {"allocation": "an allocation", "default_fund": "a default fund"}


def build_explanation(arguments: argparse.Namespace, session: Session) -> dict[str, Any]:
    request = _read(arguments.file, session)
    if arguments.today:
        after = _read(arguments.today, session)
        kind, later = _kind(request, arguments.file), _kind(after, arguments.today)
        if kind != later:
            message = (
                f"{arguments.file} is {_NOUNS[kind]}, and {arguments.today} {_NOUNS[later]}. Give two of one kind."
            )
            raise refusal("", "conflicting_fields", message)
        request = {"kind": kind, "before": request, "after": after}
    elif not request.keys() & {"before", "after"}:
        arguments.parser.error("give two requests, YESTERDAY and TODAY. --save-request writes one")
    return request | ({"member": arguments.member} if arguments.member is not None else {})


def _read(name: str, session: Session) -> dict[str, Any]:
    try:
        return read_request(name, session)
    except ProblemError as problem:
        faults = (each if name in each.message else Fault(name, each.code, each.message) for each in problem.faults)
        raise ProblemError(faults, problem.status) from None


def _kind(request: dict[str, Any], name: str) -> str:
    if "model" in request and request.keys() & {"size", "margin"}:
        return "default_fund"
    if request.keys() >= {"model", "loss"}:
        return "allocation"
    found = "a reply" if "warnings" in request else "the request of neither an allocation nor a default fund"
    message = f"{name} is {found}. Give what --save-request wrote, after `msrm allocate` or `msrm default-fund`."
    raise refusal("", "wrong_type", message)


def in_its_files(problem: ProblemError, arguments: argparse.Namespace) -> ProblemError:
    """Point at the file that a side came from."""
    origins = {"before": arguments.file, "after": arguments.today} if arguments.today else {}
    origins |= {} if arguments.member is None else {"member": "--member"}
    faults = []
    for fault in problem.faults:
        field, _, below = fault.pointer.removeprefix("/").partition("/")
        where = origins[field] + (f": /{below}" if below else "") if field in origins else fault.pointer
        faults.append(Fault(where, fault.code, fault.message))
    return ProblemError(faults, problem.status)
