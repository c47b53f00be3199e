"""The `msrm` command. Each command imports the heavy libraries only when it runs, so `--help` is quick."""

import argparse
import io
import os
import sys
from collections.abc import Sequence

from msrm import __version__
from msrm.cli import commands, serve, worker
from msrm.cli.parser import Parser
from msrm.cli.terminal import Exit, complain, explain
from msrm.errors import MsrmError, ProblemError
from msrm.workers.environment import ensure_compile_cache


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments = _parser().parse_args(argv)
    ensure_compile_cache()
    try:
        status = int(arguments.run(arguments))
        sys.stdout.flush()
    except ProblemError as problem:
        explain(problem)
        return Exit.REFUSED if problem.status in (400, 413, 422) else Exit.FAILED
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. Python would complain again as it flushed on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.BROKEN_PIPE
    except MsrmError as error:
        complain(str(error))
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}." if error.filename else str(error))
    except MemoryError:
        complain("This machine has run out of memory. Ask for less, or send the work to a service with --url.")
    except KeyboardInterrupt:
        complain("Interrupted.")
        return Exit.INTERRUPTED
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        complain(f"{error!r}. This is a fault in msrm itself: PYTHONDEVMODE=1 shows where.")
    else:
        return status
    return Exit.FAILED


def _parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="msrm",
        description="Multivariate shortfall risk: how much capital each member of a system should hold.",
        epilog="To start: msrm examples demo && msrm allocate demo/allocation-desks.json",
    )
    parser.add_argument("--version", action="version", version=f"msrm {__version__}")
    choices = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (commands, serve, worker):
        module.add_to(choices)
    return parser
