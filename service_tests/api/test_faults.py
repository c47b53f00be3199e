"""A small server under load, with its clients, its processes and itself killed."""

import select
import signal
import socket
import sqlite3
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import httpx
import psutil
import pytest

from msrm.workers.jobs.runner import MAX_TRIES
from msrm.workers.pool import JOB_NICENESS
from service_tests.processes import COLD_START_SECONDS, Service, running, wait_for
from service_tests.traffic import (
    SLOW,
    SLOW_JOB,
    SLOW_PATH,
    busy,
    code,
    job_when,
    metric,
    quick,
    quick_job,
    submit,
    unanswered,
)

PATH = "/v1/allocations"
WAITING = 'msrm_queue_length{lane="requests"}'


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    # The user's own `app` comes first on the path, in the solver processes too.
    (folder / "app").mkdir()
    (folder / "app" / "__init__.py").write_text("raise SystemExit('the wrong app')")
    with Service(folder, workers=1, queue_size=3, max_body_bytes=10_000) as service:
        wait_for(lambda: service.answers("/healthz"), COLD_START_SECONDS)
        service.first = service.http.post(PATH, json=quick()), service.http.post("/v1/jobs", json=quick_job())
        yield service.ready()


def solver(service, niceness=0):
    return wait_for(lambda: len(found := service.solvers(niceness)) == 1 and found[0])


def test_the_first_requests_after_healthz_are_served(small):
    assert [response.status_code for response in small.first] == [200, 202]


def test_a_solve_stops_when_its_client_hangs_up(small):
    with unanswered(small.port, SLOW_PATH, SLOW):
        wait_for(lambda: busy(small.http, "requests"))
        process = solver(small)
    wait_for(lambda: not running(process))
    assert small.http.post(PATH, json=quick()).status_code == 200


def test_a_full_queue_answers_503_and_a_killed_solver_costs_one_request(small):
    with ExitStack() as stack:
        victim = stack.enter_context(unanswered(small.port, SLOW_PATH, SLOW))
        wait_for(lambda: busy(small.http, "requests"))
        queued = [stack.enter_context(unanswered(small.port, PATH, quick())) for _ in range(3)]
        wait_for(lambda: metric(small.http, WAITING) == 3)
        refused = small.http.post(PATH, json=quick())
        assert (*code(refused), refused.headers["retry-after"]) == (503, "busy", "1")
        assert small.http.get("/healthz").is_success
        assert small.http.get("/readyz").is_success
        assert job_when(small.http, submit(small.http, quick_job()))["status"] == "succeeded"
        solver(small).kill()
        assert [connection.recv(12)[-3:] for connection in (victim, *queued)] == [b"503", b"200", b"200", b"200"]


def test_bodies_in_memory_are_bounded_and_given_back(small):
    with ExitStack() as stack:
        senders = [stack.enter_context(socket.create_connection(("127.0.0.1", small.port))) for _ in range(5)]
        for sender in senders:
            sender.sendall(b"POST /v1/jobs HTTP/1.1\r\nHost: localhost\r\nContent-Length: 10000\r\n\r\n" + b" " * 9999)
        (refused,), _, _ = select.select(senders, [], [], 15)
        assert refused.recv(12) == b"HTTP/1.1 503"
    wait_for(lambda: small.http.post(PATH, content=b" " * 10_000).status_code == 400, seconds=10)


def test_a_job_that_keeps_killing_its_worker_fails_with_the_reason(small):
    location = submit(small.http, SLOW_JOB)
    for _ in range(MAX_TRIES):
        process = solver(small, JOB_NICENESS)
        wait_for(lambda process=process: busy(small.http, "jobs") and process.cpu_times().user > 0.05)
        process.kill()
        wait_for(lambda process=process: not running(process))
    job = job_when(small.http, location)
    assert (job["status"], job["error"]["errors"][0]["code"]) == ("failed", "worker_died")
    assert f"died {MAX_TRIES} times" in job["error"]["detail"]
    assert job_when(small.http, submit(small.http, quick_job()))["status"] == "succeeded"


@pytest.mark.slow
def test_a_soak_at_twice_capacity_gives_only_200_and_503_in_flat_memory(small):
    def client(number):
        with httpx.Client(base_url=small.url, timeout=120, trust_env=False) as http:
            return [http.post(PATH, json=quick(number)).status_code for _ in range(100)]

    def wave():
        with ThreadPoolExecutor(8) as clients:  # One worker and three places in the queue.
            statuses.update(status for seen in clients.map(client, range(8)) for status in seen)
        processes = [psutil.Process(small.process.pid), *small.solvers()]
        return sum(process.memory_info().rss for process in processes), sum(process.num_fds() for process in processes)

    statuses = Counter()
    (memory, files), _, (later_memory, later_files) = wave(), wave(), wave()
    assert set(statuses) == {200, 503}
    assert later_memory - memory < 8 * 2**20
    assert later_files - files < 12


def test_the_pool_recovers_from_the_loss_of_every_process_and_none_outlives_the_server(small):
    lost = small.descendants()
    for process in lost:
        process.kill()
    wait_for(lambda: not any(map(running, lost)))
    assert small.http.post(PATH, json=quick()).status_code == 200
    with unanswered(small.port, SLOW_PATH, SLOW):
        wait_for(lambda: busy(small.http, "requests"))
        children = small.descendants()
        small.kill()
        wait_for(lambda: not any(map(running, children)))


@pytest.mark.slow
def test_sigterm_finishes_what_it_can_and_hands_back_the_rest(tmp_path):
    with Service(tmp_path, workers=2, drain_timeout=10) as first:
        location = submit(first.ready().http, SLOW_JOB)
        job_when(first.http, location, lambda job: job["status"] == "running")
        with unanswered(first.port, SLOW_PATH, SLOW) as endless, unanswered(first.port, SLOW_PATH, SLOW) as other:
            wait_for(lambda: busy(first.http, "requests") == 2)
            with unanswered(first.port, PATH, quick()) as short:
                wait_for(lambda: metric(first.http, WAITING))
                children = first.descendants()
                first.process.send_signal(signal.SIGTERM)
                wait_for(lambda: not first.answers("/healthz"))
                other.close()
                assert (short.recv(12)[-3:], endless.recv(12)[-3:]) == (b"200", b"503")
        assert first.process.wait(60) == 0
        wait_for(lambda: not any(map(running, children)))
        assert {entry["level"] for entry in first.entries()} == {"info"}
    with closing(sqlite3.connect(tmp_path / "msrm.sqlite")) as database:
        assert database.execute("SELECT status FROM msrm_jobs").fetchall() == [("queued",)]
    # The lease is longer than this test waits, so only a job that was handed back can run again.
    with Service(tmp_path, workers=1, worker_lease=3600) as second:
        wait_for(lambda: busy(second.ready().http, "jobs"))
        assert second.http.get(location).json()["status"] == "running"
