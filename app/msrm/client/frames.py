"""Requests that hold labelled frames. Labels become names, and are matched, never assumed."""

import datetime
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import compress
from typing import Any, TypeAlias

import numpy as np
from pydantic import BaseModel

from msrm.errors import refusal
from msrm.schemas.common.names import newcomers, paired
from msrm.tables.cells.grid import listing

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


def plain_request(kind: str, request: Any, pointer: str = "") -> Any:
    """A copy in which frames have become arrays or records, and their labels names."""
    if (fields := _fields(request)) is None:
        return request
    if kind == "batch" and isinstance(fields.get("items"), list | tuple):
        fields["items"] = [_item(item, f"/items/{index}/request") for index, item in enumerate(fields["items"])]
    for side in fields.keys() & {"before", "after"}:
        fields[side] = plain_request("", fields[side], f"{pointer}/{side}")
    if "book" in fields:
        fields["book"] = _book(fields["book"], f"{pointer}/book")
    if isinstance(fields.get("what_if"), list | tuple):
        fields["what_if"] = [_with_records(each, "trades") for each in fields["what_if"]]
    members = _members(fields, pointer)
    if fields.get("portfolios") is not None:
        members = _dated_members(fields, pointer)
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
    return (
        fields | {"request": plain_request("", fields["request"], pointer)} if fields and "request" in fields else item
    )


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
    portfolio = _with_records(portfolio, "holdings", "instruments")
    if (market := _fields(portfolio.get("market"))) and hasattr(market.get("levels"), "to_dict"):
        portfolio["market"] = market | {"levels": {str(name): level for name, level in market["levels"].items()}}
    holder["portfolio"] = portfolio | {axis: found for axis, found in lists.items() if found is not None}
    if lists["names"] is None and isinstance(holdings := portfolio.get("holdings"), list | tuple):
        return _Holders(holdings)
    return names if lists["names"] is None and portfolio.get("positions") is None else lists["names"]


def _dated_members(holder: dict[str, Any], pointer: str) -> Any:
    """Convert the holder's `portfolios`, and return the names of all their members.

    They may also be a mapping from dates to portfolios, or one frame of positions whose index is date and member.
    """
    given = holder["portfolios"]
    if getattr(getattr(given, "index", None), "nlevels", 0) == 2 and hasattr(given, "columns"):
        given = {date: rows.droplevel(0) for date, rows in given.groupby(level=0, dropna=False)}
    if isinstance(given, Mapping):
        given = [{"from": date, "portfolio": portfolio} for date, portfolio in given.items()]
    if not isinstance(given, list | tuple):
        return None
    holder["portfolios"], members = list(given), []
    for index, each in enumerate(given):
        if (fields := _fields(each)) is not None:
            if isinstance(each, BaseModel):
                fields["from"] = fields.pop("start", None)
            if isinstance(fields.get("from"), datetime.date):
                fields["from"] = _MIDNIGHT.sub("", str(fields["from"]))
            members.append(_members(fields, f"{pointer}/portfolios/{index}"))
            holder["portfolios"][index] = fields
    return _Everyone(members) if all(isinstance(names, Iterable) for names in members) else None


class _Everyone:
    """The members of several portfolios, in order of first appearance."""

    def __init__(self, lists: Sequence[Iterable[Any]]) -> None:
        self._lists = lists

    def __iter__(self) -> Iterator[str]:
        return iter(newcomers([str(name) for names in self._lists for name in names], []))


class _Holders:
    """The members of holdings, in order of first appearance. They are looked for only if labels need them."""

    def __init__(self, holdings: Sequence[Any]) -> None:
        self._holdings = holdings

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(str((_fields(holding) or {}).get("member")) for holding in self._holdings))


def _with_records(node: Any, *names: str) -> Any:
    """Each of these fields that is a frame becomes one object a row, without its empty cells.

    An index that has a name counts as a column.
    """
    if (fields := _fields(node)) is None:
        return node
    for name in names:
        frame: Any = fields.get(name)
        if hasattr(frame, "columns") and hasattr(frame, "reset_index"):
            frame = frame.reset_index() if any(frame.index.names) else frame
            rows = zip(frame.to_dict("records"), frame.notna().to_numpy(), strict=True)
            fields[name] = [dict(compress(row.items(), given)) for row, given in rows]
    return fields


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
    places: list[int] = paired(wanted, labels).tolist()
    if sorted(places) != list(range(len(labels))):
        message = (
            f"The labels here are {listing(labels, 6)}, and must be {listing(wanted, 6)}, once each and in any order. "
            "Correct them, or pass a plain array to match by position."
        )
        raise refusal(pointer, "labels_differ", message)
    return places


def _fields(node: Any) -> dict[str, Any] | None:
    """A copy of an object's fields, or None for anything else, which is left for validation to refuse."""
    return dict(node) if isinstance(node, Mapping | BaseModel) else None
