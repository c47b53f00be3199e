"""Serving below a path prefix, whether or not a proxy takes it off, and whether a setting or the server names it."""

from urllib.parse import quote

from starlette.responses import RedirectResponse
from starlette.types import ASGIApp, Receive, Scope, Send

_PREFIX = "msrm.prefix"


def prefix_of(scope: Scope) -> str:
    """What goes before a route's path in a URL for the client."""
    return quote(scope[_PREFIX])


class Prefix:
    """The outermost layer. Those within see HTTP requests alone, under the paths of the routes themselves."""

    def __init__(self, app: ASGIApp, root_path: str, router: ASGIApp) -> None:
        self._app, self._root_path, self._router = app, root_path, router

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._router(scope, receive, send)
        # `uvicorn --root-path` and an application that mounts this one both leave their prefix in the path.
        mounted, path = scope.get("root_path", "").rstrip("/"), scope["path"]
        prefix = self._root_path or mounted
        for known in {mounted: None, prefix: None}:
            if f"{path}/".startswith(f"{known}/"):
                path = path.removeprefix(known)
        scope = {**scope, "path": path, "root_path": "", _PREFIX: prefix}
        # The page's own links are relative, and need the slash.
        await (self._app if path else RedirectResponse(f"{quote(prefix)}/"))(scope, receive, send)
