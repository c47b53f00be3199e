"""The page's modules import one way, as the package's do. These tests need no browser."""

import re
from graphlib import TopologicalSorter

from service_tests.processes import SOURCE

PAGE = SOURCE / "msrm" / "api" / "page"
# Each may import those after it.
LAYERS = ["main.js", "results", "inputs", "state", "service", "common"]
IMPORTED = re.compile(r"""\b(?:from|import)\s*\(?\s*["'](\.{1,2}/[^"']+)["']""")


def imports():
    return {
        module.relative_to(PAGE): [
            (module.parent / name).resolve().relative_to(PAGE) for name in IMPORTED.findall(module.read_text("utf-8"))
        ]
        for module in PAGE.rglob("*.js")
    }


def test_every_module_is_imported_and_none_in_a_cycle():
    graph = imports()
    TopologicalSorter(graph).prepare()
    assert {str(module) for module in set(graph) ^ set().union(*graph.values())} == {"main.js"}


def test_a_folder_imports_only_those_below_it():
    upward = [
        f"{module} imports {other}"
        for module, others in imports().items()
        for other in others
        if LAYERS.index(other.parts[0]) < LAYERS.index(module.parts[0])
    ]
    assert upward == []
