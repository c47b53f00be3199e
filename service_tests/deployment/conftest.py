import subprocess

import pytest

from service_tests.processes import ROOT


@pytest.fixture
def clone(tmp_path):
    """What is committed, and nothing else."""
    subprocess.run(["git", "clone", "--quiet", ROOT, tmp_path / "src"], check=True)
    return tmp_path / "src"
