"""The web page, the API reference and its specification, which load nothing from anywhere else."""

from importlib.resources import files
from pathlib import Path

from fastapi import FastAPI, Request, Response
from starlette.responses import JSONResponse
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

from msrm.api.prefix import prefix_of

_API = Path(__file__).parent.parent
_POLICY = "default-src 'self'; img-src 'self' data: blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"


class _Folder(StaticFiles):
    def __init__(self, *folders: Path, policy: str) -> None:
        super().__init__()
        self.all_directories = list(folders)
        self._headers = {
            "Content-Security-Policy": policy,
            "Cache-Control": "no-cache",
            "Referrer-Policy": "same-origin",
        }

    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers.update(self._headers)
        return response


def add_to(app: FastAPI) -> None:
    swagger = Path(str(files("fastapi_offline") / "static"))
    app.mount("/static/examples", _Folder(_API.parent / "examples", policy=_POLICY))
    _add_site(app, "/", "/static", _Folder(_API / "page", policy=_POLICY))
    # Swagger UI writes style attributes.
    reference = _Folder(_API / "reference", swagger, policy=f"{_POLICY}; style-src 'self' 'unsafe-inline'")
    _add_site(app, "/docs", "/docs", reference)

    @app.api_route("/openapi.json", methods=["GET", "HEAD"], include_in_schema=False)
    async def specification(request: Request) -> Response:
        prefix = prefix_of(request.scope)
        return JSONResponse(app.openapi() | ({"servers": [{"url": prefix}]} if prefix else {}))


def _add_site(app: FastAPI, path: str, prefix: str, folder: _Folder) -> None:
    @app.api_route(path, methods=["GET", "HEAD"], include_in_schema=False)
    async def index(request: Request) -> Response:
        return await folder.get_response("index.html", request.scope)

    app.mount(prefix, folder)
