import json
import select
import socket
import threading
from email.utils import formatdate
from types import SimpleNamespace
from typing import get_args

import httpx
import pytest

import msrm
from msrm.client.remote import Kind
from msrm.schemas.jobs.request import JobKind
from service_tests.processes import EXAMPLES, free_port, wait_for
from service_tests.traffic import SLOW, SLOW_JOB, quick_job

DESKS = json.loads((EXAMPLES / "allocation-desks.json").read_text())
BAD = DESKS | {"loss": {"type": "qpc", "alpha": 2}}
PROBLEM = {
    "title": "Busy",
    "status": 503,
    "detail": "",
    "errors": [{"pointer": "", "code": "busy", "message": "Later"}],
}


@pytest.fixture
def client(server):
    with msrm.Client(server) as client:
        yield client


@pytest.fixture
def scripted(monkeypatch):
    """A client whose service gives these answers in turn, what it was asked, and the pauses that it took."""

    def script(*answers, **options):
        asked, pauses, queue = [], [], list(answers)

        def answer(_, request):
            asked.append(request)
            if isinstance(response := queue.pop(0), Exception):
                raise response
            return response

        monkeypatch.setattr(httpx.HTTPTransport, "handle_request", answer)
        clock = SimpleNamespace(sleep=pauses.append, time=lambda: 0, monotonic=lambda: 0)
        monkeypatch.setattr("msrm.client.remote.time", clock)
        return msrm.Client(f"http://127.0.0.1:{free_port()}/risk", **options), asked, pauses

    return script


def busy(retry_after):
    return httpx.Response(503, json=PROBLEM, headers={"Retry-After": retry_after})


def job(status, **fields):
    when = "2024-01-01T00:00:00Z"
    body = {"id": "1", "kind": "future", "status": status, "progress": {"stage": status, "iteration": 0}}
    body |= {"created_at": when, "started_at": None, "finished_at": None, "result": None, "error": None, "new": 1}
    return httpx.Response(200, json=body | fields)


def test_files_to_an_allocation_is_the_same_here_and_there(client):
    def work(calls):
        portfolio = calls.import_positions(EXAMPLES / "positions.csv").portfolio
        scenarios = calls.import_scenarios((EXAMPLES / "prices.csv").read_bytes(), values="prices", transpose=False)
        model = calls.fit(model=scenarios.model, family="nig").model
        reply = calls.allocate(portfolio=portfolio, model=model, loss={"type": "qpc", "alpha": 1, "scale": 1e5})
        tail = calls.tail_risk(book={"type": "linear", "portfolio": portfolio, "model": model}, level=0.99)
        matrix = calls.import_matrix(b",a,b\na,1,\nb,0.5,1\n").matrix
        return reply.allocations, reply.multiplier, tail.cvar, matrix

    assert work(client) == work(msrm)


def test_an_open_file_is_read_as_its_path_is():
    path = EXAMPLES / "positions.csv"
    with path.open("rb") as file:
        assert msrm.import_positions(file) == msrm.import_positions(path)
    with path.open() as file, pytest.raises(TypeError, match='"rb"'):
        msrm.import_positions(file)


def test_a_refusal_is_the_same_by_every_way(client):
    faults = []
    for call in (msrm.allocate, client.allocate, lambda request: client.submit("allocation", request)):
        with pytest.raises(msrm.ProblemError) as caught:
            call(BAD)
        faults.append((caught.value.status, caught.value.faults))
    assert faults[0] == faults[1] == faults[2]
    assert faults[0][1][0].pointer == "/loss/alpha"


def test_a_job_from_start_to_end(client):
    seen = []
    first = client.submit("allocation", DESKS, idempotency_key="test é 1")
    assert client.submit("allocation", DESKS, idempotency_key="test é 1").id == first.id
    assert client.wait(first, on_progress=seen.append).total == client.allocate(DESKS).total
    assert seen[-1].fraction == 1
    assert first.id in [each.id for each in client.jobs(status="succeeded", kind="allocation")]
    client.delete(first)
    with pytest.raises(msrm.ProblemError) as caught:
        client.job(first.id)
    assert caught.value.status == 404


def test_a_batch_holds_reply_models(client):
    items = [{"kind": "allocation", "request": request} for request in (DESKS, BAD)]
    good, bad = client.wait(client.submit("batch", {"items": items})).items
    assert isinstance(good.result, msrm.AllocationReply)
    assert bad.error.errors[0].pointer.endswith("/loss/alpha")


def test_a_cancelled_batch_keeps_its_finished_items(client):
    batch = client.submit("batch", {"items": [quick_job(), SLOW_JOB]})
    wait_for(lambda: client.job(batch).progress.completed)
    assert client.cancel(batch).result is None
    done, stopped = client.items(batch)
    assert (done.index, done.status, type(done.result)) == (0, "succeeded", msrm.AllocationReply)
    assert (stopped.index, stopped.status, stopped.result) == (1, "cancelled", None)
    assert list(client.items(batch, status="failed")) == []


def test_the_typed_kinds_are_those_of_the_service():
    assert set(get_args(Kind)) == set(get_args(JobKind))


def test_a_submission_whose_reply_is_lost_gives_its_one_job(client, service):
    def relay(listener):
        for lose in (True, False):
            with listener.accept()[0] as near, socket.create_connection(("127.0.0.1", service.port)) as far:
                while near in select.select([near, far], [], [], 60)[0]:
                    far.sendall(near.recv(2**16))
                reply = far.recv(2**16)
                while not reply.endswith(b"}"):
                    reply += far.recv(2**16)
                near.sendall(b"" if lose else reply)

    before = {each.id for each in client.jobs()}
    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=relay, args=(listener,), daemon=True).start()
        with msrm.Client(f"http://127.0.0.1:{listener.getsockname()[1]}") as behind_it:
            made = behind_it.submit("allocation", DESKS)
    assert {each.id for each in client.jobs()} - before == {made.id}


def test_a_submission_is_sent_again_only_if_it_may_have_arrived(scripted):
    client, asked, _ = scripted(httpx.Response(504), httpx.ConnectError("restarting"), job("queued"))
    assert client.submit("allocation", DESKS).status == "queued"
    assert len({request.headers["idempotency-key"] for request in asked}) == 1
    with pytest.raises(msrm.UnreachableError, match="idempotency_key='mine'"):
        scripted(httpx.ReadTimeout(""), httpx.ReadError(""), retry_for=0)[0].submit("fit", {}, idempotency_key="mine")
    with pytest.raises(msrm.UnreachableError):
        scripted(httpx.ConnectError("wrong port"), job("queued"))[0].submit("allocation", DESKS)


def test_a_request_that_kills_its_solver_is_sent_only_twice(scripted):
    died = PROBLEM | {"errors": [{"pointer": "", "code": "worker_died", "message": ""}]}
    client, asked, _ = scripted(*(httpx.Response(503, json=died) for _ in range(6)))
    with pytest.raises(msrm.ProblemError):
        client.allocate(DESKS)
    assert len(asked) == 2


def test_a_wait_ends_on_time_or_on_cancelling(client):
    running = client.submit("loss_probability", SLOW)
    with pytest.raises(msrm.JobTimeoutError):
        client.wait(running, timeout=0.05)
    assert client.cancel(running).status == "cancelled"
    with pytest.raises(msrm.JobCancelledError):
        client.wait(running)


def test_a_failed_job_raises_its_problem(client):
    failing = client.submit("fit", {"model": {"type": "scenarios", "data": [[1], [1]]}, "family": "gaussian"})
    with pytest.raises(msrm.ProblemError) as caught:
        client.wait(failing)
    assert caught.value.faults[0].pointer == "/model/data"


def test_retry_after_is_honoured_under_one_idempotency_key(scripted):
    client, asked, pauses = scripted(busy("2"), busy(formatdate(10, usegmt=True)), job("queued"), api_key="k")
    assert client.submit("allocation", DESKS).status == "queued"
    assert 2 <= pauses[0] <= 2.5
    assert 10 <= pauses[1] <= 12.5
    assert len({request.headers["idempotency-key"] for request in asked}) == 1
    assert (asked[0].url.path, asked[0].headers["authorization"]) == ("/risk/v1/jobs", "Bearer k")


def test_a_pause_beyond_the_patience_is_not_taken(scripted):
    client, _, pauses = scripted(busy("31"))
    with pytest.raises(msrm.ProblemError) as caught:
        client.allocate(DESKS)
    assert (caught.value.status, pauses) == (503, [])


def test_a_wait_outlasts_a_restart(scripted):
    client, _, _ = scripted(job("running"), httpx.ConnectError("down"), httpx.Response(502), job("succeeded", result=7))
    assert client.wait("1") == 7


def test_jobs_are_listed_across_pages(scripted):
    pages = [httpx.Response(200, json={"jobs": [job("queued").json()], "next_cursor": each}) for each in ("c", None)]
    client, asked, _ = scripted(*pages)
    assert len(list(client.jobs())) == 2
    assert asked[1].url.params["cursor"] == "c"


@pytest.mark.parametrize(
    ("answer", "error"),
    [
        (httpx.Response(200, text="<html>"), msrm.UnreachableError),
        (httpx.Response(502, text="<html>"), msrm.ProblemError),
        (httpx.Response(301, headers={"Location": "/login"}), msrm.ProblemError),
        (httpx.ReadTimeout(""), msrm.UnreachableError),
    ],
)
def test_every_failure_is_one_of_ours(scripted, answer, error):
    with pytest.raises(error):
        scripted(answer)[0].allocate(DESKS)


@pytest.mark.parametrize("url", ["localhost:8000", "ftp://127.0.0.1", "http://", "http://127.0.0.1:99999", "http://\n"])
def test_a_bad_url_is_refused_before_any_connection(url):
    with pytest.raises(msrm.UnreachableError):
        msrm.Client(url)


def test_secrets_stay_out_of_messages():
    with (
        msrm.Client(f"http://me:hidden@127.0.0.1:{free_port()}") as client,
        pytest.raises(msrm.UnreachableError) as caught,
    ):
        client.allocate(DESKS)
    assert "hidden" not in str(caught.value)
    with pytest.raises(msrm.ProblemError) as caught:
        msrm.Client(api_key="hidden\nkey")
    assert "hidden" not in str(caught.value)
