"""The mathematics names its own arguments, and the schemas spell them as a request does."""

import pytest

from msrm import ProblemError
from msrm.risk.fields import ARGUMENT
from msrm.risk.types import IllPosedError
from msrm.schemas.common.base import pointing_at
from msrm.schemas.common.fields import FIELDS
from service_tests.processes import SOURCE

MATHEMATICS = "".join(path.read_text() for path in (SOURCE / "msrm" / "risk").rglob("*.py"))


def test_every_argument_that_is_named_has_a_field():
    named = set(ARGUMENT.findall(MATHEMATICS))
    assert "scale" in named
    assert named <= set(FIELDS)


def test_a_refusal_is_spelled_as_its_request_is():
    with pytest.raises(ProblemError) as caught, pointing_at("/a", {"scale": "b.scale"}):
        raise IllPosedError("<<scale>>", "code", "Raise <<scale>>.")
    assert str(caught.value) == "/a/b/scale: Raise b.scale."
