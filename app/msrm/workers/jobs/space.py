"""Giving the space of deleted jobs back to the file system."""

import sqlite3
import time
from typing import cast

import sqlalchemy as sa

from msrm.workers.jobs.database import items

# Less than this is soon used again by new jobs.
WORTH_RECLAIMING_BYTES = 4 * 2**20
# SQLite moves this much in one transaction, which keeps other writers waiting for about a tenth of a second.
_STEP_BYTES = 16 * 2**20
# Its waiting writers look for their turn at most this far apart.
_WRITERS_TURN_SECONDS = 0.1
_INCREMENTAL = 2


def reclaim(engine: sa.Engine) -> None:
    with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        if connection.dialect.name == "sqlite":
            _shrink_file(connection)
        else:
            # This shortens the table's files as far as their ends are free, and marks the rest for new rows.
            connection.exec_driver_sql(f"VACUUM (SKIP_LOCKED) {items.name}")


def _shrink_file(connection: sa.Connection) -> None:
    def pragma(text: str) -> int:
        return int(connection.exec_driver_sql(f"PRAGMA {text}").scalar_one())

    if pragma("auto_vacuum") != _INCREMENTAL:  # A file from the first release is rewritten, once.
        connection.exec_driver_sql("PRAGMA auto_vacuum=INCREMENTAL")
        connection.exec_driver_sql("VACUUM")
    step = _STEP_BYTES // pragma("page_size")
    for _ in range(0, pragma("freelist_count"), step):
        # Only as a script does the driver run this pragma to its end.
        driver = cast(sqlite3.Connection, connection.connection.driver_connection)
        driver.executescript(f"PRAGMA incremental_vacuum({step})")
        time.sleep(_WRITERS_TURN_SECONDS)
    pragma("wal_checkpoint(TRUNCATE)")
