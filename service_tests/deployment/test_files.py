"""What can be checked of the packaging without installing it or building the image."""

import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from msrm.settings import Settings
from service_tests.processes import ROOT


@pytest.mark.parametrize(
    "command", ["hadolint Dockerfile", "check-jsonschema --builtin-schema vendor.compose-spec docker-compose.yml"]
)
def test_the_docker_files_pass_their_linters(command):
    name, *arguments = command.split()
    if not (program := shutil.which(name, path=Path(sys.executable).parent)):
        pytest.skip(f"{name} is not installed")
    run = subprocess.run([program, *arguments], cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr


def test_compose_sets_real_settings_and_bakes_in_no_secret():
    for service in yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"].values():
        for name, value in service["environment"].items():
            assert not name.startswith("MSRM_") or name[5:].lower() in Settings.model_fields
            assert not name.endswith(("PASSWORD", "KEYS")) or ":?" in value


def pins(name):
    lines = map(Requirement, (ROOT / "requirements" / name).read_text().splitlines())
    return {(canonicalize_name(line.name), str(line.specifier).removeprefix("==")) for line in lines}


def test_the_pins_meet_the_declared_dependencies():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert pins("runtime.txt") <= pins("dev.txt")
    for file, declared in (
        ("runtime.txt", project["dependencies"]),
        ("dev.txt", project["optional-dependencies"]["dev"]),
    ):
        for wanted in map(Requirement, declared):
            version = dict(pins(file)).get(canonicalize_name(wanted.name))
            assert version, f"run `make pins` for {wanted}"
            assert version in wanted.specifier
