"""A request's `portfolio`."""

from typing import Annotated

from pydantic import Field

from msrm.schemas.common.base import Name, Names, Schema, Vector
from msrm.schemas.common.limits import MAX_MEMBERS


class Portfolio(Schema):
    names: Annotated[list[Name], Field(min_length=1, max_length=MAX_MEMBERS, fail_fast=True)] | None = None
    """The members."""
    positions: Annotated[list[Vector], Field(min_length=1, max_length=MAX_MEMBERS, fail_fast=True)] | None = None
    """Members by factors. Without positions the model describes the members themselves."""
    factors: Names | None = None
    """The columns of `positions`. They are matched by name to `model.names`, where that is given."""
