import json
import shutil
import subprocess
import sys
from pathlib import Path

import jsonschema_rs
import pytest

from service_tests.api.specification import COMMITTED
from service_tests.processes import Service
from service_tests.traffic import job_when


@pytest.fixture(scope="module")
def document(http):
    return http.get("/openapi.json").json()


def test_the_committed_specification_is_the_served_one(document):
    in_step = json.loads(COMMITTED.read_text()) == document
    assert in_step, "run `make openapi`"


def test_every_example_runs_and_its_reply_fits_the_schema(http, document):
    def check(value, schema):
        jsonschema_rs.Draft202012Validator(schema | {"components": document["components"]}).validate(value)

    posts = {
        path: methods["post"] for path, methods in document["paths"].items() if "requestBody" in methods.get("post", {})
    }
    del posts["/v1/workbooks"]  # It takes another route's reply, and answers with a file.
    for path, operation in posts.items():
        content = operation["requestBody"]["content"]
        status, reply = min(operation["responses"].items())
        if "text/csv" in content:
            query = {found["name"]: found["example"] for found in operation["parameters"] if found["required"]}
            responses = [http.post(path, content=content["text/csv"]["example"], params=query)]
        else:
            examples = [example["value"] for example in content["application/json"]["examples"].values()]
            for example in examples:
                check(example, content["application/json"]["schema"])
            responses = [http.post(path, json=example) for example in examples]
        assert responses
        for response in responses:
            assert response.status_code == int(status), response.text
            body = job_when(http, response.headers["location"]) if status == "202" else response.json()
            assert body.get("status", "succeeded") == "succeeded"
            assert not body.get("warnings"), path
            check(body, reply["content"]["application/json"]["schema"])


@pytest.mark.slow
def test_schemathesis_finds_no_server_error_and_no_reply_outside_the_schema(tmp_path):
    # A random request may ask for a long solve. The deadline stops it, and 504 is then the documented answer.
    (tmp_path / "schemathesis.toml").write_text(
        '[checks.not_a_server_error]\nexpected-statuses = ["2xx", "4xx", "504"]\n'
    )
    checks = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"
    with Service(tmp_path, workers=1, timeout=1, job_timeout=1) as service:
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{service.ready().url}/openapi.json", "--seed=1"]
        command += [f"--checks={checks},response_headers_conformance,unsupported_method", "--phases=examples,fuzzing"]
        command += ["--max-examples=20", "--generation-database=none", "--suppress-health-check=all", "--no-shrink"]
        run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
        assert run.returncode == 0, run.stdout + run.stderr
        assert sum(entry["message"] == "Request" for entry in service.entries()) > 200
        assert [entry for entry in service.entries() if entry["level"] == "error"] == []


@pytest.mark.skipif(not shutil.which("npm"), reason="Node.js is not installed")
def test_a_generated_typescript_client_compiles_with_real_unions(tmp_path):
    shutil.copytree(Path(__file__).parent / "typescript", tmp_path, dirs_exist_ok=True)
    shutil.copy(COMMITTED, tmp_path)
    for command in ("install --prefer-offline --ignore-scripts --no-audit --no-fund --no-package-lock", "run check"):
        run = subprocess.run(["npm", *command.split()], cwd=tmp_path, capture_output=True, text=True, timeout=300)
        assert run.returncode == 0, run.stdout + run.stderr
