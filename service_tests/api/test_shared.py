"""A server that two keys share, below a path prefix, with little room and little memory."""

import json
import sqlite3
from contextlib import ExitStack, closing

import httpx
import numpy as np
import pytest

from service_tests.processes import Service, wait_for
from service_tests.traffic import (
    SLOW,
    SLOW_JOB,
    SLOW_PATH,
    batch_job,
    busy,
    code,
    job_when,
    metric,
    quick,
    quick_job,
    submit,
    unanswered,
)

OTHER = {"Authorization": "Bearer other"}
MEBIBYTE = 2**20


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    limits = {"max_waiting_jobs": 600, "queue_size": 3, "solver_memory_bytes": 48 * MEBIBYTE, "max_result_bytes": 10**7}
    with Service(
        tmp_path_factory.mktemp("shared"), workers=1, api_keys="greedy,other", root_path="/risk/", **limits
    ) as service:
        service.ready().http.headers["Authorization"] = "Bearer greedy"
        yield service


@pytest.mark.parametrize("left_on", ["", "/risk"], ids=["the proxy takes the prefix off", "it leaves it on"])
def test_below_a_prefix(shared, left_on):
    with httpx.Client(base_url=shared.url + left_on, trust_env=False) as http:
        assert http.get("/openapi.json").json()["servers"] == [{"url": "/risk"}]
        assert all(http.get(path).is_success for path in ("/", "/docs", "/docs/swagger-ui.css", "/static/main.js"))
        assert code(http.get("/v1/jobs")) == code(http.get("/risk/risk/healthz")) == (401, "unauthorized")
        assert submit(http, quick_job(), headers=OTHER).startswith("/risk/v1/jobs/")
    assert shared.http.get("/risk").headers["location"] == "/risk/"


def test_one_key_cannot_take_all_the_room_for_jobs_or_all_the_turns(shared):
    http = shared.http
    wait_for(lambda: metric(http, "msrm_items_waiting") == 0)
    assert code(http.post("/v1/jobs", json=batch_job([quick_job()] * 301))) == (422, "too_large")
    blocker = submit(http, SLOW_JOB)
    wait_for(lambda: busy(http, "jobs"))
    many = [submit(http, batch_job([quick_job()] * 23)) for _ in range(13)]
    assert code(http.post("/v1/jobs", json=quick_job())) == (503, "busy")
    # Its last item would be the last in any order but that of turns between keys.
    few = submit(http, batch_job([{"kind": "fit", "request": {}}] * 23), headers=OTHER)
    assert metric(http, "msrm_items_waiting") == 323
    http.delete(blocker)
    wait_for(lambda: http.get(few, headers=OTHER).json()["finished_at"])
    assert metric(http, "msrm_items_waiting") > 150
    for location in many:
        http.delete(location)


def test_one_key_cannot_take_all_the_room_for_requests(shared):
    with ExitStack() as stack:
        for _ in range(2):
            stack.enter_context(unanswered(shared.port, SLOW_PATH, SLOW, "greedy"))
        wait_for(lambda: metric(shared.http, 'msrm_queue_length{lane="requests"}') == 1)
        assert code(shared.http.post("/v1/allocations", json=quick())) == (503, "busy")
        with unanswered(shared.port, "/v1/allocations", quick(), "other") as waiting:
            wait_for(lambda: metric(shared.http, 'msrm_queue_length{lane="requests"}') == 2)
            stack.close()
            assert waiting.recv(12) == b"HTTP/1.1 200"


def fit(columns):
    """A small request with a large reply."""
    data = np.random.default_rng(0).integers(10, size=(3, columns)).tolist()
    return {"kind": "fit", "request": {"model": {"type": "scenarios", "data": data}, "family": "gaussian"}}


def test_results_are_capped_streamed_paged_and_their_space_given_back(shared):
    def on_disk():
        return sum(file.stat().st_size for file in shared.log.parent.glob("msrm.sqlite*"))

    location = submit(shared.http, batch_job([fit(400)] * 4))
    items = job_when(shared.http, location)["result"]["items"]
    assert [item["status"] for item in items] == ["succeeded"] * 3 + ["failed"]
    assert items[3]["error"]["errors"][0]["code"] == "result_too_large"
    page = shared.http.get(f"{location}/items", params={"cursor": 1, "limit": 2}).json()
    assert page == {"items": [items[1] | {"index": 1}, items[2] | {"index": 2}], "next_cursor": "3"}
    assert code(shared.http.get(f"{location}/items", headers=OTHER)) == (404, "job_not_found")
    assert on_disk() > 8_000_000
    shared.http.delete(location)
    wait_for(lambda: on_disk() < 2_000_000)


def test_a_solve_beyond_its_memory_is_stopped_once_with_a_code_that_is_not_retried(shared):
    assert code(shared.http.post("/v1/fits", json=fit(2000)["request"])) == (422, "out_of_memory")
    job = job_when(shared.http, submit(shared.http, fit(2000)))
    assert job["error"]["errors"][0]["code"] == "out_of_memory"
    with closing(sqlite3.connect(shared.log.with_name("msrm.sqlite"))) as database:
        assert database.execute("SELECT tries FROM msrm_items WHERE job = ?", [job["id"]]).fetchall() == [(1,)]
    assert shared.http.post("/v1/allocations", json=quick()).status_code == 200


def test_what_the_sizes_rule_out_is_refused_unread(shared):
    def first_fault(path, document, rows):
        data = b"[%b]" % b",".join([b"[%b]" % b",".join([b"0"] * 100)] * rows)
        return shared.http.post(path, content=json.dumps(document).encode().replace(b'"DATA"', data)).json()["errors"][
            0
        ]

    model = {"type": "scenarios", "data": "DATA", "values": "losses"}
    book = {"model": model, "portfolio": {"positions": [[1] * 100] * 1000}}
    allocation, tail = book | {"loss": quick()["loss"]}, {"book": book | {"type": "linear"}, "level": 0.99}
    # Reading any of these would pass the limit on memory.
    for path, document, pointer in (
        ("/v1/allocations", allocation, "/model/data"),
        ("/v1/jobs", {"kind": "allocation", "request": allocation}, "/request/model/data"),
        ("/v1/allocations", allocation | {"model": model | {"type": "history"}}, "/model/data"),
        ("/v1/tail-risk", tail, "/book/model/data"),
    ):
        fault = first_fault(path, document, 25_000)
        assert (fault["pointer"], fault["code"]) == (pointer, "too_large")
        assert "25000 scenarios times 1000 members" in fault["message"]
    fault = first_fault("/v1/allocations", {"model": model, "loss": quick()["loss"]}, 25_000)
    assert (fault["code"], "MiB to read" in fault["message"]) == ("out_of_memory", True)
