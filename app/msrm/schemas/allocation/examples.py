"""The example requests that ship with the package, by title."""

import json
from importlib.resources import files
from typing import Any

_FILES = {
    "Three desks": "desks",
    "Clearing house, 74 members": "clearing-house",
    "Heavy tails (NIG)": "heavy-tails",
    "Exponential loss": "exponential",
    "Loss ratio with a floor": "loss-ratio",
    "Common factors (sum)": "common-factors",
    "Default fund (t copula)": "t-copula",
    "Stress scenarios": "scenarios",
}

EXAMPLES: dict[str, dict[str, Any]] = {
    title: json.loads(files("msrm").joinpath("examples", f"allocation-{name}.json").read_bytes())
    for title, name in _FILES.items()
}
