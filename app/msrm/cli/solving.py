"""What the commands that solve and import do when they run."""

import argparse
import gc
import os
import sys
from collections.abc import Sequence
from contextlib import closing
from itertools import combinations
from pathlib import Path
from typing import Any

from msrm.cli.terminal import Exit, complain
from msrm.errors import ProblemError
from msrm.workers import environment

# As in a server, and before NumPy loads, so that both give the same digits.
environment.prepare("warning")
# The imports make objects that stay, which the collector would otherwise walk again and again.
gc.disable()

from msrm.cli.explain_request import build_explanation, in_its_files  # noqa: E402
from msrm.cli.origins import FILE_FLAGS, file_names, in_users_terms  # noqa: E402
from msrm.cli.request import build_request, scale_hint  # noqa: E402
from msrm.cli.session import Session  # noqa: E402
from msrm.client.encoding import encoded, validated  # noqa: E402
from msrm.report.csv_file import as_csv  # noqa: E402
from msrm.report.text import as_text  # noqa: E402
from msrm.schemas.imports.tables import preview  # noqa: E402
from msrm.schemas.operations import OPERATIONS  # noqa: E402

gc.freeze()
gc.enable()


def run_solve(arguments: argparse.Namespace) -> int:
    _check_outputs(arguments)
    explains = arguments.kind == "explanation"
    with closing(Session(arguments.url)) as session:
        try:
            request = (build_explanation if explains else build_request)(arguments, session)
            reply = session.solve(arguments.kind, request)
        except ProblemError as problem:
            _warn(session)
            raise (
                in_its_files(problem, arguments) if explains else in_users_terms(problem, arguments, session)
            ) from None
    if arguments.save_request:
        Path(arguments.save_request).write_bytes(encoded(arguments.kind, request) + b"\n")
    if arguments.json:
        _print_json(reply, session)
    shown = not arguments.json or arguments.csv or arguments.xlsx
    warnings = _display(request, reply, session, arguments) if shown else ()
    _warn(session)
    for warning in warnings:
        complain(warning, "warning")
    if hint := scale_hint(request, reply, arguments):
        complain(hint, "hint")
    converged = getattr(getattr(reply, "diagnostics", None), "converged", True)
    return Exit.DONE if converged else Exit.NOT_CONVERGED


def run_import(arguments: argparse.Namespace) -> int:
    with closing(Session(arguments.url)) as session:
        reply = session.read(arguments.kind, arguments.file, arguments.options)
    if arguments.json:
        _print_json(reply, session)
    else:
        print(as_text(preview(reply)))
    _warn(session)
    return Exit.DONE


def _check_outputs(arguments: argparse.Namespace) -> None:
    """Before the work, not after it."""
    if arguments.csv == "-" and arguments.json:
        arguments.parser.error("--json and --csv - both want the standard output: give --csv a file")
    named = {"--csv": arguments.csv, "--xlsx": arguments.xlsx, "--save-request": arguments.save_request}
    outputs = {flag: name for flag, name in named.items() if name is not None and (flag, name) != ("--csv", "-")}
    for (flag, output), (other, its_output) in combinations(outputs.items(), 2):
        if os.path.realpath(output) == os.path.realpath(its_output):
            arguments.parser.error(f"{flag} and {other} name the same file: give each its own")
    for flag, output in outputs.items():
        if output == "-":
            arguments.parser.error(f"{flag} needs the name of a file")
        if not output or os.path.isdir(output) or not os.path.isdir(os.path.dirname(output) or "."):
            arguments.parser.error(f"{flag}: {output!r} is not a file in a folder that exists")
        present = [name for name in _inputs(arguments) if os.path.exists(name) and os.path.exists(output)]
        if any(os.path.samefile(name, output) for name in present):
            arguments.parser.error(f"{flag}: {output!r} is one of the inputs, and would be overwritten")


def _inputs(arguments: argparse.Namespace) -> list[str]:
    tables = [name for flag in FILE_FLAGS for name in file_names(arguments, flag)]
    return [*filter(None, (arguments.file, vars(arguments).get("today"))), *tables]


def _display(request: dict[str, Any], reply: Any, session: Session, arguments: argparse.Namespace) -> Sequence[str]:
    """Gives the warnings of the reply's parts."""
    operation = OPERATIONS[arguments.kind]
    asked = validated(arguments.kind, request)
    display = operation.display(asked, reply)
    if arguments.csv == "-":
        sys.stdout.buffer.write(as_csv(display).encode())
    elif not arguments.json:
        fitted = arguments.fit or getattr(getattr(reply, "history", None), "fit", None)
        print(as_text(display, bool(fitted)))
    if arguments.csv not in (None, "-"):
        with open(arguments.csv, "w", encoding="utf-8-sig", newline="") as file:  # Excel needs the mark for accents.
            file.write(as_csv(display))
    if arguments.xlsx:
        from msrm.report.workbook import workbook

        notes = [each.message for each in session.warnings if each not in reply.warnings]
        source = ", ".join(map(os.path.basename, _inputs(arguments)))
        Path(arguments.xlsx).write_bytes(workbook(display, asked, reply, source, notes))
    return display.warnings


def _print_json(reply: Any, session: Session) -> None:
    sys.stdout.buffer.write(reply.model_copy(update={"warnings": session.warnings}).model_dump_json().encode() + b"\n")


def _warn(session: Session) -> None:
    sys.stdout.flush()
    for warning in session.warnings:
        complain(f"{warning.message} [{warning.code}]", "warning")
