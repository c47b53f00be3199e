"""The flags that make a command's model a `history`."""

import argparse
from typing import Any

from pydantic import BaseModel

from msrm.errors import refusal

# The field of the history that each flag sets, by the flag's name in the parsed arguments.
_FIELDS = {
    "window": "window",
    "horizon": "horizon",
    "family": "family",
    "decay": "volatility/decay",
    "volatility_floor": "volatility/floor",
    "floor_window": "volatility/floor_window",
    "stressed": "stressed",
    "stressed_weight": "stressed/weight",
}
# A year of days: the least that Basel allows.
_BACKTEST_WINDOW = 250


def wants_history(arguments: argparse.Namespace) -> bool:
    given = any(getattr(arguments, name, None) is not None for name in (*_FIELDS, "filter"))
    return given or arguments.kind == "backtest" or bool(getattr(arguments, "/solver/resamples", 0))


def as_history(model: Any, dates: list[str] | None, arguments: argparse.Namespace) -> dict[str, Any]:
    """Scenarios or a history, as the history that the flags describe."""
    fields = dict(model) if isinstance(model, dict | BaseModel) else {}
    if fields.get("type") not in ("scenarios", "history") or fields.pop("weights", None) is not None:
        message = "This needs a history: rows in order of time, without weights. Give --prices or --scenarios."
        raise refusal("", "needs_history", message)
    flags = {name: value for name, value in vars(arguments).items() if value is not None}
    if flags.get("filter") is False and flags.keys() & {"decay", "volatility_floor", "floor_window"}:
        arguments.parser.error(
            "--decay, --volatility-floor and --floor-window set the filter that --no-filter turns off"
        )
    if "stressed" in flags:
        own = fields["stressed"] if isinstance(fields.get("stressed"), dict) else {}
        flags["stressed"] = own | dict(zip(("start", "end"), flags["stressed"], strict=True))
    elif "stressed_weight" in flags and not fields.get("stressed"):
        arguments.parser.error("--stressed-weight goes with --stressed START END")
    if arguments.kind == "backtest":
        fields.setdefault("window", _BACKTEST_WINDOW)
    fields |= {"type": "history"} | ({"dates": dates} if dates else {})
    fields |= {field: flags[flag] for flag, field in (("fit", "family"), ("covariance", "covariance")) if flag in flags}
    if "filter" in flags:
        fields["volatility"] = (fields.get("volatility") or {}) if flags["filter"] else None
    for flag in filter(flags.__contains__, _FIELDS):
        parent, _, name = _FIELDS[flag].rpartition("/")
        if parent and not isinstance(fields.get(parent), dict):
            fields[parent] = {}
        (fields[parent] if parent else fields)[name] = flags[flag]
    return fields


def history_origins(arguments: argparse.Namespace, pointer: str) -> dict[str, str]:
    """The flags, by the pointers of their fields in the model at `pointer`."""
    flags = {field: flag for flag, field in _FIELDS.items() if hasattr(arguments, flag)}
    flags |= {"covariance": "covariance"} | ({"family": "fit"} if arguments.fit else {})
    return {
        f"{pointer}/{field}": f"--{flag.replace('_', '-')}"
        for field, flag in flags.items()
        if wants_history(arguments) and (getattr(arguments, flag) is not None or not arguments.file)
    }
