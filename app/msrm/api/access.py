"""Who may call: keys, and on a server without keys, anyone but another site's page in the user's browser."""

import hashlib
import hmac
import ipaddress

from starlette.datastructures import Headers
from starlette.middleware.cors import CORSMiddleware
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from msrm.api.problems import problem_response
from msrm.errors import ProblemError, refusal
from msrm.settings import Settings

_OPEN_PATHS = {"/", "/healthz", "/readyz", "/docs", "/openapi.json"}
_OPEN_FOLDERS = ("/static/", "/docs/")


def is_open(path: str) -> bool:
    return path in _OPEN_PATHS or path.startswith(_OPEN_FOLDERS)


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost" or host.endswith(".localhost")


class Access:
    """Refuses a caller before any of its body is read, and leaves its key in the scope as `auth`."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._settings = app, settings
        keys = (key.get_secret_value() for key in settings.api_keys)
        self._keys = [(hashlib.sha256(key.encode(errors="surrogateescape")).digest(), key) for key in keys]

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self._app
        if not is_open(scope["path"]):
            headers = Headers(scope=scope)
            try:
                if self._keys:
                    scope["auth"] = self._key(headers)
                else:
                    self._check_local(scope, headers)
            except ProblemError as error:
                app = problem_response(error)
        await app(scope, receive, send)

    def _key(self, headers: Headers) -> str:
        scheme, _, token = headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            raise refusal("", "unauthorized", "This route needs a key. Send `Authorization: Bearer KEY`.", 401)
        # Digests have one length, and every key is compared, so the time taken tells nothing.
        sent = hashlib.sha256(token.strip().encode("latin-1")).digest()
        if matches := [key for digest, key in self._keys if hmac.compare_digest(digest, sent)]:
            return matches[0]
        raise refusal("", "unauthorized", "This key is not one of the server's. Check it, or ask for one.", 401)

    def _check_local(self, scope: Scope, headers: Headers) -> None:
        host, origin = headers.get("host", "localhost").lower(), headers.get("origin", "").lower()
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        # Someone else's server may listen on any address. A Unix socket has no port.
        address, port = scope.get("server") or ("", None)
        on_loopback = port is None or _is_loopback(address.removeprefix("::ffff:"))
        # Another site can point its own name at 127.0.0.1, which makes its pages same-origin.
        if not self._settings.allow_anonymous and not (on_loopback and _is_loopback(name)):
            message = "A server without keys answers only as localhost. Set MSRM_API_KEYS, or MSRM_ALLOW_ANONYMOUS=1."
            raise refusal("", "forbidden_host", message, 403)
        own = origin.partition("://")[2] == host or headers.get("sec-fetch-site") == "same-origin"
        if origin and not own and not {origin, "*"} & set(self._settings.cors_origins):
            raise _foreign_origin()


class Cors(CORSMiddleware):
    def __init__(self, app: ASGIApp, origins: list[str]) -> None:
        super().__init__(
            app,
            allow_origins=origins,
            allow_methods=["GET", "HEAD", "POST", "DELETE"],
            allow_headers=["*"],
            allow_private_network=True,
            expose_headers=["Location", "Retry-After", "X-Request-ID"],
        )

    def preflight_response(self, request_headers: Headers) -> Response:
        response = super().preflight_response(request_headers)
        return response if response.status_code == 200 else problem_response(_foreign_origin())


def _foreign_origin() -> ProblemError:
    message = "Pages of this origin may not make this call. List the origin in MSRM_CORS_ORIGINS."
    return refusal("", "forbidden_origin", message, 403)
