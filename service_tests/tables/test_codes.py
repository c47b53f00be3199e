"""The manual lists every code that reading a file can give, and no other."""

import ast
import re

import pytest

from service_tests.processes import ROOT

PACKAGE = ROOT / "app" / "msrm"
SOURCES = [
    path for files in ("tables/**/*.py", "schemas/imports/**/*.py", "cli/*_files.py") for path in PACKAGE.glob(files)
]
# The calls that take a code, and which of their arguments it is.
CALLS = {
    "refusals": {"FileError": 1, "Fault": 1, "refusal": 1, "about": 1, "_bad_cell": 1, "_fault": 0},
    "warnings": {"note": 0, "Note": 0, "Caveat": 0},
}


def codes_given(calls):
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Call) and (name := ast.unparse(node.func).rpartition(".")[2]) in calls:
                code = [*node.args, *(keyword.value for keyword in node.keywords)][calls[name]]
                yield from (each.value for each in ast.walk(code) if isinstance(each, ast.Constant))


@pytest.mark.parametrize("kind", CALLS)
def test_the_manual_lists_the_codes(kind):
    table = (ROOT / "docs" / "files.md").read_text("utf-8").partition(f"\n| {kind} |")[2].partition("\n\n")[0]
    assert set(re.findall(r"`(\w+)`", table)) == set(codes_given(CALLS[kind]))
