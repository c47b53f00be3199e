"""The one way that two named lists of a request are paired."""

from collections.abc import Sequence

import numpy as np

from msrm.errors import refusal
from msrm.risk.types import Ints, Mask
from msrm.tables.cells.labels import NameIndex, fold

ABSENT = -1


def places(wanted: Sequence[str], known: Sequence[str]) -> Ints:
    """Where each name is among the known, as it is written or in another spelling; or ABSENT. Names may repeat."""
    index = NameIndex(known)
    found = {name: ABSENT if (place := index.find(name)) is None else place for name in set(wanted)}
    return np.fromiter(map(found.__getitem__, wanted), np.int64, len(wanted))


def paired(wanted: Sequence[str], known: Sequence[str]) -> Ints:
    """The same for distinct names, of which no two may share a place. The one that is written alike keeps it."""
    found = places(wanted, known)
    exact = [place != ABSENT and known[place] == name for name, place in zip(wanted, found.tolist(), strict=True)]
    order = np.argsort(np.logical_not(exact), kind="stable")
    first = order[np.unique(found[order], return_index=True)[1]]
    return np.where(np.isin(np.arange(len(found)), first), found, ABSENT)


def newcomers(names: list[str], known: list[str]) -> list[str]:
    """Those that are not known, each in its first spelling."""
    distinct, first = list(dict.fromkeys(names)), dict[str, str]()
    for name, place in zip(distinct, places(distinct, known), strict=True):
        if place == ABSENT:
            first.setdefault(fold(name), name)
    return list(first.values())


def share_a_name(ours: Sequence[str] | None, theirs: Sequence[str] | None) -> bool:
    """Lists that do are paired by name, since by position one entry would get another's numbers."""
    return bool(ours and theirs and (places(ours, theirs) != ABSENT).any())


def require_paired(
    wanted: Sequence[str], known: Sequence[str], pointer: str, where: str, needed: Mask | bool = True
) -> Ints:
    """`paired`, or a refusal at the first `needed` name that has no place. `where` says what the known ones are."""
    found = np.full(len(wanted), ABSENT)
    rows = np.flatnonzero(np.broadcast_to(needed, len(wanted)))
    found[rows] = paired([wanted[row] for row in rows.tolist()], known)
    for row in rows[found[rows] == ABSENT][:1].tolist():
        message = f"{wanted[row]!r} has no entry of its own in {where}. Add it there, or remove it here."
        raise refusal(f"{pointer}/{row}", "unknown_name", message + NameIndex(known).suggestion(wanted[row]))
    return found
