"""What `msrm` exports is released. A line of this file may be added to, and never changed."""

import ast
import inspect
import subprocess
import sys

import app
import msrm
from service_tests.processes import SOURCE

SOLVE, IMPORT = "(request=None, /, **fields)", "(file, /, **options)"
CALLS = dict.fromkeys(["allocate", "tail_risk", "loss_probability", "fit"], SOLVE)
CALLS |= dict.fromkeys(["import_positions", "import_matrix", "import_scenarios"], IMPORT)
CALLS |= {"default_fund": SOLVE}
CALLS |= {"backtest": SOLVE}
CALLS |= {"value": SOLVE, "explain": SOLVE}
CALLS |= dict.fromkeys(["import_holdings", "import_trades"], IMPORT)
CALLS |= {"join_imports": "(*, positions=(), holdings=(), scenarios=(), stress=(), trades=())"}
JOBS = {
    "submit": "(kind, request, *, idempotency_key=None)",
    "wait": "(job, *, timeout=None, on_progress=None)",
    "job": "(job)",
    "jobs": "(*, status=None, kind=None)",
    "items": "(job, *, status=None)",
    "cancel": "(job)",
    "delete": "(job)",
    "close": "()",
}
ERRORS = ["MsrmError", "ProblemError", "UnreachableError", "JobCancelledError", "JobTimeoutError"]
REPLIES = ["AllocationReply", "TailRiskReply", "LossProbabilityReply", "FitReply", "BatchReply"]
REPLIES += ["DefaultFundReply"]
REPLIES += ["BacktestReply"]
REPLIES += ["ValuationReply", "ExplanationReply"]
PARTS = ["PositionsReply", "MatrixReply", "ScenariosReply", "Estimate", "Fault", "Job", "JobProgress", "JobSummary"]
PARTS += ["HoldingsReply", "TradesReply", "JoinReply"]


def signature(function):
    bare = [each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values()]
    return str(inspect.Signature(bare))


def test_the_names():
    assert set(msrm.__all__) == {"Client", "create_app", *CALLS, *ERRORS, *REPLIES, *PARTS}
    assert all(getattr(msrm, name).__name__ == name for name in msrm.__all__)
    assert all(issubclass(getattr(msrm, name), msrm.MsrmError) for name in ERRORS)


def test_the_signatures():
    assert {name: signature(getattr(msrm, name)) for name in CALLS} == CALLS
    assert signature(msrm.Client) == "(url='http://127.0.0.1:8000', *, api_key=None, timeout=300, retry_for=30)"
    assert signature(msrm.Fault) == "(pointer, code, message, choices=())"
    with msrm.Client() as client:
        assert {name: signature(getattr(client, name)) for name in dir(client) if name[0] != "_"} == CALLS | JOBS


def test_type_checkers_see_the_same_names():
    stub = ast.parse((SOURCE / "msrm" / "__init__.pyi").read_text())
    homes = {name.asname: line.module for line in stub.body if isinstance(line, ast.ImportFrom) for name in line.names}
    assert homes == msrm._HOMES


def test_importing_the_package_loads_nothing_else():
    probe = "import sys, msrm; print(*(name for name in sys.modules if name.split('.')[0] in ('msrm', 'numpy')))"
    assert subprocess.run([sys.executable, "-c", probe], cwd=SOURCE, capture_output=True, text=True).stdout == "msrm\n"


def test_the_first_name_gives_the_same_objects():
    assert (app.__all__, app.__version__, dir(app)) == (msrm.__all__, msrm.__version__, dir(msrm))
    assert all(getattr(app, name) is getattr(msrm, name) for name in msrm.__all__)
    printed = subprocess.check_output([sys.executable, "-m", "app.cli", "--version"], cwd=SOURCE, text=True)
    assert printed == f"msrm {msrm.__version__}\n"
