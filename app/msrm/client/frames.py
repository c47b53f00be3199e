"""Requests that hold arrays and labelled frames, as JSON. Labels become names, and are matched, never assumed."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from pydantic import BaseModel
from pydantic_core import PydanticSerializationError, to_json

from msrm.errors import refusal
from msrm.tables.cells.labels import NameIndex
from msrm.tables.formats.grid import listing

# For each field, the list of names that each of its axes runs along. Matrices come first, and so set the order.
Axes: TypeAlias = dict[str, tuple[str, ...]]
_MODEL: Axes = {
    **dict.fromkeys(("covariance", "dispersion", "gamma", "correlation", "quadratic"), ("names", "names")),
    "data": ("scenarios", "names"),
    "weights": ("scenarios",),
    **dict.fromkeys(("mean", "mu", "drift", "beta", "linear", "dof", "scale", "location"), ("names",)),
}
_PORTFOLIO: Axes = {"positions": ("names", "factors")}
_BY_MEMBER: Axes = dict.fromkeys(("beta", "rates", "lower", "upper", "margin", "floor"), ("names",))
_PART: Axes = {"loadings": ("names", "part")}
_MIDNIGHT = re.compile(r"[ T]00:00(:00(\.0+)?)?([+-]\d\d:\d\d)?$")


def encoded(kind: str, request: Any) -> bytes:
    """NaN is kept, so that the refusal can point at it."""
    try:
        return to_json(_request(kind, request), fallback=_plain)
    except PydanticSerializationError as error:
        raise refusal("", "invalid_json", f"The request cannot be written as JSON: {error}") from error


def _request(kind: str, request: Any, pointer: str = "") -> Any:
    if (fields := _fields(request)) is None:
        return request
    if kind == "batch" and isinstance(fields.get("items"), list | tuple):
        fields["items"] = [_item(item, f"/items/{index}/request") for index, item in enumerate(fields["items"])]
    if "book" in fields:
        fields["book"] = _book(fields["book"], f"{pointer}/book")
    members = _members(fields, pointer)
    if (allocation := _fields(fields.get("allocation"))) is not None:
        fields["allocation"] = _by_member(allocation, members, f"{pointer}/allocation")
    return _by_member(fields, members, pointer)


def _by_member(fields: dict[str, Any], members: Any, pointer: str) -> dict[str, Any]:
    for part in ("loss", "measure"):
        if (section := _fields(fields.get(part))) is not None:
            _align(section, _BY_MEMBER, {"names": members}, f"{pointer}/{part}")
            fields[part] = section
    _align(fields, _BY_MEMBER, {"names": members}, pointer)
    if (size := _fields(fields.get("size"))) and (stress := _fields(size.get("stress"))):
        fields["size"] = size | {"stress": _model(stress, f"{pointer}/size/stress")}
    return fields


def _item(item: Any, pointer: str) -> Any:
    fields = _fields(item)
    return fields | {"request": _request("", fields["request"], pointer)} if fields and "request" in fields else item


def _book(book: Any, pointer: str) -> Any:
    if (fields := _fields(book)) is None:
        return book
    if fields.get("type") == "delta_gamma":
        return _model(fields, pointer)
    if isinstance(assets := fields.get("assets"), list | tuple):
        names = [(_fields(asset) or {}).get("name") for asset in assets]
        _align(fields, _MODEL, {"names": names}, pointer)
    _members(fields, pointer)
    return fields


def _members(holder: dict[str, Any], pointer: str) -> Any:
    """Convert the holder's model and portfolio, and return the members' names if they have any."""
    names = None
    if (model := _fields(holder.get("model"))) is not None:
        holder["model"] = _model(model, f"{pointer}/model")
        names = model.get("names")
    given = holder.get("portfolio")
    portfolio = {"positions": given} if hasattr(given, "shape") else _fields(given)
    if portfolio is None:
        return names
    lists = {axis: portfolio.get(axis) for axis in ("names", "factors")}
    _align(portfolio, _PORTFOLIO, lists, f"{pointer}/portfolio")
    holder["portfolio"] = portfolio | {axis: found for axis, found in lists.items() if found is not None}
    return names if lists["names"] is None and portfolio.get("positions") is None else lists["names"]


def _model(model: dict[str, Any], pointer: str) -> dict[str, Any]:
    lists = {"names": model.get("names")}
    if model.get("type") == "history":
        model["dates"] = _dates(model)
    _align(model, _MODEL, lists, pointer)
    if (margins := _fields(model.get("margins"))) is not None:
        _align(margins, _MODEL, lists, f"{pointer}/margins")
        model["margins"] = margins
    if isinstance(model.get("parts"), list | tuple):
        model["parts"] = [_part(part, lists, f"{pointer}/parts/{n}") for n, part in enumerate(model["parts"])]
    if lists["names"] is not None:
        model["names"] = lists["names"]
    return model


def _dates(history: dict[str, Any]) -> Any:
    """A history's own dates, or else its frame's index, as text. Row numbers are no dates."""
    dates, index = history.get("dates"), getattr(history.get("data"), "index", None)
    if dates is None and isinstance(index, Iterable) and np.asarray(index).dtype.kind not in "iu":
        dates = index
    if not isinstance(dates, Iterable) or isinstance(dates, str | Mapping):
        return dates
    return [date if isinstance(date, str) else _MIDNIGHT.sub("", str(date)) for date in dates]


def _part(part: Any, lists: dict[str, Any], pointer: str) -> Any:
    if (fields := _fields(part)) is None or (inner := _fields(fields.get("model"))) is None:
        return part
    added_whole = fields.get("loadings") is None
    if added_whole and inner.get("names") is None:
        inner["names"] = lists["names"]
    fields["model"] = _model(inner, f"{pointer}/model")
    lists["part"] = inner.get("names")
    if added_whole and lists["names"] is None:
        lists["names"] = lists["part"]
    _align(fields, _PART, lists, pointer)
    return fields


def _align(fields: dict[str, Any], axes: Axes, lists: dict[str, Any], pointer: str) -> None:
    """Put each labelled field in the order of `lists`, which the first to have labels fills in."""
    for name, along in axes.items():
        frame = fields.get(name)
        if frame is None or not hasattr(frame, "to_numpy") or np.ndim(values := frame.to_numpy()) != len(along):
            continue
        for axis, attribute in reversed(list(enumerate(("index", "columns")[: len(along)]))):
            if (index := getattr(frame, attribute, None)) is None or callable(index):
                continue
            labels, known = [str(label) for label in index], lists.get(along[axis])
            wanted = [str(name) for name in known] if isinstance(known, Iterable) else None
            # The 0, 1, 2 of a frame that was given no labels are no names, but still say which row is which.
            numbered = list(index) == list(range(len(labels)))
            if wanted is None and (not numbered or along[axis] == "scenarios"):
                lists[along[axis]] = labels
            elif wanted is not None and labels != wanted and (not numbered or sorted(labels) == sorted(wanted)):
                values = values.take(_places(labels, wanted, f"{pointer}/{name}"), axis)
        fields[name] = values


def _places(labels: list[str], wanted: list[str], pointer: str) -> list[int]:
    known = NameIndex(labels)
    places = [place for name in wanted if (place := known.find(name)) is not None]
    if len(places) < len(wanted) or sorted(places) != list(range(len(labels))):
        message = (
            f"The labels here are {listing(labels, 6)}, and must be {listing(wanted, 6)}, once each and in any order. "
            "Correct them, or pass a plain array to match by position."
        )
        raise refusal(pointer, "labels_differ", message)
    return places


def _fields(node: Any) -> dict[str, Any] | None:
    """A copy of an object's fields, or None for anything else, which is left for validation to refuse."""
    return dict(node) if isinstance(node, Mapping | BaseModel) else None


def _plain(node: Any) -> Any:
    if isinstance(node, Mapping):
        return dict(node)
    if hasattr(node, "__array__"):
        return (node if isinstance(node, np.ma.MaskedArray) else np.asarray(node)).tolist()
    # A frame's NA or timestamp goes as text, and is then refused at its own pointer.
    return str(node)
