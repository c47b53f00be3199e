"""How the mathematics names its own arguments in a message or as the subject of an error.

It writes `<<scale>>`, and does not know where a request keeps that. Each kind of request has a table from these names
to its fields, so one message reads `loss.scale` in an allocation and `allocation.loss.scale` in a backtest.
"""

import re
from collections.abc import Mapping, Sequence

ARGUMENT = re.compile(r"<<(\w+)>>")
_MEMBER = "member_"


def member(index: int) -> str:
    """How a message names a member, whose name it does not know."""
    return f"<<{_MEMBER}{index}>>"


def with_members(fields: Mapping[str, str], names: Sequence[str]) -> dict[str, str]:
    """The same table, which also knows these members."""
    return {**fields, **{f"{_MEMBER}{index}": repr(name) for index, name in enumerate(names)}}


def spelled(text: str, fields: Mapping[str, str]) -> str:
    """The text with each argument that `fields` knows replaced by its field."""

    def spelling(found: re.Match[str]) -> str:
        return fields.get(found[1], found[1].replace("_", " ") if found[1].startswith(_MEMBER) else found[0])

    return ARGUMENT.sub(spelling, text)
