"""The shared server, as a client with default settings meets it."""

import json
import re
import socket
import urllib.error
import urllib.request
from http.client import HTTPResponse

import pytest

from service_tests.traffic import code, metric, quick, timeless

PATH = "/v1/allocations"


@pytest.mark.parametrize(
    ("method", "path", "options", "expected"),
    [
        ("GET", "/v1/nothing", {}, (404, "not_found")),
        ("GET", "/static/../application.py", {}, (404, "not_found")),
        ("GET", "/docs/%2e%2e/application.py", {}, (404, "not_found")),
        ("GET", "/v1/jobs/%00", {}, (404, "job_not_found")),
        ("GET", PATH, {}, (405, "method_not_allowed")),
        ("POST", "/static/index.html", {}, (405, "method_not_allowed")),
        ("POST", PATH, {"content": b"{"}, (400, "invalid_json")),
        ("POST", PATH, {}, (400, "invalid_json")),
        ("POST", PATH, {"content": json.dumps(quick(1)).replace("0.01", "NaN")}, (422, "not_finite")),
        ("POST", PATH, {"content": b"x", "headers": {"Content-Encoding": "gzip"}}, (415, "unsupported_media_type")),
        ("POST", "/v1/imports/matrix", {"files": {"file": b"1"}}, (415, "unsupported_media_type")),
        ("POST", "/v1/imports/scenarios", {"content": b"a\n1\n2"}, (422, "missing_field")),
        ("POST", "/v1/imports/matrix?repiar=nearest", {"content": b"1"}, (422, "unknown_field")),
        ("GET", "/v1/jobs?limit=0", {}, (422, "out_of_range")),
        ("GET", "/v1/jobs?cursor=%00", {}, (422, "invalid_value")),
        ("POST", PATH, {"json": quick(), "headers": {"Origin": "https://other.example"}}, (403, "forbidden_origin")),
        ("POST", PATH, {"json": quick(), "headers": {"Origin": "null"}}, (403, "forbidden_origin")),
        ("GET", "/v1/jobs", {"headers": {"Host": "rebound.example"}}, (403, "forbidden_host")),
    ],
)
def test_every_refusal_is_a_problem(http, method, path, options, expected):
    response = http.request(method, path, **options)
    assert code(response) == expected
    assert "access-control-allow-origin" not in response.headers


def test_a_wrong_route_or_method_names_the_right_one(http):
    assert "Did you mean /v1/allocations?" in http.post("/v1/allocation").json()["detail"]
    assert http.put("/v1/jobs").headers["allow"] == "GET, HEAD, POST"


def test_curl_needs_no_content_type_and_our_own_page_may_call(http, server):
    expected = timeless(http.post(PATH, json=quick()).json())
    for headers in ({"Content-Type": "application/x-www-form-urlencoded"}, {"Origin": server}, {"Host": "[::1]:80"}):
        assert timeless(http.post(PATH, content=json.dumps(quick()), headers=headers).json()) == expected


@pytest.mark.parametrize("target", ["/v1/imports/matrix?ignore=" + 66_000 * "a", "/ / /"], ids=["long", "malformed"])
def test_what_no_route_can_be_given_is_refused_as_a_problem_too(service, target):
    with socket.create_connection(("127.0.0.1", service.port), timeout=30) as connection:
        connection.sendall(f"POST {target} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        with HTTPResponse(connection) as response:
            response.begin()
            assert (response.status, response.headers["content-type"]) == (400, "application/problem+json")
            assert json.load(response)["errors"][0]["code"] == "invalid_request"


def test_a_body_above_the_limit_is_refused_before_it_is_sent(service):
    with socket.create_connection(("127.0.0.1", service.port), timeout=30) as connection:
        connection.sendall(b"POST /v1/allocations HTTP/1.1\r\nHost: localhost\r\nContent-Length: 999999999\r\n\r\n")
        assert connection.recv(12) == b"HTTP/1.1 413"


def test_a_client_that_sends_everything_first_still_reads_its_refusal(server):
    request = urllib.request.Request(server + PATH, b" " * (128 * 2**20 + 1))
    with pytest.raises(urllib.error.HTTPError) as caught:
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request)
    with caught.value as response:
        assert "134217728 bytes (128 MiB)" in json.load(response)["detail"]


def test_the_log_has_the_request_id_and_none_of_the_data(service, http):
    named = quick() | {"portfolio": {"names": ["Hushed Bank", "Hushed Bank"]}}
    refused = http.post(f"{PATH}?Hushed", json=named, headers={"X-Request-ID": "trace-1"})
    assert "Hushed Bank" in refused.text
    assert refused.headers["x-request-id"] == "trace-1"
    assert re.fullmatch("[0-9a-f]{16}", http.get("/Hushed", headers={"X-Request-ID": "a b"}).headers["x-request-id"])
    (entry,) = (entry for entry in service.entries() if entry.get("request_id") == "trace-1")
    assert (entry["route"], entry["status"]) == (PATH, 422)
    assert "Hushed" not in service.log.read_text() + http.get("/metrics").text


def test_metrics_count_requests(http):
    name = f'msrm_requests_total{{method="POST",route="{PATH}",status="200"}}'
    http.post(PATH, json=quick())
    before = metric(http, name)
    http.post(PATH, json=quick())
    assert metric(http, name) == before + 1
    assert metric(http, "msrm_database_up") == 1


@pytest.mark.parametrize("path", ["/", "/docs"])
def test_a_page_loads_only_from_the_server(http, path):
    page = http.get(path)
    assert page.headers["content-security-policy"].startswith("default-src 'self';")
    links = [
        link for link in re.findall(r'<(?:script|link)[^>]* (?:src|href)="([^"]+)"', page.text) if link[:5] != "data:"
    ]
    assert links
    assert all("//" not in link and http.get(link).is_success for link in links)
