"""What `app` exports is released. A line of this file may be added to, and never changed."""

import ast
import inspect
import subprocess
import sys

import app
from service_tests.processes import ROOT

SOLVE, IMPORT = "(request=None, /, **fields)", "(file, /, **options)"
CALLS = dict.fromkeys(["allocate", "tail_risk", "loss_probability", "fit"], SOLVE)
CALLS |= dict.fromkeys(["import_positions", "import_matrix", "import_scenarios"], IMPORT)
JOBS = {
    "submit": "(kind, request, *, idempotency_key=None)",
    "wait": "(job, *, timeout=None, on_progress=None)",
    "job": "(job)",
    "jobs": "(*, status=None, kind=None)",
    "cancel": "(job)",
    "delete": "(job)",
    "close": "()",
}
ERRORS = ["MsrmError", "ProblemError", "UnreachableError", "JobCancelledError", "JobTimeoutError"]
REPLIES = ["AllocationReply", "TailRiskReply", "LossProbabilityReply", "FitReply", "BatchReply"]
PARTS = ["PositionsReply", "MatrixReply", "ScenariosReply", "Estimate", "Fault", "Job", "JobProgress", "JobSummary"]


def signature(function):
    bare = [each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(bare))


def test_the_names():
    assert set(app.__all__) == {"Client", *CALLS, *ERRORS, *REPLIES, *PARTS}
    assert all(getattr(app, name).__name__ == name for name in app.__all__)
    assert all(issubclass(getattr(app, name), app.MsrmError) for name in ERRORS)


def test_the_signatures():
    assert {name: signature(getattr(app, name)) for name in CALLS} == CALLS
    assert signature(app.Client) == "(url='http://127.0.0.1:8000', *, api_key=None, timeout=300, retry_for=30)"
    assert signature(app.Fault) == "(pointer, code, message)"
    with app.Client() as client:
        assert {name: signature(getattr(client, name)) for name in dir(client) if name[0] != "_"} == CALLS | JOBS


def test_type_checkers_see_the_same_names():
    stub = ast.parse((ROOT / "app" / "__init__.pyi").read_text())
    homes = {name.asname: line.module for line in stub.body if isinstance(line, ast.ImportFrom) for name in line.names}
    assert homes == app._HOMES


def test_importing_the_package_loads_nothing_else():
    probe = "import sys, app; print(*(name for name in sys.modules if name.split('.')[0] in ('app', 'numpy')))"
    assert subprocess.run([sys.executable, "-c", probe], cwd=ROOT, capture_output=True, text=True).stdout == "app\n"
