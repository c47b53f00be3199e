"""The errors that reach a caller, over HTTP or in process."""

from collections.abc import Iterable
from dataclasses import dataclass, field


class MsrmError(Exception):
    """The root of every error that this package raises on purpose."""


@dataclass(frozen=True)
class Choice:
    """One way to settle the refusal of a file: import it again with these options added, or replaced."""

    label: str
    options: dict[str, str] = field(hash=False)


@dataclass(frozen=True)
class Fault:
    """One thing wrong: where (a JSON pointer into the request), a stable code, and the remedy in words."""

    pointer: str
    code: str
    message: str
    choices: tuple[Choice, ...] = ()


class ProblemError(MsrmError):
    """A request that got no answer, with the HTTP status that says why."""

    def __init__(self, faults: Iterable[Fault], status: int = 422) -> None:
        self.faults = tuple(faults)
        self.status = status
        super().__init__(self.faults, status)

    def __str__(self) -> str:
        return "; ".join(f"{f.pointer}: {f.message}" if f.pointer else f.message for f in self.faults)


def refusal(pointer: str, code: str, message: str, status: int = 422) -> ProblemError:
    """A problem with a single fault."""
    return ProblemError([Fault(pointer, code, message)], status)


def below(pointer: str, error: ProblemError) -> ProblemError:
    """The same problem, seen from the document that holds its request at `pointer`."""
    return ProblemError([Fault(pointer + f.pointer, f.code, f.message) for f in error.faults], error.status)
