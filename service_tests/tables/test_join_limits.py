import json

import pytest

from msrm.errors import ProblemError
from msrm.workers.tasks import read_file


@pytest.mark.parametrize(("name", "amount", "place"), [(" ", 1, "/names/0"), ("Alder", 1e30, "/positions/0/0")])
def test_valid_books_that_make_no_valid_whole_are_refused(name, amount, place):
    part = {"portfolio": {"names": [name], "factors": ["Oil"], "positions": [[amount]]}}
    with pytest.raises(ProblemError, match=f"wrong at {place}"):
        read_file(json.dumps({"positions": [part, part]}).encode(), "join", [])
