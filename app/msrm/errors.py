"""The errors that reach a caller, over HTTP or in process."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice

_MAX_LISTED = 20_000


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


def all_of(faults: Iterable[Fault]) -> ProblemError:
    """A problem with every one of these faults, since a real book has many. A reply stays within a few megabytes."""
    listed = list(islice(faults, _MAX_LISTED + 1))
    if len(listed) > _MAX_LISTED:
        listed[-1] = Fault("", "more_faults", f"Only the first {_MAX_LISTED:,} faults are listed.")
    return ProblemError(listed)


def below(pointer: str, error: ProblemError) -> ProblemError:
    """The same problem, seen from the document that holds its request at `pointer`."""
    return ProblemError([Fault(pointer + f.pointer, f.code, f.message) for f in error.faults], error.status)
