"""A real PostgreSQL of our own on loopback, which a test may kill."""

import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil
import psycopg

from service_tests.processes import free_port, running, wait_for


def programs():
    """The folder of the server's programs, or None."""
    found = [*sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), reverse=True), shutil.which("initdb")]
    return found[0] and Path(found[0]).resolve().parent


class Postgres:
    def __init__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="msrm-postgres-"))
        self.port = free_port()
        self._options = {"cwd": self.folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        if os.geteuid() == 0:  # It refuses to run as root.
            shutil.chown(self.folder, "nobody")
            self._options["user"] = "nobody"
        initdb = [
            programs() / "initdb",
            "--no-sync",
            "--auth=trust",
            "--username=msrm",
            "--encoding=UTF8",
            "--locale=C",
        ]
        subprocess.run([*initdb, self.folder], check=True, **self._options)
        self.start()

    def url(self, database):
        return f"postgresql://msrm@127.0.0.1:{self.port}/{database}"

    def start(self):
        # Killing the processes loses nothing that was written, with or without fsync.
        settings = [f"--port={self.port}", "--listen_addresses=127.0.0.1", "--unix_socket_directories=", "--fsync=off"]
        self._process = subprocess.Popen([programs() / "postgres", "-D", self.folder, *settings], **self._options)
        wait_for(self._answers, pause=0.05)

    def _answers(self):
        assert self._process.poll() is None, "PostgreSQL did not start"
        with suppress(psycopg.OperationalError), psycopg.connect(self.url("postgres")):
            return True

    def kill(self):
        server = psutil.Process(self._process.pid)
        server.suspend()
        processes = [server, *server.children()]
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self._process.wait()
        wait_for(lambda: not any(map(running, processes)))

    def close(self):
        if self._process.poll() is None:
            self._process.send_signal(signal.SIGQUIT)
            self._process.wait()
        shutil.rmtree(self.folder)
