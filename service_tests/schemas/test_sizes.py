import json

import pytest

from msrm.errors import ProblemError
from msrm.schemas.common import limits
from msrm.schemas.operations import OPERATIONS
from msrm.schemas.wire import sizes
from msrm.schemas.wire.parsing import parse

DATA = [[row % 3 - 1.5, row % 5, -1e-3 * row] for row in range(10)]
ALLOCATION = OPERATIONS["allocation"]


def faults(check):
    try:
        check()
    except ProblemError as error:
        return error.faults
    return None


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("limit", [17, 18, 29, 30, 39, 40])
@pytest.mark.parametrize("model", [{"type": "scenarios"}, {"type": "history"}, {"type": "history", "window": 6}])
@pytest.mark.parametrize("held", [None, {"positions": [[1, 2, 3]] * 4, "names": ['"data": [[1]]', "}", "]", "é"]}])
def test_the_outline_is_refused_exactly_when_the_whole_body_is(held, model, limit, indent, monkeypatch):
    monkeypatch.setattr(sizes, "_LARGE_BYTES", 50)
    monkeypatch.setattr(limits, "MAX_SCENARIO_CELLS", limit)
    request = {
        "portfolio": held,
        "model": model | {"values": "losses", "data": DATA},
        "loss": {"type": "qpc", "alpha": 1},
    }
    body = json.dumps(request, indent=indent).encode()
    early = faults(lambda: sizes.refuse_from_sizes(ALLOCATION.request, sizes.outline(body)))
    assert early == faults(lambda: ALLOCATION.prepare(parse(ALLOCATION.request, body)))
    assert bool(early) == (model.get("window", 10) * (4 if held else 3) > limit)


def test_a_body_that_is_cut_short_anywhere_is_left_to_the_parser(monkeypatch):
    monkeypatch.setattr(sizes, "_LARGE_BYTES", 20)
    body = json.dumps({"model": {"data": DATA}}).encode()
    assert not any(sizes.outline(body[:end]) for end in range(len(body)))
