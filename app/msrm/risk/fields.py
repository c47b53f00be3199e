"""How the mathematics names its own arguments in a message or as the subject of an error.

It writes `<<scale>>`, and does not know where a request keeps that. Each kind of request has a table from these names
to its fields, so one message reads `loss.scale` in an allocation and `allocation.loss.scale` in a backtest.
"""

import re
from collections.abc import Mapping

ARGUMENT = re.compile(r"<<(\w+)>>")


def spelled(text: str, fields: Mapping[str, str]) -> str:
    """The text with each argument that `fields` knows replaced by its field."""
    return ARGUMENT.sub(lambda found: fields.get(found[1], found[0]), text)
