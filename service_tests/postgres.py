"""A real PostgreSQL and PgBouncer of our own on loopback, which a test may kill."""

import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import psycopg

from service_tests.processes import free_port, running, wait_for


def programs():
    """The folder of the server's programs, or None."""
    found = [*sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), reverse=True), shutil.which("initdb")]
    return found[0] and Path(found[0]).resolve().parent


def pgbouncer():
    return shutil.which("pgbouncer", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")


def _answers(url, process):
    assert process.poll() is None, f"{process.args[0]} did not start"
    with suppress(psycopg.OperationalError), psycopg.connect(url):
        return True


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

    def run(self, statement, database="postgres"):
        with psycopg.connect(self.url(database), autocommit=True) as connection:
            cursor = connection.execute(statement)
            return cursor.description and cursor.fetchall()

    @contextmanager
    def pooled(self, database):
        """The URL of a pooler that gives each transaction another session, and knows no prepared statements."""
        port, file = free_port(), self.folder / f"{database}.ini"
        file.write_text(
            f"[databases]\n{database} = host=127.0.0.1 port={self.port} user=msrm\n[pgbouncer]\n"
            f"listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n"
            "pool_mode = transaction\nserver_round_robin = 1\n"
        )
        file.chmod(0o644)
        url = f"postgresql://msrm@127.0.0.1:{port}/{database}"
        with subprocess.Popen([pgbouncer(), file], **self._options) as pooler:
            try:
                wait_for(lambda: _answers(url, pooler), pause=0.05)
                with psycopg.connect(url) as one, psycopg.connect(url) as two, psycopg.connect(url) as three:
                    for connection in (one, two, three):  # Each holds a session until the block ends.
                        connection.execute("SELECT 1")
                yield url
            finally:
                pooler.kill()

    def start(self):
        # Killing the processes loses nothing that was written, with or without fsync.
        settings = [f"--port={self.port}", "--listen_addresses=127.0.0.1", "--unix_socket_directories=", "--fsync=off"]
        self._process = subprocess.Popen([programs() / "postgres", "-D", self.folder, *settings], **self._options)
        wait_for(lambda: _answers(self.url("postgres"), self._process), pause=0.05)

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
