import pytest

from msrm.schemas.jobs.reply import Job
from msrm.schemas.operations import OPERATIONS
from service_tests.processes import wait_for
from service_tests.traffic import SLOW_JOB, batch_job, busy, code, job_when, quick, quick_job, submit, timeless


@pytest.mark.parametrize("kind", OPERATIONS)
def test_a_job_of_any_kind_gives_what_its_route_gives(http, kind):
    request = next(iter(OPERATIONS[kind].examples.values()))
    job = job_when(http, submit(http, {"kind": kind, "request": request}))
    assert timeless(job["result"]) == timeless(http.post(OPERATIONS[kind].path, json=request).json())
    job = Job.model_validate(job)
    assert (job.status, job.error, job.progress.fraction) == ("succeeded", None, 1)
    assert job.created_at <= job.started_at <= job.finished_at


@pytest.mark.parametrize(
    ("job", "pointer"),
    [
        ({"kind": "alocation", "request": quick()}, "/kind"),
        ({"kind": "allocation", "request": quick() | {"loss": {"type": "qpc"} | {"alpha": 7}}}, "/request/loss/alpha"),
        ({"kind": "allocation", "request": quick() | {"portfolio": {"names": ["a"]}}}, "/request/portfolio/names"),
        (batch_job([]), "/request/items"),
        (batch_job([quick_job(), batch_job([quick_job()])]), "/request/items/1/kind"),
    ],
)
def test_a_bad_job_is_refused_at_submission(http, job, pointer):
    response = http.post("/v1/jobs", json=job)
    assert (response.status_code, response.json()["errors"][0]["pointer"]) == (422, pointer)


def test_each_item_of_a_batch_succeeds_or_fails_alone(http):
    job = job_when(http, submit(http, batch_job([quick_job(1), {"kind": "allocation", "request": {}}, quick_job(2)])))
    first, bad, last = job["result"]["items"]
    assert (job["status"], job["result"]["succeeded"], job["result"]["failed"]) == ("succeeded", 2, 1)
    assert (job["progress"]["completed"], job["progress"]["total"]) == (3, 3)
    assert (bad["status"], bad["error"]["errors"][0]["pointer"]) == ("failed", "/request/items/1/request/model")
    for number, item in ((1, first), (2, last)):
        assert timeless(item["result"]) == timeless(http.post("/v1/allocations", json=quick(number)).json())


def test_an_idempotency_key_returns_its_job_and_refuses_another_body(http):
    key = {"Idempotency-Key": "night run 7"}
    location = submit(http, quick_job(), headers=key)
    reordered = {"request": dict(reversed(quick().items())), "kind": "allocation"}
    assert submit(http, reordered, headers=key) == location
    assert code(http.post("/v1/jobs", json=quick_job(1), headers=key)) == (422, "idempotency_key_reused")
    assert code(http.post("/v1/jobs", json=quick_job(), headers={"Idempotency-Key": "k" * 256})) == (422, "too_large")
    assert submit(http, quick_job()) != submit(http, quick_job())


def test_pages_list_every_job_once_while_more_arrive(http):
    made = [submit(http, quick_job(number)).rpartition("/")[2] for number in range(5)]
    listed, query = [], {"limit": 2, "kind": "allocation"}
    while len(listed) < 5:
        page = http.get("/v1/jobs", params=query).json()
        listed += [job["id"] for job in page["jobs"]]
        query["cursor"] = page["next_cursor"]
        submit(http, quick_job())
    assert listed[:5] == made[::-1]
    assert http.get("/v1/jobs", params={"limit": 1000}).json()["next_cursor"] is None


def test_long_jobs_report_progress_leave_requests_alone_and_stop_when_told(http):
    first, second, waiting = (submit(http, SLOW_JOB) for _ in range(3))
    early = job_when(http, first, lambda job: job["progress"]["error"])["progress"]
    later = job_when(http, first, lambda job: job["progress"]["error"] < early["error"])["progress"]
    assert 0 <= early["fraction"] <= later["fraction"] < 1
    assert later["iteration"] > early["iteration"]
    job_when(http, second, lambda job: job["status"] == "running")
    wait_for(lambda: busy(http, "jobs") == 2)
    assert http.post("/v1/allocations", json=quick()).status_code == 200
    assert [f"/v1/jobs/{job['id']}" for job in http.get("/v1/jobs?status=queued").json()["jobs"]] == [waiting]

    for location in (waiting, first):
        assert http.post(f"{location}/cancel").json()["status"] == "cancelled"
    assert http.delete(second).status_code == 204
    wait_for(lambda: busy(http, "jobs") == 0)
    assert http.get(waiting).json()["started_at"] is None
    assert (http.get(first).json()["status"], http.get(first).json()["result"]) == ("cancelled", None)
    assert code(http.get(second)) == code(http.delete(second)) == (404, "job_not_found")


def test_head_gives_the_headers_of_get(http):
    job_when(http, location := submit(http, quick_job()))
    for path in (location, f"{location}/items", "/v1/jobs?kind=fit&status=cancelled", f"/v1/jobs/{'0' * 32}"):
        got, head = http.get(path), http.head(path)
        assert (head.status_code, head.headers["content-length"]) == (got.status_code, str(len(got.content)))


def test_cancelling_a_job_that_has_ended_keeps_its_result(http):
    location = submit(http, quick_job())
    assert job_when(http, location) == http.post(f"{location}/cancel").json()
