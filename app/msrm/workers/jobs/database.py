"""The stored format of jobs, and the connection to it."""

import secrets
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from msrm.errors import MsrmError

# Raise it only with a migration from every earlier format. service_tests/workers/jobs/format_1.sql must stay readable.
FORMAT = 1
_CONNECT_SECONDS = 5
# No transaction holds its locks longer than this, even one that stores the largest body.
_LOCK_SECONDS = 30
# SQLite's log would otherwise stay as large as the largest job.
_KEPT_LOG_BYTES = 16 * 2**20
# Without these, a database host that vanishes leaves its connections hanging for hours.
_KEEPALIVE = {"keepalives_idle": "10", "keepalives_interval": "5", "keepalives_count": "3", "tcp_user_timeout": "30000"}

metadata = sa.MetaData()

about = sa.Table(
    "msrm_about",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("format", sa.Integer, nullable=False),
    sa.Column("salt", sa.Text, nullable=False),
)

# Times are seconds since 1970. An id begins with its time, so ids sort by age.
jobs = sa.Table(
    "msrm_jobs",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("owner", sa.Text, nullable=False),
    sa.Column("idempotency_key", sa.Text),
    sa.Column("fingerprint", sa.Text, nullable=False),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("status", sa.Text, nullable=False, index=True),
    sa.Column("progress", sa.Text),
    sa.Column("total", sa.Integer, nullable=False),
    sa.Column("completed", sa.Integer, nullable=False, default=0),
    sa.Column("created_at", sa.Double, nullable=False),
    sa.Column("started_at", sa.Double),
    sa.Column("finished_at", sa.Double, index=True),
    sa.UniqueConstraint("owner", "idempotency_key"),
    sa.Index("ix_msrm_jobs_owner", "owner", "id"),
)

# One solve. `request` and `outcome` are JSON in UTF-8; the request is dropped once there is an outcome.
items = sa.Table(
    "msrm_items",
    metadata,
    sa.Column("job", sa.Text, primary_key=True),
    sa.Column("position", sa.Integer, primary_key=True),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("tries", sa.Integer, nullable=False, default=0),
    sa.Column("succeeded", sa.Boolean),
    sa.Column("outcome", sa.LargeBinary),
    sa.Column("request", sa.LargeBinary),
)

executors = sa.Table(
    "msrm_executors",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("beats", sa.BigInteger, nullable=False),
)


class NewerFormatError(MsrmError):
    pass


def address(text: str) -> sa.URL:
    url = sa.make_url(text)
    if url.get_backend_name() == "sqlite":
        return url.set(database=str(Path(url.database or "").expanduser().absolute()))
    query = {"connect_timeout": str(_CONNECT_SECONDS), **_KEEPALIVE, **url.query}
    return url.set(drivername="postgresql+psycopg", query=query)


def connect(url: sa.URL) -> sa.Engine:
    """Nothing is opened until the engine is used."""
    options: dict[str, Any]
    if url.get_backend_name() == "sqlite":
        # In WAL mode readers never wait for a writer.
        options = {"connect_args": {"timeout": _LOCK_SECONDS}}
        statements = ["PRAGMA journal_mode=WAL", f"PRAGMA journal_size_limit={_KEPT_LOG_BYTES}"]
    else:
        # A host that vanishes in the middle of a transaction must not keep its job locked.
        options = {"pool_pre_ping": True}
        statements = [f"SET idle_in_transaction_session_timeout = '{_LOCK_SECONDS}s'"]
    engine = sa.create_engine(url, hide_parameters=True, **options)

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, _: object) -> None:
        for statement in statements:
            connection.execute(statement).close()
        connection.commit()

    return engine


def create_file(url: sa.URL) -> None:
    """SQLite would let every user of the machine read the portfolios."""
    if url.get_backend_name() == "sqlite" and not (path := Path(url.database or "")).exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(mode=0o600)


def create_tables(engine: sa.Engine) -> bytes:
    """Return the database's salt. Of two processes that race here one may fail, and succeeds when it tries again."""
    with engine.begin() as connection:
        if connection.dialect.name == "sqlite":
            connection.exec_driver_sql("BEGIN IMMEDIATE")  # Its driver would commit each table by itself.
        about.create(connection, checkfirst=True)
        if not (found := connection.execute(about.select()).first()):
            metadata.create_all(connection)
            first = about.insert().values(id=1, format=FORMAT, salt=secrets.token_hex(16))
            found = connection.execute(first.returning(about)).one()
    if found.format > FORMAT:
        raise NewerFormatError(f"It holds jobs in format {found.format}, and this version reads {FORMAT}. Upgrade.")
    return bytes.fromhex(found.salt)
