"""What the commands that solve and import do when they run."""

import argparse
import os
import sys
from contextlib import closing
from typing import Any

from msrm.cli.terminal import Exit, complain
from msrm.errors import ProblemError
from msrm.workers import environment

# As in a server, and before NumPy loads, so that both give the same digits.
environment.prepare("warning")

from msrm.cli import reports  # noqa: E402
from msrm.cli.history_reports import with_data_intervals  # noqa: E402
from msrm.cli.request import (  # noqa: E402
    build_request,
    in_users_terms,
    scale_hint,
)
from msrm.cli.session import Session  # noqa: E402
from msrm.cli.spreadsheet import as_csv  # noqa: E402

_FILE_FLAGS = ("positions", "prices", "scenarios", "margins", "groups", "stress")


def run_solve(arguments: argparse.Namespace) -> int:
    _check_csv(arguments)
    with closing(Session(arguments.url)) as session:
        try:
            request = build_request(arguments, session)
            reply = session.solve(arguments.kind, request)
        except ProblemError as problem:
            _warn(session)
            raise in_users_terms(problem, arguments) from None
    if arguments.csv == "-":
        sys.stdout.buffer.write(as_csv(with_data_intervals(reply)).encode())
        _warn(session)
    else:
        _show(reply, request, session, arguments)
    if arguments.csv not in (None, "-"):
        with open(arguments.csv, "w", encoding="utf-8-sig", newline="") as file:  # Excel needs the mark for accents.
            file.write(as_csv(with_data_intervals(reply)))
    if hint := scale_hint(request, reply, arguments):
        complain(hint, "hint")
    return Exit.DONE if reply.diagnostics.converged else Exit.NOT_CONVERGED


def run_import(arguments: argparse.Namespace) -> int:
    with closing(Session(arguments.url)) as session:
        _show(session.read(arguments.kind, arguments.file, arguments.options), {}, session, arguments)
    return Exit.DONE


def _check_csv(arguments: argparse.Namespace) -> None:
    """Before the work, not after it."""
    if arguments.csv == "-" and arguments.json:
        arguments.parser.error("--json and --csv - both want the standard output: give --csv a file")
    if arguments.csv in (None, "-"):
        return
    if os.path.isdir(arguments.csv) or not os.path.isdir(os.path.dirname(arguments.csv) or "."):
        arguments.parser.error(f"--csv: {arguments.csv!r} is not a file in a folder that exists")
    inputs = [
        arguments.file,
        *(given[0] for given in map(vars(arguments).get, _FILE_FLAGS) if given),
    ]
    present = [name for name in inputs if name and os.path.exists(name) and os.path.exists(arguments.csv)]
    if any(os.path.samefile(name, arguments.csv) for name in present):
        arguments.parser.error(f"--csv: {arguments.csv!r} is one of the inputs, and would be overwritten")


def _show(reply: Any, request: dict[str, Any], session: Session, arguments: argparse.Namespace) -> None:
    if arguments.json:
        sys.stdout.buffer.write(
            reply.model_copy(update={"warnings": session.warnings}).model_dump_json().encode() + b"\n"
        )
    else:
        print("\n".join(reports.lines(with_data_intervals(reply), request)))
    sys.stdout.flush()
    _warn(session)


def _warn(session: Session) -> None:
    for warning in session.warnings:
        complain(f"{warning.message} [{warning.code}]", "warning")
