"""The committed project, installed afresh and run outside the checkout: `make test-install`."""

import json
import shutil
import subprocess
import sys

import pytest

from service_tests.processes import Service, free_port
from service_tests.traffic import quick, timeless, try_out

pytestmark = pytest.mark.install

DASHBOARD = """
import json, msrm
assert __name__ == "__main__", "the user's app was imported"
print(msrm.allocate(json.load(open("request.json"))).total.value)
"""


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
