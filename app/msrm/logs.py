"""Logs as one JSON object a line. An exception's message can quote its input, so only its type and place are kept."""

import json
import logging
import math
import traceback
from contextvars import ContextVar
from datetime import UTC, datetime

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)
_logger = logging.getLogger("msrm")


def log(level: int, message: str, **fields: object) -> None:
    _logger.log(level, message, extra={"fields": fields})


def trace(error: BaseException) -> dict[str, object]:
    frames = traceback.walk_tb(error.__traceback__)
    return {
        "exception": type(error).__name__,
        "traceback": [f"{frame.f_code.co_filename}:{line} in {frame.f_code.co_name}" for frame, line in frames],
    }


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry: dict[str, object] = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            # SQLAlchemy's errors, which DBOS quotes, go on to list the statement's parameters.
            "message": record.getMessage().strip().partition("\n")[0],
        }
        if current := request_id.get():
            entry["request_id"] = current
        if record.exc_info and record.exc_info[1]:
            entry |= trace(record.exc_info[1])
        return json.dumps(entry | getattr(record, "fields", {}), default=str)


class Unrepeated(logging.Filter):
    """Lets a message through once in `seconds`, for a library that reports an outage at every poll."""

    def __init__(self, seconds: float) -> None:
        super().__init__()
        self._seconds = seconds
        self._passed: dict[str, float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        message = record.getMessage()
        if record.created - self._passed.get(message, -math.inf) < self._seconds:
            return False
        recent = {text: time for text, time in self._passed.items() if record.created - time < self._seconds}
        self._passed = recent | {message: record.created}
        return True


def configure(level: str, *, replace: bool = True) -> None:
    """Without `replace`, the records go to the handlers of the program that hosts the service."""
    _logger.setLevel(level.upper())
    if replace:
        handler = logging.StreamHandler()
        handler.setFormatter(_JsonFormatter())
        logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
        logging.captureWarnings(True)
