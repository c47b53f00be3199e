"""Which items are for a newer worker. During an upgrade, processes of several releases share one database."""

import re

import sqlalchemy as sa

from msrm import __version__
from msrm.schemas.operations import OPERATIONS
from msrm.workers.jobs.database import accepted, items

_major, _minor, _patch = map(int, re.findall(r"\d+", __version__)[:3])
# This release as one number that grows: 0.3.0 is 3,000.
RELEASE = (_major * 1_000 + _minor) * 1_000 + _patch


def knows(kind: str) -> bool:
    return kind in OPERATIONS


def from_newer_server(job: str | sa.ColumnElement[str]) -> sa.Exists:
    """Such a job may have fields, choices or sizes that this release refuses and its server would not."""
    return sa.exists().where(accepted.c.job == job, accepted.c.release > RELEASE)


def understood() -> sa.ColumnElement[bool]:
    """Whether this release has the last word on a row of `items`."""
    return items.c.kind.in_(list(OPERATIONS)) & ~from_newer_server(items.c.job)
