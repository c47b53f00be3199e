"""The stored format of jobs, and the connection to it."""

import secrets
import sqlite3
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import sqlalchemy as sa
from sqlalchemy import exc

from msrm.errors import MsrmError

# Raise it only with a migration from every earlier format. service_tests/workers/jobs/format_1.sql must stay readable.
FORMAT = 1
# PostgreSQL calls a write to a standby an internal error, and a missing table or privilege a programming error.
OUTAGES = (exc.OperationalError, exc.InterfaceError, exc.InternalError, exc.ProgrammingError, exc.TimeoutError)
# What an idle process keeps open, and what a busy one may: its calls, its solves and the queue share them.
_IDLE_CONNECTIONS = 2
_MOST_CONNECTIONS = 16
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

# Times are seconds since 1970. An id begins with its time, so ids sort by age. `progress` is JSON: a single job's
# JobProgress, or the number of bytes in a batch's outcomes, where null means that they have yet to be counted.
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

# The release that accepted each job, as in releases.py. Those before 0.3.0 leave no row, and ignore the table.
accepted = sa.Table(
    "msrm_accepted",
    metadata,
    sa.Column("job", sa.Text, sa.ForeignKey(jobs.c.id, ondelete="CASCADE"), primary_key=True),
    sa.Column("release", sa.BigInteger, nullable=False),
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
        pragmas = ["journal_mode=WAL", f"journal_size_limit={_KEPT_LOG_BYTES}", "foreign_keys=ON"]
        statements = [f"PRAGMA {pragma}" for pragma in pragmas]
    else:
        # Behind a pooler, the next transaction may run in a session that has not seen a prepared statement.
        options = {"pool_pre_ping": True, "connect_args": {"prepare_threshold": None}}
        # A host that vanishes in the middle of a transaction must not keep its job locked.
        statements = [f"SET idle_in_transaction_session_timeout = '{_LOCK_SECONDS}s'"]
    engine = sa.create_engine(url, hide_parameters=True, pool_size=_MOST_CONNECTIONS, max_overflow=0, **options)

    @sa.event.listens_for(engine, "do_connect")
    def keep_private(*_: object) -> None:
        """A connection made just after the file was deleted would create it anew, for all to read."""
        with suppress(OSError, sqlite3.Error):  # The connection then fails by itself, as an outage.
            create_file(url)

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, _: object) -> None:
        for statement in statements:
            connection.execute(statement).close()
        connection.commit()

    return engine


def close_spare_connections(engine: sa.Engine) -> None:
    """The pool would keep as many as its busiest moment needed."""
    if isinstance(engine.pool, sa.QueuePool) and engine.pool.checkedin() > _IDLE_CONNECTIONS:
        engine.pool.dispose()


def file_identity(url: sa.URL) -> tuple[int, int] | None:
    """It changes when SQLite's file is deleted or replaced, which open connections do not notice."""
    if url.get_backend_name() == "sqlite" and (path := Path(url.database or "")).exists():
        return path.stat().st_dev, path.stat().st_ino
    return None


def create_file(url: sa.URL) -> None:
    """SQLite would let every user of the machine read the portfolios."""
    if url.get_backend_name() == "sqlite" and not (path := Path(url.database or "")).exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(mode=0o600)
        with closing(sqlite3.connect(path, timeout=_LOCK_SECONDS)) as empty:
            empty.execute("PRAGMA auto_vacuum=INCREMENTAL")  # Once a file has tables, it takes a rewrite to set this.


def create_tables(engine: sa.Engine) -> None:
    """Of two processes that race here one may fail, and succeeds when it tries again."""
    with engine.begin() as connection:
        if connection.dialect.name == "sqlite":
            connection.exec_driver_sql("BEGIN IMMEDIATE")  # Its driver would commit each table by itself.
        about.create(connection, checkfirst=True)
        if not (found := connection.execute(about.select()).first()):
            connection.execute(about.insert().values(id=1, format=FORMAT, salt=secrets.token_hex(16)))
        elif found.format > FORMAT:
            raise NewerFormatError(f"It holds jobs in format {found.format}, and this version reads {FORMAT}. Upgrade.")
        metadata.create_all(connection)
