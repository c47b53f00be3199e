"""An error as it is sent: RFC 9457, with a pointer for each fault."""

from http import HTTPStatus
from typing import Self

from pydantic import Field

from msrm.errors import Choice, Fault, ProblemError
from msrm.schemas.common.base import Reply


class ProblemChoice(Reply):
    """One way to settle the refusal of a file."""

    label: str
    options: dict[str, str]
    """Send the file again with these query parameters, added to the earlier ones or in their place."""


class ProblemFault(Reply):
    pointer: str
    """A JSON pointer into the request as it was sent. It is empty where the whole request is meant."""
    code: str
    message: str
    choices: list[ProblemChoice] = Field(default_factory=list, exclude_if=lambda choices: not choices)
    """Present where options settle the refusal of a file. They are alternatives, for the user to pick from."""

    @classmethod
    def of(cls, fault: Fault) -> Self:
        choices = [ProblemChoice(label=each.label, options=each.options) for each in fault.choices]
        return cls(pointer=fault.pointer, code=fault.code, message=fault.message, choices=choices)

    def as_fault(self) -> Fault:
        return Fault(self.pointer, self.code, self.message, tuple(Choice(c.label, c.options) for c in self.choices))


class Problem(Reply):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[ProblemFault]

    @classmethod
    def of(cls, error: ProblemError) -> Self:
        errors = [ProblemFault.of(fault) for fault in error.faults]
        detail = str(ProblemError(error.faults[:1])) + (f" ({len(errors) - 1} more)" if len(errors) > 1 else "")
        return cls(title=HTTPStatus(error.status).phrase, status=error.status, detail=detail, errors=errors)

    def as_error(self) -> ProblemError:
        return ProblemError([fault.as_fault() for fault in self.errors], self.status)
