"""Every setting of a server or a worker. Each is also the variable `MSRM_<NAME>`."""

import math
import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from msrm.resources import MEBIBYTE, usable_cores, usable_memory

# Beyond this a deadline overflows the timers that enforce it; it is thirty years.
_LONGEST_SECONDS = 1e9
# The idle service, and the copies that it holds of one body of the largest default size.
_SERVICE_BYTES = 768 * MEBIBYTE

_SERVER = re.compile(r"([^@]*@)?(\[[^/]+\]|[^/:@]*)(:\d+)?/[^?@]+(\?.*)?")

Seconds = Annotated[float, Field(gt=0, le=_LONGEST_SECONDS)]


def _solver_memory() -> int | None:
    memory = usable_memory()
    return memory and max(memory - _SERVICE_BYTES, memory // 4)


def _split(value: object) -> object:
    if not isinstance(value, str):
        return value
    items = [item.strip() for item in value.split(",") if item.strip()]
    if not items:
        raise ValueError("it is set but lists nothing; give a comma-separated list, or unset it")
    return items


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="MSRM_", env_ignore_empty=True, frozen=True, use_attribute_docstrings=True, hide_input_in_errors=True
    )

    host: str = "127.0.0.1"
    """The address to listen on."""
    port: int = Field(8000, ge=0, le=65535)
    """The port to listen on; 0 takes a free one."""
    root_path: str = ""
    """The path prefix under which a proxy offers the service, such as /risk."""
    workers: int = Field(default_factory=usable_cores, ge=1, le=1024)
    """How many requests are solved at once. The default is the number of cores."""
    job_workers: int | None = Field(None, ge=0, le=1024)
    """How many jobs are solved at once, at a lower priority. The default is `workers`; 0 leaves jobs to others."""
    timeout: Seconds = 120
    """The seconds that a request may wait for a worker, and then the seconds that it may take to solve."""
    job_timeout: Seconds = 6 * 3600
    """The seconds that a job, or an item of a batch, may take to solve."""
    solver_memory_bytes: int | None = Field(default_factory=_solver_memory, ge=16 * MEBIBYTE)
    """The memory that one solve may use. The default is what the machine or container leaves beside the service."""
    queue_size: int = Field(64, ge=0)
    """How many requests may wait for a worker. The next one gets 503."""
    max_body_bytes: int = Field(128 * MEBIBYTE, ge=1, le=512 * MEBIBYTE)
    """The largest request body. All the bodies in memory together may take four times this."""
    max_waiting_jobs: int = Field(100_000, ge=1)
    """How many jobs and batch items may be unfinished. The next job gets 503."""
    max_result_bytes: int = Field(256 * MEBIBYTE, ge=1)
    """What the results of one job may take together. A solve whose result does not fit fails."""
    key_share: float = Field(0.5, gt=0, le=1)
    """With several keys, the share that one may take of the room that the others leave, in each queue."""
    database_url: SecretStr = SecretStr("sqlite:///msrm.sqlite")
    """Where jobs are kept: sqlite:///PATH or postgresql://USER:PASSWORD@HOST/DATABASE."""
    job_retention: Seconds = 7 * 24 * 3600
    """The seconds for which a finished job is kept."""
    worker_lease: Seconds = 10
    """The seconds of silence after which a process counts as dead, and its jobs go to others."""
    drain_timeout: Seconds = 20
    """The seconds that running work gets to finish after SIGTERM."""
    health_file: Path | None = None
    """A file that is touched every second while jobs can be stored, for the health check of a worker."""
    api_keys: Annotated[list[SecretStr], NoDecode, BeforeValidator(_split)] = []
    """Comma-separated keys. With any, a request needs `Authorization: Bearer KEY`."""
    allow_anonymous: bool = False
    """Serve beyond loopback, or under any host name, with no keys."""
    cors_origins: Annotated[list[str], NoDecode, BeforeValidator(_split)] = []
    """Comma-separated origins whose pages may call the service, such as https://risk.example.com."""
    log_level: Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(str.lower)] = "info"
    """debug, info, warning or error."""

    @field_validator("database_url")
    @classmethod
    def _known_database(cls, url: SecretStr) -> SecretStr:
        scheme, _, rest = url.get_secret_value().partition("://")
        on_disk = scheme == "sqlite" and rest.startswith("/") and rest not in ("/", "/:memory:")
        on_server = scheme.partition("+")[0] in ("postgres", "postgresql") and _SERVER.fullmatch(rest)
        if not (on_disk or on_server):
            raise ValueError(
                "give sqlite:///PATH or postgresql://USER:PASSWORD@HOST/DATABASE, with %40 for @ in PASSWORD"
            )
        return url

    @field_validator("root_path")
    @classmethod
    def _plain_path(cls, path: str) -> str:
        path = path.rstrip("/")
        if not re.fullmatch(r"(/[\w~-][\w.~-]*)*", path):
            raise ValueError("give a path such as /risk or /services/risk, of letters, digits and - . _ ~")
        if path in ("/v1", "/docs", "/static"):
            raise ValueError(f"the service's own routes begin with {path}; choose another prefix")
        return path

    @field_validator("cors_origins")
    @classmethod
    def _bare_origins(cls, origins: list[str]) -> list[str]:
        if any(origin != "*" and "://" not in origin for origin in origins):
            raise ValueError("an origin has a scheme, as in https://risk.example.com")
        return [origin.rstrip("/").lower() for origin in origins]

    @property
    def job_slots(self) -> int:
        return self.workers if self.job_workers is None else self.job_workers

    def room_for_key(self, limit: int, taken_by_others: int) -> int:
        """How much of `limit` one key may hold. A share of what is left, so that several cannot fill it either."""
        share = self.key_share if len(set(self.api_keys)) > 1 else 1
        return math.ceil(share * (limit - taken_by_others))
