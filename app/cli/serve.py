"""`msrm serve`: the HTTP service."""

import argparse


def add_to(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser("serve", help="serve the API and the web page")
    for name in ("host", "port", "workers"):
        parser.add_argument(f"--{name}", default=argparse.SUPPRESS)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    from app import logs
    from app.settings import Settings
    from app.workers import environment

    settings = Settings(**{name: value for name, value in vars(arguments).items() if name in Settings.model_fields})
    environment.prepare(settings.log_level)
    logs.configure(settings.log_level)

    import uvicorn

    from app.api.application import create_app

    uvicorn.run(create_app(settings), host=settings.host, port=settings.port, log_config=None, access_log=False)
    return 0
