"""Every refusal, as application/problem+json."""

from collections.abc import Mapping
from difflib import get_close_matches

from fastapi import FastAPI
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Match, Route

from msrm.errors import ProblemError, refusal
from msrm.schemas.wire.problem_details import Problem

MEDIA_TYPE = "application/problem+json"
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}


def problem_response(error: ProblemError, headers: Mapping[str, str] | None = None) -> Response:
    headers = {**_HEADERS.get(error.status, {}), **(headers or {})}
    return Response(Problem.of(error).model_dump_json(), error.status, headers, MEDIA_TYPE)


def handle_refusals(app: FastAPI) -> None:
    @app.exception_handler(ProblemError)
    async def refused(_: Request, error: ProblemError) -> Response:
        return problem_response(error)

    @app.exception_handler(HTTPException)
    async def unrouted(request: Request, error: HTTPException) -> Response:
        routes = [route for route in app.routes if isinstance(route, Route)]
        if error.status_code == 405:
            here = (route for route in routes if route.matches(request.scope)[0] is not Match.NONE)
            allowed = ", ".join(sorted({method for route in here for method in route.methods or ()})) or "GET, HEAD"
            message = f"This route does not take that method. Use {allowed}."
            return problem_response(refusal("", "method_not_allowed", message, 405), {"Allow": allowed})
        near = get_close_matches(request.scope["path"][:100], {route.path for route in routes}, n=1, cutoff=0.75)
        message = "There is no such route." + "".join(f" Did you mean {path}?" for path in near) + " See /docs."
        return problem_response(refusal("", "not_found", message, 404))
