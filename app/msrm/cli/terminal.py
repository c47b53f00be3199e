"""Messages and exit statuses. A user's text is shown, never obeyed: it may hold a terminal's escape codes."""

import sys
from enum import IntEnum

from msrm.errors import ProblemError


class Exit(IntEnum):
    DONE = 0
    FAILED = 1
    REFUSED = 2
    NOT_CONVERGED = 3
    INTERRUPTED = 130
    BROKEN_PIPE = 141


def printable(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\xa0" else c.encode("unicode_escape").decode() for c in text)


def complain(message: str, label: str = "error") -> None:
    print(f"msrm: {label}: {printable(message)}", file=sys.stderr)


def explain(problem: ProblemError) -> None:
    for fault in problem.faults:
        complain(f"{fault.pointer}: {fault.message}" if fault.pointer else fault.message)
    if problem.status == 401:
        complain("Put the key in the variable MSRM_API_KEY.", "hint")
