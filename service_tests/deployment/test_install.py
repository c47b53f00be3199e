"""The committed project, installed afresh and run outside the checkout: `make test-install`."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from service_tests.processes import ROOT, Service, free_port
from service_tests.traffic import job_when, quick, quick_job, submit, timeless

pytestmark = pytest.mark.install

DASHBOARD = """
import json, msrm
assert __name__ == "__main__", "the user's app was imported"
print(msrm.allocate(json.load(open("request.json"))).total.value)
"""


@pytest.fixture
def clone(tmp_path):
    subprocess.run(["git", "clone", "--quiet", ROOT, tmp_path / "src"], check=True)
    return tmp_path / "src"


def try_out(service):
    assert service.ready().http.post("/v1/allocations", json=quick()).json()["diagnostics"]["converged"]
    assert job_when(service.http, submit(service.http, quick_job()))["status"] == "succeeded"
    assert all(service.http.get(path).is_success for path in ("/", "/docs", "/docs/swagger-ui-bundle.js"))


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_commands_work_outside_the_checkout(source, clone, tmp_path):
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    pip, msrm, package = tmp_path / "venv/bin/pip", tmp_path / "venv/bin/msrm", f"git+{clone.as_uri()}"
    if source == "wheel":
        subprocess.run([pip, "wheel", "--quiet", "--no-deps", "--wheel-dir", tmp_path, clone], check=True)
        (package,) = tmp_path.glob("*.whl")
    subprocess.run([pip, "install", "--quiet", package], check=True)
    shutil.rmtree(clone)
    python = tmp_path / "venv/bin/python"
    subprocess.run([python, "-c", "import app, msrm; assert app.allocate is msrm.allocate"], cwd=tmp_path, check=True)
    (tmp_path / "app.py").write_text(DASHBOARD)
    with Service(tmp_path, program=[msrm], variables={}, workers=1) as service:
        try_out(service)
        first_start = timeless(service.http.post("/v1/allocations", json=quick()).json())
    port = free_port()
    uvicorn = [tmp_path / "venv/bin/uvicorn", f"--port={port}", "--factory"]
    with Service(tmp_path, "msrm:create_app", uvicorn, variables={}, port=port, workers=1) as service:
        try_out(service)
    (tmp_path / "request.json").write_text(json.dumps(quick()))
    printed = subprocess.check_output([msrm, "allocate", "request.json", "--json"], cwd=tmp_path)
    assert timeless(json.loads(printed)) == first_start
    assert float(subprocess.check_output([python, "app.py"], cwd=tmp_path)) == first_start["total"]["value"]


def test_the_steps_of_the_image_build_and_start_it(clone, tmp_path):
    """Each instruction is carried out as written, with the image's folders moved under `tmp_path`."""
    text = (clone / "Dockerfile").read_text().replace("\\\n", "").replace("-o 10001 -g 10001 ", "")
    for folder in ("/opt/msrm", "/var/lib/msrm", "/src"):
        text = text.replace(f" {folder}", f" {tmp_path}/image{folder}").replace(
            f"={folder}", f"={tmp_path}/image{folder}"
        )
    python = os.path.dirname(os.path.realpath(sys.executable))
    base, step = os.environ | {"PATH": f"{python}:{os.defpath}"}, {}
    for instruction, _, rest in (line.partition(" ") for line in text.splitlines() if line[:1].isupper()):
        step[instruction] = rest
        if instruction == "FROM":
            variables = dict(base)
        elif instruction == "WORKDIR":
            os.makedirs(rest, exist_ok=True)
        elif instruction == "ENV":
            variables |= dict(pair.split("=") for pair in rest.replace("$PATH", variables["PATH"]).split())
        elif instruction == "COPY" and not rest.startswith("--from"):
            subprocess.run(["cp", "-R", "--parents", *rest.split()[:-1], step["WORKDIR"]], cwd=clone, check=True)
        elif instruction == "RUN":
            subprocess.run(rest, shell=True, cwd=step["WORKDIR"], env=variables, check=True)
    shutil.rmtree(clone)
    shutil.rmtree(tmp_path / "image/src")

    program, (command,) = json.loads(step["ENTRYPOINT"]), json.loads(step["CMD"])
    keyless = subprocess.run([*program, command], cwd=step["WORKDIR"], env=variables, capture_output=True, text=True)
    assert "MSRM_API_KEYS" in keyless.stderr
    port, compiled = free_port(), sorted((tmp_path / "image").rglob("*.nbc"))
    variables |= {"MSRM_HOST": "127.0.0.1", "MSRM_PORT": str(port)}
    health_check = json.loads(step["HEALTHCHECK"].partition("CMD")[2])
    assert subprocess.run(health_check, env=variables, capture_output=True).returncode == 1
    with Service(step["WORKDIR"], command, program, variables, port=port) as service:
        try_out(service)
        subprocess.run(health_check, env=variables, check=True)
    assert compiled
    assert sorted((tmp_path / "image").rglob("*.nbc")) == compiled, "something was compiled after the build"
