"""The example requests that ship with the package."""

import json
from importlib.resources import files
from typing import Any


def packaged_examples(names: dict[str, str]) -> dict[str, dict[str, Any]]:
    """Requests by title, from the name of each one's file in `examples/`, less `.json`."""
    folder = files("msrm").joinpath("examples")
    return {title: json.loads(folder.joinpath(f"{name}.json").read_bytes()) for title, name in names.items()}
