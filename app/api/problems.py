"""Every refusal, as application/problem+json."""

from collections.abc import Mapping

from starlette.responses import Response

from app.errors import ProblemError
from app.schemas.problem import Problem

MEDIA_TYPE = "application/problem+json"
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}


def problem_response(error: ProblemError, headers: Mapping[str, str] | None = None) -> Response:
    headers = {**_HEADERS.get(error.status, {}), **(headers or {})}
    return Response(Problem.of(error).model_dump_json(), error.status, headers, MEDIA_TYPE)
