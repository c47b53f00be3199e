"""The settings as command-line flags, shared by `msrm serve` and `msrm worker`."""

import argparse
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from msrm.settings import Settings

EPILOG = "A flag overrides its variable, such as MSRM_WORKERS. docs/deployment.md lists every MSRM_* setting."
_HELP = {
    "host": "the address to listen on (127.0.0.1)",
    "port": "the port to listen on (8000)",
    "workers": "how many solves run at once (one a core)",
    "job_workers": "how many jobs run beside them, at a lower priority (as many; 0 leaves jobs to `msrm worker`)",
    "database_url": "where jobs are kept: sqlite:///PATH or postgresql://... (sqlite:///msrm.sqlite)",
}


def add_flags(parser: argparse.ArgumentParser, names: Iterable[str]) -> None:
    for name in names:
        parser.add_argument(f"--{name.replace('_', '-')}", default=argparse.SUPPRESS, help=_HELP[name])


def start_with(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> "Settings":
    """Read the settings, or exit with what is wrong, and set up the log and the environment by them."""
    import logging
    import os

    from pydantic import ValidationError

    from msrm import logs
    from msrm.settings import Settings
    from msrm.workers import environment

    flags = {name: value for name, value in vars(arguments).items() if name in Settings.model_fields}
    try:
        settings = Settings(**flags)
    except ValidationError as error:
        name, message = str(error.errors()[0]["loc"][0]), error.errors()[0]["msg"].removeprefix("Value error, ")
        parser.error(f"{'--' + name.replace('_', '-') if name in flags else 'MSRM_' + name.upper()}: {message}")
    logs.configure(settings.log_level)
    known = {f"MSRM_{name.upper()}" for name in Settings.model_fields} | {"MSRM_URL", "MSRM_API_KEY"}
    if unknown := sorted(name for name in os.environ if name.startswith("MSRM_") and name not in known):
        logs.log(logging.WARNING, "These variables are not settings, and are ignored", variables=unknown)
    environment.prepare(settings.log_level)
    return settings
