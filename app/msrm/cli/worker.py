"""`msrm worker`: solve the jobs of a shared database, without HTTP."""

import argparse
from functools import partial

from msrm.cli.settings_flags import EPILOG, add_flags, start_with


def add_to(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    summary = "solve the jobs of a shared database, without HTTP"
    parser = commands.add_parser("worker", help=summary, description=summary, epilog=EPILOG)
    add_flags(parser, ["workers", "database_url"])
    parser.set_defaults(run=partial(_run, parser))


def _run(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> int:
    # A worker may share its environment with a server that leaves all jobs to it.
    settings = start_with(parser, arguments).model_copy(update={"job_workers": None})

    from msrm.workers.process import begin_warm_up

    begin_warm_up()

    from msrm.workers.backend import Backend

    backend = Backend(settings, serves_requests=False)
    backend.run(backend.draining.wait)
    return 0
