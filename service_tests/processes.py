"""Real servers and workers on loopback, for tests and benchmarks."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil

ROOT = Path(__file__).resolve().parent.parent
SOURCE = ROOT / "app"
EXAMPLES = SOURCE / "msrm" / "examples"
# Real books and worked cases. They are no part of the project, and tests that read them skip without them.
SHARED = ROOT.parent / "shared"
COLD_START_SECONDS = 300


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=60, pause=0.02):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} s"
        time.sleep(pause)
    return value


def running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Service:
    """`msrm COMMAND` run in `folder`, with `settings` as its MSRM_* variables."""

    def __init__(self, folder, command="serve", program=(sys.executable, "-m", "msrm.cli"), variables=None, **settings):
        self.port = settings.setdefault("port", free_port())
        self.url = f"http://127.0.0.1:{self.port}"
        self.log = Path(folder) / f"{command}-{time.monotonic_ns()}.log"
        environment = {name: value for name, value in os.environ.items() if not name.startswith("MSRM_")}
        environment |= {f"MSRM_{name.upper()}": str(value) for name, value in settings.items()}
        environment |= {"PYTHONPATH": f"{SOURCE}{os.pathsep}{ROOT}"} if variables is None else variables
        with self.log.open("w") as log:
            self.process = subprocess.Popen([*program, command], cwd=folder, env=environment, stdout=log, stderr=log)
        self.http = httpx.Client(base_url=self.url, timeout=120, trust_env=False)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        self.http.close()

    def answers(self, path):
        assert self.process.poll() is None, self.log.read_text()
        with suppress(httpx.TransportError):
            return self.http.get(path).is_success

    def ready(self):
        wait_for(lambda: self.answers("/readyz"), COLD_START_SECONDS, 0.1)
        return self

    def entries(self):
        return [json.loads(line) for line in self.log.read_text().split("\n")[:-1]]

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def solvers(self, niceness=0):
        """The fork server's children: those of the lane that runs so far below the server's priority."""
        server, found = psutil.Process(self.process.pid), []
        for process in self.descendants():
            with suppress(psutil.NoSuchProcess):
                if process.ppid() != server.pid and running(process) and process.nice() == server.nice() + niceness:
                    found.append(process)
        return found

    def kill(self):
        """SIGKILL the server alone. Its children must notice by themselves."""
        self.process.kill()
        self.process.wait()
