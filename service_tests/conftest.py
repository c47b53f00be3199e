import os
import signal

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import httpx
import pytest

from service_tests.processes import Service

# A shell starts a background job with SIGINT ignored, and every process that a test starts would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One real `msrm serve` with default settings, shared by all the tests that do it no harm."""
    with Service(tmp_path_factory.mktemp("server"), workers=2) as service:
        yield service.ready()


@pytest.fixture(scope="session")
def server(service):
    """Its URL."""
    return service.url


@pytest.fixture(scope="session")
def http(server):
    with httpx.Client(base_url=server, timeout=120, trust_env=False) as client:
        yield client
