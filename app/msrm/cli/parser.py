"""A parser of arguments that drops no value in silence."""

import argparse
from typing import Any


class _Once(argparse.Action):
    """argparse's own keeps the last of a flag that is repeated."""

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, values: Any, flag: str | None = None
    ) -> None:
        given = vars(namespace).setdefault("_given", {})
        if self.dest in given and given[self.dest] != values:
            parser.error(f"{self.option_strings[0]} is given more than once, and takes only one value. Keep one")
        given[self.dest] = values
        setattr(namespace, self.dest, values)


class _OnOrOff(argparse.BooleanOptionalAction, _Once):
    """--NAME and --no-NAME, of which only one may be given."""

    def __call__(
        self, parser: argparse.ArgumentParser, namespace: argparse.Namespace, values: Any, flag: str | None = None
    ) -> None:
        _Once.__call__(self, parser, namespace, not str(flag).startswith("--no-"), flag)


class Parser(argparse.ArgumentParser):
    """The parsers of its commands are of this class too."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        for name in (None, "store"):
            self.register("action", name, _Once)
        self.register("action", argparse.BooleanOptionalAction, _OnOrOff)
