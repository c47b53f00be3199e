"""`msrm serve`: the HTTP service."""

import argparse
import ipaddress
import socket
from functools import partial

from msrm.cli.settings_flags import EPILOG, add_flags, start_with


def add_to(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    summary = "serve the API and the web page"
    parser = commands.add_parser("serve", help=summary, description=summary, epilog=EPILOG)
    add_flags(parser, ["host", "port", "workers", "job_workers", "database_url"])
    anonymous = "serve beyond loopback although MSRM_API_KEYS is not set"
    parser.add_argument("--allow-anonymous", action="store_true", default=argparse.SUPPRESS, help=anonymous)
    parser.set_defaults(run=partial(_run, parser))


def _run(parser: argparse.ArgumentParser, arguments: argparse.Namespace) -> int:
    settings = start_with(parser, arguments)
    try:
        # IPv4 sorts first, and is what most clients try for "localhost".
        family, _, _, _, address = min(socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM))
        if not (settings.api_keys or settings.allow_anonymous or ipaddress.ip_address(address[0]).is_loopback):
            parser.error(
                f"{settings.host} is open to other machines, and there are no keys. "
                "Set MSRM_API_KEYS, or pass --allow-anonymous to let anyone in."
            )
        listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
    except (OSError, UnicodeError) as error:
        parser.exit(1, f"Cannot listen on {settings.host}:{settings.port}: {error}. Choose another --host or --port.\n")

    from msrm.workers.process import begin_warm_up

    begin_warm_up()

    from msrm.api.server import serve

    with listener:
        serve(settings, listener)
    return 0
