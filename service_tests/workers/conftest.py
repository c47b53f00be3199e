import secrets

import pytest

from msrm.workers.jobs import database, queue
from service_tests.postgres import Postgres, programs


@pytest.fixture(scope="session")
def postgres():
    if not programs():
        pytest.skip("PostgreSQL is not installed")
    server = Postgres()
    yield server
    server.close()


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    """A database that does not exist yet."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path}/jobs.sqlite"
    return request.getfixturevalue("postgres").url(f"jobs_{secrets.token_hex(4)}")


@pytest.fixture
def engine(database_url):
    """A database with its tables."""
    url = database.address(database_url)
    database.create_file(url)
    queue.migrate(url)
    engine = database.connect(url)
    database.create_tables(engine)
    yield engine
    engine.dispose()
