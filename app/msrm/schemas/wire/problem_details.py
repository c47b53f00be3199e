"""An error as it is sent: RFC 9457, with a pointer for each fault."""

from http import HTTPStatus
from typing import Self

from msrm.errors import Fault, ProblemError
from msrm.schemas.common.base import Reply


class ProblemFault(Reply):
    pointer: str
    """A JSON pointer into the request as it was sent. It is empty where the whole request is meant."""
    code: str
    message: str


class Problem(Reply):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[ProblemFault]

    @classmethod
    def of(cls, error: ProblemError) -> Self:
        errors = [ProblemFault(pointer=f.pointer, code=f.code, message=f.message) for f in error.faults]
        detail = str(ProblemError(error.faults[:1])) + (f" ({len(errors) - 1} more)" if len(errors) > 1 else "")
        return cls(title=HTTPStatus(error.status).phrase, status=error.status, detail=detail, errors=errors)

    def as_error(self) -> ProblemError:
        return ProblemError([Fault(e.pointer, e.code, e.message) for e in self.errors], self.status)
