"""Each module adds its routes to the application."""

from starlette.responses import Response


class JsonBytes(Response):
    """JSON that is already encoded."""

    media_type = "application/json"
