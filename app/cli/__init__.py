"""The `msrm` command. Each command's module imports the heavy libraries only when it runs, so `--help` is quick."""

import argparse
from collections.abc import Sequence
from importlib import import_module
from importlib.util import find_spec

from app import __version__


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="msrm", description="Multivariate shortfall risk: capital allocation.")
    parser.add_argument("--version", action="version", version=f"msrm {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in ("serve", "worker"):
        if find_spec(f"app.cli.{name}"):
            import_module(f"app.cli.{name}").add_to(commands)
    arguments = parser.parse_args(argv)
    return int(arguments.run(arguments))
