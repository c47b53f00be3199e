"""The margins and groups of a default fund, from their files."""

import argparse
from collections.abc import Callable
from typing import Any, TypeVar

from msrm.cli.session import Session, as_query, from_file
from msrm.errors import ProblemError, refusal
from msrm.schemas.common.base import Name, caveats
from msrm.schemas.imports.options import FileOptions
from msrm.schemas.imports.translate import file_refusals
from msrm.schemas.wire.parsing import parse_query
from msrm.tables.cells.grid import listing
from msrm.tables.cells.labels import NameIndex, group
from msrm.tables.members import read_groups, read_margins
from msrm.tables.reading import ReadOptions

Found = TypeVar("Found")


class _MemberFileOptions(FileOptions):
    member: Name | None = None
    column: Name | None = None


def add_fund_files(request: dict[str, Any], arguments: argparse.Namespace, session: Session) -> None:
    if arguments.margins:
        margins = _read(read_margins, arguments.margins, session)
        request["margin"] = _in_order(margins, request, arguments.margins[0])
    if arguments.groups:
        request["groups"] = _read(read_groups, arguments.groups, session)


def _read(
    reader: Callable[[bytes, ReadOptions, str | None, str | None], Found], given: list[str], session: Session
) -> Found:
    name, *words = given
    query, body = as_query(name, words), session.content(name)
    try:
        options = parse_query(_MemberFileOptions, query)
        with file_refusals():
            found = reader(body, reading := options._reading(), options.member, options.column)
    except ProblemError as problem:
        raise from_file(name, problem) from None
    session.keep(name, caveats(reading.notes))
    return found


def _in_order(margins: dict[str, float], request: dict[str, Any], file: str) -> list[float]:
    portfolio = dict(request.get("portfolio") or {})
    holdings = portfolio["holdings"] if isinstance(portfolio.get("holdings"), list) else []
    holders = group([str(each.get("member")) for each in holdings if isinstance(each, dict)])[0]
    own = None if portfolio.get("positions") else dict(request.get("model") or {}).get("names")
    names = portfolio.get("names") or holders or own
    if not names:
        raise refusal(file, "unknown_name", "Margins are matched to members by name, and the members have no names.")
    known, amounts = NameIndex(list(margins)), list(margins.values())
    rows = [known.find(name) for name in names]
    if missing := [name for name, row in zip(names, rows, strict=True) if row is None]:
        raise refusal(
            file, "unknown_name", f"There is no margin for {listing(missing)}. Add a row for each, with 0 for none."
        )
    return [amounts[row] for row in rows if row is not None]
