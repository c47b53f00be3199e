import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from service_tests.processes import SOURCE, running, wait_for

# It holds the reader back from the end of its input, so that only a signal can end it.
STALLED = """
import subprocess, sys, time
from msrm.tables.formats import workbook
from service_tests.tables.files import read

def stall(command, **_):
    print(subprocess.Popen(command).pid, flush=True)
    time.sleep(600)

workbook.subprocess.run = stall
read("positions", workbook.COMPOUND)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a process with its parent")
@pytest.mark.parametrize("under_way", [False, True])
def test_a_workbooks_reader_ends_with_the_process_that_started_it(under_way):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "env": {"PYTHONPATH": str(SOURCE)}}
    with subprocess.Popen([sys.executable, "-c", STALLED], cwd=SOURCE.parent, **pipes) as solver:
        reader = psutil.Process(int(solver.stdout.readline()))
        try:
            if under_way:
                wait_for(lambda: "2147483648" in Path(f"/proc/{reader.pid}/limits").read_text())
            solver.kill()
            wait_for(lambda: not running(reader))
        finally:
            solver.kill()
            with suppress(psutil.NoSuchProcess):
                reader.kill()
