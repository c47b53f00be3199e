"""Tasks for solver processes that show what the pool does, apart from any mathematics."""

import mmap
import os
import resource
import signal
import time

from msrm.errors import refusal
from msrm.risk.runtime import cores, report

_kept = []


def identify(body):
    return os.getpid(), os.nice(0), cores(), os.environ["OPENBLAS_NUM_THREADS"]


def echo(body):
    return body


def hold(body):
    report("holding", os.getpid())
    time.sleep(600)


def die(body):
    os.kill(os.getpid(), signal.SIGKILL)


def fill(body, mebibytes):
    held = b"x" * (mebibytes * 2**20)
    time.sleep(60)  # Until the server looks.
    return len(held)


def keep(body, mebibytes):
    _kept.append(b"x" * (mebibytes * 2**20))
    time.sleep(0.2)
    return os.getpid()


def reserve(body, mebibytes):
    _kept.append(mmap.mmap(-1, mebibytes * 2**20))


def abort(body):
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    os.abort()


def refuse(body):
    raise refusal("/here", "no", "No.")


def crash(body):
    raise ValueError(body.decode())
