"""The committed Dockerfile, built and run by buildah: `make test-image`.

It needs no engine and no registry of images. The base is a stand-in, a minimal Debian with Debian's Python, and pip
installs from wheels that are downloaded beforehand.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from contextlib import suppress

import psutil
import pytest

from service_tests.processes import Service, free_port
from service_tests.traffic import try_out

pytestmark = pytest.mark.image

IMAGE, USER = "localhost/msrm-test", 10001


def output(*command):
    return subprocess.check_output(command, text=True).strip()


@pytest.fixture
def buildah(tmp_path):
    """The command, with a store of its own. The vfs driver and chroot isolation also work inside a container."""
    if os.geteuid() or not all(map(shutil.which, ("buildah", "debootstrap"))):
        pytest.fail("Run this as root, after `apt-get install buildah debootstrap`.", pytrace=False)
    store = tmp_path / "store"
    yield "buildah", "--storage-driver=vfs", f"--root={store}/root", f"--runroot={store}/run"
    shutil.rmtree(store, ignore_errors=True)  # Some gigabytes.


def make_stand_in(buildah, clone, folder):
    """Tags it as the Dockerfile's base, and returns the folder of wheels that its pip looks for at /wheels."""
    ((base, python, release),) = set(
        re.findall(r"FROM (python:([\d.]+)-slim-(\w+))", (clone / "Dockerfile").read_text())
    )
    system, wheels = folder / "system", folder / "wheels"
    output("debootstrap", "--variant=minbase", "--include=python3-venv,python-is-python3", release, system)
    container = output(*buildah, "from", "scratch")
    output(*buildah, "add", container, system, "/")
    variables = ("PATH=/usr/local/bin:/usr/bin:/bin", "PIP_NO_INDEX=1", "PIP_FIND_LINKS=/wheels")
    output(*buildah, "config", *(f"--env={each}" for each in variables), container)
    output(*buildah, "commit", "--rm", "--format=docker", container, base)
    shutil.rmtree(system)
    backend = tomllib.loads((clone / "pyproject.toml").read_text())["build-system"]["requires"]
    download = sys.executable, "-m", "pip", "download", "--quiet", "--only-binary=:all:", f"--python-version={python}"
    output(*download, f"--dest={wheels}", f"--requirement={clone}/requirements/runtime.txt", *backend)
    return wheels


def test_the_image_builds_and_serves_as_its_own_user(buildah, clone, tmp_path):
    wheels = make_stand_in(buildah, clone, tmp_path)
    options = "--isolation=chroot", "--format=docker", "--pull-never", f"--volume={wheels}:/wheels:ro"
    output(*buildah, "build", *options, f"--tag={IMAGE}", clone)
    config = json.loads(output(*buildah, "inspect", "--type=image", IMAGE))["Docker"]["config"]
    # Open to the network, and so it starts only with keys. Here it is kept to loopback.
    assert {each for each in config["Env"] if each.startswith("MSRM_")} == {"MSRM_HOST=0.0.0.0", "MSRM_PORT=8000"}
    port, container = free_port(), output(*buildah, "from", "--pull-never", IMAGE)
    inside = (
        *buildah,
        "run",
        "--isolation=chroot",
        "--env=MSRM_HOST=127.0.0.1",
        f"--env=MSRM_PORT={port}",
        container,
        "--",
    )

    def healthy():
        return subprocess.run([*inside, *config["Healthcheck"]["Test"][1:]], capture_output=True).returncode == 0

    def compiled():
        return sorted(output(*inside, "find", "/opt/msrm", "-name", "*.nbc").split())

    built, (command,) = compiled(), config["Cmd"]
    assert built
    assert not healthy()
    with Service(tmp_path, command, [*inside, *config["Entrypoint"]], variables={}, port=port) as service:
        try:
            try_out(service)
            assert healthy()
            server = next(each for each in service.descendants() if each.cmdline()[0].startswith("/opt/msrm/"))
            assert {each.uids().effective for each in (server, *server.children(recursive=True))} == {USER}
            copies = output("find", f"/proc/{server.pid}/root/tmp/", "-name", "*.nbc").split()
            assert len(copies) == len(built), "something was compiled after the build"
            server.terminate()
            assert service.process.wait(60) == 0
        finally:
            with suppress(psutil.NoSuchProcess):  # Killing buildah would leave the server.
                for process in service.descendants():
                    process.kill()
