"""Loading every kernel by solving every example. As a program, this compiles them into Numba's cache."""

import json
import logging
import os
import subprocess
import sys
import threading
from contextlib import suppress
from importlib import import_module

from numba.core import event

from msrm import logs
from msrm.schemas.imports import IMPORTS
from msrm.schemas.operations import OPERATIONS
from msrm.workers.tasks import imported, solve


class _NotCached(BaseException):
    """Not an Exception, so that nothing on the way catches it."""


class _CacheOnly(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        raise _NotCached

    def on_end(self, _: object) -> None:
        pass


def warm_up() -> None:
    """Code that was just compiled and the same code from the cache can round differently in the last place. So another
    process compiles, and this one only ever loads: the first start then gives the same numbers as every later one.
    """
    # These are imported at their first use, which spares the command. No request should wait for that.
    for module in ("scipy.interpolate", "scipy.optimize", "scipy.stats", "msrm.report.workbook"):
        import_module(module)
    with suppress(_NotCached), event.install_listener("numba:compile", _CacheOnly()):
        _solve_examples()
        return
    logs.log(logging.INFO, "Compiling the solver. This happens once after an install, and can take a minute")
    with subprocess.Popen([sys.executable, "-m", __name__], stdin=subprocess.PIPE) as compiler:
        compiler.wait()
    _solve_examples()


def _solve_examples() -> None:
    imported(IMPORTS["positions"].example.encode(), "positions", [])
    for kind, operation in OPERATIONS.items():
        for title, example in operation.examples.items():
            try:
                solve(json.dumps(example).encode(), kind)
            except Exception as error:
                logs.log(logging.ERROR, "An example failed during warm-up", example=title, **logs.trace(error))


def _exit_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    logs.configure("error")
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    _solve_examples()
