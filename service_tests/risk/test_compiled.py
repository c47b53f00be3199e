"""These fail if Numba or llvmlite change the private parts that we use: the cache, and attributes of functions."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import grimp
import numba
import pytest

import msrm
from msrm.risk.compiled import sources
from msrm.risk.numerics.elementary import prefer_wide_vectors

PACKAGE = Path(msrm.__file__).parent
MODULES = {
    "constants": "SCALE = 2.0",
    "helper": "from msrm.risk import (\n    constants,\n)\nOFFSET = constants.SCALE",
    "kernel": "from msrm.risk.compiled import compiled\nfrom msrm.risk.helper import OFFSET\n"
    "@compiled\ndef shifted(x):\n    return x + OFFSET",
    "unrelated": "",
}
PROGRAM = "from msrm.risk.kernel import shifted; print(shifted(1.0), 'loaded' if shifted.stats.cache_hits else 'new')"


@pytest.mark.slow
def test_a_kernel_is_compiled_again_exactly_when_source_that_it_depends_on_changes(tmp_path):
    risk = tmp_path / "msrm" / "risk"
    risk.mkdir(parents=True)
    for name in ("__init__.py", "risk/__init__.py", "risk/compiled.py"):
        shutil.copy(PACKAGE / name, tmp_path / "msrm" / name)
    for name, text in MODULES.items():
        (risk / f"{name}.py").write_text(text)
    environment = {**os.environ, "PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}

    def run():
        return subprocess.check_output([sys.executable, "-c", PROGRAM], env=environment, cwd=tmp_path, text=True)

    assert run() == "3.0 new\n"
    (risk / "unrelated.py").write_text("CHANGED = True")
    (risk / "kernel.py").touch()
    assert run() == "3.0 loaded\n"
    (risk / "constants.py").write_text("SCALE = 5.0")
    assert run() == "6.0 new\n"


def test_the_key_sees_every_import_that_a_parser_sees():
    def file_of(module):
        path = PACKAGE.parent.joinpath(*module.split("."))
        return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")

    graph = grimp.build_graph("msrm", cache_dir=None)
    with_kernels = graph.find_modules_that_directly_import("msrm.risk.compiled")
    assert with_kernels
    for module in with_kernels:
        assert sources(file_of(module)) == set(map(file_of, {module, *graph.find_upstream_modules(module)}))


def test_the_hint_for_wide_vectors_reaches_llvm():
    @numba.njit
    def hinted():
        prefer_wide_vectors()

    hinted()
    assert '"prefer-vector-width"="512"' in hinted.inspect_llvm(())
