"""A server with keys, origins and small limits."""

import httpx
import pytest

from service_tests.processes import Service, wait_for
from service_tests.traffic import SLOW, SLOW_JOB, SLOW_PATH, code, job_when, quick, quick_job, submit

KEYS = ["first-key-0123", "second-key-4567"]
ORIGIN = "https://risk.example"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    settings = {"api_keys": ", ".join(KEYS), "cors_origins": f"{ORIGIN}/", "max_body_bytes": 5000, "log_level": "DEBUG"}
    limits = {"workers": 1, "timeout": 1, "job_timeout": 1, "job_retention": 2}
    with Service(tmp_path_factory.mktemp("guarded"), **settings, **limits) as service:
        service.ready().http.headers["Authorization"] = f"Bearer {KEYS[0]}"
        yield service


def test_all_but_health_and_the_pages_needs_a_key(guarded):
    with httpx.Client(base_url=guarded.url, trust_env=False) as http:
        paths = http.get("/openapi.json").json()["paths"]
        for path in ("/healthz", "/readyz", "/", "/docs", "/docs/swagger-ui.css"):
            assert http.get(path).status_code == 200
        for path in paths.keys() - {"/healthz", "/readyz"}:
            for method in paths[path]:
                assert code(http.request(method, path)) == (401, "unauthorized")
        for value in (KEYS[0], f"Basic {KEYS[0]}", f"Bearer {KEYS[0]}x", "Bearer", "Bearer é".encode()):
            response = http.get("/v1/jobs", headers={"Authorization": value})
            assert (response.status_code, response.headers["www-authenticate"]) == (401, "Bearer")
        assert http.get("/v1/jobs", headers={"Authorization": f"bearer {KEYS[1]}", "Host": "risk.example"}).is_success


def test_a_key_sees_only_its_own_jobs_and_is_neither_logged_nor_stored(guarded):
    http, other = guarded.http, {"Authorization": f"Bearer {KEYS[1]}", "Idempotency-Key": "same"}
    mine = submit(http, quick_job(), headers={"Idempotency-Key": "same"})
    for method, path in (("GET", mine), ("POST", f"{mine}/cancel"), ("DELETE", mine)):
        assert code(http.request(method, path, headers=other)) == (404, "job_not_found")
    assert http.get("/v1/jobs", headers=other).json()["jobs"] == []
    assert submit(http, quick_job(1), headers=other) != mine
    assert job_when(http, mine)["status"] == "succeeded"
    written = b"".join(path.read_bytes() for path in guarded.log.parent.iterdir())
    assert mine.rpartition("/")[2].encode() in written
    assert not any(key.encode() in written for key in KEYS)


def test_only_listed_origins_may_call_and_they_can_read_refusals(guarded):
    ask = {"Access-Control-Request-Method": "POST", "Access-Control-Request-Headers": "authorization,idempotency-key"}
    allowed, foreign = (
        guarded.http.options("/v1/jobs", headers=ask | {"Origin": o}) for o in (ORIGIN, "https://x.example")
    )
    assert allowed.headers["access-control-allow-origin"] == ORIGIN
    assert code(foreign) == (403, "forbidden_origin")
    refused = guarded.http.get("/v1/jobs", headers={"Origin": ORIGIN, "Authorization": ""})
    assert (refused.status_code, refused.headers["access-control-allow-origin"]) == (401, ORIGIN)


def test_a_body_of_unstated_length_meets_the_same_limit(guarded):
    response = guarded.http.post("/v1/allocations", content=(b" " * 1000 for _ in range(6)))
    assert code(response) == (413, "body_too_large")
    assert "5000 bytes" in response.text


def test_requests_and_jobs_have_deadlines_and_old_jobs_expire(guarded):
    location = submit(guarded.http, SLOW_JOB)
    assert code(guarded.http.post(SLOW_PATH, json=SLOW)) == (504, "deadline_exceeded")
    job = job_when(guarded.http, location)
    assert (job["status"], job["error"]["errors"][0]["code"]) == ("failed", "deadline_exceeded")
    assert guarded.http.post("/v1/allocations", json=quick()).status_code == 200
    wait_for(lambda: guarded.http.get(location).status_code == 404)
