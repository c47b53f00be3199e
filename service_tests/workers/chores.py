"""Tasks for solver processes that show what the pool does, apart from any mathematics."""

import os
import signal
import time

from msrm.errors import refusal
from msrm.risk.runtime import cores, report


def identify(body):
    return os.getpid(), os.nice(0), cores(), os.environ["OPENBLAS_NUM_THREADS"]


def echo(body):
    return body


def hold(body):
    report("holding", os.getpid())
    time.sleep(600)


def die(body):
    os.kill(os.getpid(), signal.SIGKILL)


def refuse(body):
    raise refusal("/here", "no", "No.")


def crash(body):
    raise ValueError(body.decode())
