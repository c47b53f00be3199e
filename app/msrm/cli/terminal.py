"""Messages and exit statuses."""

import sys
from enum import IntEnum

from msrm.errors import ProblemError
from msrm.report.escapes import printable


class Exit(IntEnum):
    DONE = 0
    FAILED = 1
    REFUSED = 2
    NOT_CONVERGED = 3
    INTERRUPTED = 130
    BROKEN_PIPE = 141


def complain(message: str, label: str = "error") -> None:
    print(f"msrm: {label}: {printable(message)}", file=sys.stderr)


def explain(problem: ProblemError) -> None:
    for fault in problem.faults:
        complain(f"{fault.pointer}: {fault.message}" if fault.pointer else fault.message)
    if problem.status == 401:
        complain("Put the key in the variable MSRM_API_KEY.", "hint")
