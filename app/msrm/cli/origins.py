"""Where each part of a command's request came from, so that a refusal points at a flag, a file or its row."""

import argparse
from collections.abc import Iterator

from msrm.cli.history_flags import history_origins
from msrm.cli.session import Session
from msrm.errors import Fault, ProblemError

FILE_FLAGS = ("positions", "holdings", "what_if", "prices", "scenarios", "stress", "margins", "groups")
# The parts of an allocation, which a backtest keeps below `allocation`.
ALLOCATION_PARTS = ("/loss/", "/measure/", "/solver/")
_ROWS_SHOWN = 20


def flag_names(arguments: argparse.Namespace) -> dict[str, str]:
    return {action.dest: action.option_strings[0] for action in arguments.parser._actions if action.dest[0] == "/"}


def file_names(arguments: argparse.Namespace, flag: str) -> list[str]:
    """Of the files that follow one of the FILE_FLAGS."""
    given = vars(arguments)[flag] or []
    return given[:1] if flag in ("margins", "groups") else [name for name, *_ in given]


def in_users_terms(problem: ProblemError, arguments: argparse.Namespace, session: Session) -> ProblemError:
    """Point at the flag, the file or its row that a part of the request came from."""
    origins = {at: flag for at, flag in flag_names(arguments).items() if at in arguments or not arguments.file}
    if "/measure/total/level" in arguments:
        origins["/measure/total"] = "--cover"
    book = "/book" if arguments.kind == "tail_risk" else ""
    files = {flag: ", ".join(file_names(arguments, flag)) for flag in FILE_FLAGS}
    data, books = (
        files["scenarios"] or files["prices"],
        ", ".join(filter(None, (files["positions"], files["holdings"]))),
    )
    parts = {"/margin": files["margins"], "/groups": files["groups"], "/size/stress": files["stress"]}
    parts |= {"/what_if": files["what_if"], f"{book}/model": data, f"{book}/portfolio": books, "/portfolios": books}
    parts |= {f"{book}/portfolio/instruments/{at}": origin for at, origin in enumerate(session.origins)}
    origins |= {at: origin for at, origin in parts.items() if origin}
    origins |= history_origins(arguments, f"{book}/model")
    if arguments.kind == "backtest":
        origins |= {f"/allocation{at}": flag for at, flag in origins.items() if at.startswith(ALLOCATION_PARTS)}
    faults = []
    for fault in problem.faults:
        at = fault.pointer
        while "/" in at and at not in origins:
            at = at.rpartition("/")[0]
        message = fault.message.replace("`model.names`", data) if data else fault.message
        if arguments.holdings:
            message = _for_holdings(message, fault.code, bool(arguments.prices))
        faults.append(Fault(origins.get(at, fault.pointer), fault.code, message))
    return ProblemError(_once_each(faults) if arguments.holdings else faults, problem.status)


def _once_each(faults: list[Fault]) -> Iterator[Fault]:
    """Thousands of instruments may lack one factor. Their faults differ only in the name with which they start."""
    alike: dict[tuple[str, str], list[Fault]] = {}
    for fault in faults:
        file, _, row = fault.pointer.rpartition(", row ")
        alike.setdefault((file, fault.message.partition("' ")[2]) if file else (row, fault.message), []).append(fault)
    for first, *others in alike.values():
        rows = ", ".join(each.pointer.rpartition(" ")[2] for each in others[:_ROWS_SHOWN])
        more = (
            f" The same holds for {len(others):,} more, in rows {rows}{', ...' if len(others) > _ROWS_SHOWN else '.'}"
        )
        yield Fault(first.pointer, first.code, first.message + more * bool(others))


def _for_holdings(message: str, code: str, prices: bool) -> str:
    """The remedy of a request is not that of a file."""
    found = message.rpartition(". ")[0]
    if code == "missing_level" and prices:
        return f"{found}. Add its series to the prices, or set rename=OLD:NEW after either file."
    if code in ("missing_level", "missing_field") and "`market." in message:
        return f"{found}. Give --prices with dates, for the market."
    if code == "no_implied_volatility" and prices:
        return message.replace("give a `volatility` in its place", "set fallback_volatility=0.2, say, after the file")
    return message
