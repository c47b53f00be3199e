"""What the commands that solve and import do when they run."""

import argparse
import gc
import os
import sys
from contextlib import closing
from pathlib import Path
from typing import Any

from msrm.cli.terminal import Exit, complain
from msrm.errors import ProblemError
from msrm.workers import environment

# As in a server, and before NumPy loads, so that both give the same digits.
environment.prepare("warning")
# The imports make objects that stay, which the collector would otherwise walk again and again.
gc.disable()

from msrm.cli import reports  # noqa: E402
from msrm.cli.history_reports import with_data_intervals  # noqa: E402
from msrm.cli.request import (  # noqa: E402
    build_request,
    in_users_terms,
    scale_hint,
)
from msrm.cli.session import Session  # noqa: E402
from msrm.cli.spreadsheet import as_csv  # noqa: E402
from msrm.client.frames import encoded  # noqa: E402
from msrm.schemas.operations import OPERATIONS  # noqa: E402
from msrm.schemas.wire.parsing import parse  # noqa: E402

gc.freeze()
gc.enable()

_FILE_FLAGS = ("positions", "prices", "scenarios", "margins", "groups", "stress")


def run_solve(arguments: argparse.Namespace) -> int:
    _check_outputs(arguments)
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
    if arguments.xlsx:
        _write_workbook(request, reply, session, arguments)
    if hint := scale_hint(request, reply, arguments):
        complain(hint, "hint")
    return Exit.DONE if reply.diagnostics.converged else Exit.NOT_CONVERGED


def run_import(arguments: argparse.Namespace) -> int:
    with closing(Session(arguments.url)) as session:
        _show(session.read(arguments.kind, arguments.file, arguments.options), {}, session, arguments)
    return Exit.DONE


def _check_outputs(arguments: argparse.Namespace) -> None:
    """Before the work, not after it."""
    if arguments.csv == "-" and arguments.json:
        arguments.parser.error("--json and --csv - both want the standard output: give --csv a file")
    if arguments.xlsx == "-":
        arguments.parser.error("--xlsx needs the name of a file")
    outputs = {f"--{flag}": name for flag in ("csv", "xlsx") if (name := vars(arguments)[flag]) not in (None, "-")}
    if len(set(map(os.path.realpath, outputs.values()))) < len(outputs):
        arguments.parser.error("--csv and --xlsx name the same file: give each its own")
    for flag, output in outputs.items():
        if not output or os.path.isdir(output) or not os.path.isdir(os.path.dirname(output) or "."):
            arguments.parser.error(f"{flag}: {output!r} is not a file in a folder that exists")
        present = [name for name in _inputs(arguments) if os.path.exists(name) and os.path.exists(output)]
        if any(os.path.samefile(name, output) for name in present):
            arguments.parser.error(f"{flag}: {output!r} is one of the inputs, and would be overwritten")


def _inputs(arguments: argparse.Namespace) -> list[str]:
    tables = [given[0] for given in map(vars(arguments).get, _FILE_FLAGS) if given]
    return [arguments.file, *tables] if arguments.file else tables


def _write_workbook(request: dict[str, Any], reply: Any, session: Session, arguments: argparse.Namespace) -> None:
    from msrm.report.workbook import workbook

    asked = parse(OPERATIONS[arguments.kind].request, encoded(arguments.kind, request))
    notes = [each.message for each in session.warnings if each not in reply.warnings]
    source = ", ".join(map(os.path.basename, _inputs(arguments)))
    Path(arguments.xlsx).write_bytes(workbook(arguments.kind, asked, reply, source, notes))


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
