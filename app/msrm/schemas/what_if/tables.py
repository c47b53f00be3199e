"""What is shown of the sets of trades that were tried."""

from collections.abc import Iterator

from msrm.schemas.display.parts import Column, Table
from msrm.schemas.what_if.reply import MemberChanged, WhatIf
from msrm.tables.cells.grid import listing

# A terminal lists the members of one set, or of several that have at most so many in all.
_TERMINAL_ROWS = 60


def what_if_tables(sets: list[WhatIf] | None, total: str, amount: str, csv: str) -> Iterator[Table]:
    """`total` and `amount` are the headings of the whole and of a member's part, and `csv` is the part's in the CSV."""
    if sets:
        yield _by_set(sets, total)
        if rows := [(each.name, member) for each in sets for member in each.members]:
            yield _by_member(rows, amount, csv, len(sets) == 1 or len(rows) <= _TERMINAL_ROWS)


def what_if_warnings(sets: list[WhatIf] | None) -> list[str]:
    """Why each set that failed did so. A warning that many sets share is given once."""
    warnings, by_code = [], dict[str, dict[str, str]]()
    for each in sets or ():
        warnings += [f"What if {each.name!r} has no answer: {fault.message}" for fault in each.errors]
        for caveat in each.warnings:
            by_code.setdefault(caveat.code, {})[each.name] = caveat.message
    for (name, message), *others in (messages.items() for messages in by_code.values()):
        alike = f" (and likewise {listing(other for other, _ in others)})" if others else ""
        warnings.append(f"What if {name!r}{alike}: {message}")
    return warnings


def _by_set(sets: list[WhatIf], total: str) -> Table:
    totals = [each.total for each in sets]
    size = max((abs(each.value) for each in totals if each), default=0)
    columns = [
        Column("What if", [each.name for each in sets]),
        Column(total, [each.value if each else None for each in totals]),
        Column("Change", [each.change if each else None for each in totals], "change", beside=size),
        Column("Error bound", [each.error_bound if each else "" for each in totals], "bound"),
    ]
    for word, sign in (("rise", 1), ("fall", -1)):
        movers = [_furthest(each.members, sign) for each in sets]
        columns.append(Column(f"Largest {word}", [each.name if each else None for each in movers]))
        columns.append(Column("By", [each.change if each else None for each in movers], "change", beside=size))
    outcomes = ["no answer" if each.errors else None if each.converged else "NOT CONVERGED" for each in sets]
    return Table("What if", "Each set of trades, tried alone", [*columns, Column("Outcome", outcomes)])


def _furthest(members: list[MemberChanged], sign: int) -> MemberChanged | None:
    """Of those whose change is more than the computation's error."""
    moved = (each for each in members if sign * each.change > (each.error_bound or 0))
    return max(moved, key=lambda each: sign * each.change, default=None)


def _by_member(rows: list[tuple[str, MemberChanged]], amount: str, csv: str, in_terminal: bool) -> Table:
    members = [member for _, member in rows]
    size = max(abs(each.value) for each in members)
    columns = [
        Column("What if", [name for name, _ in rows], csv="what_if"),
        Column("Member", [each.name for each in members], csv="member"),
        Column(amount, [each.value for each in members], csv=csv),
        Column("Change", [each.change for each in members], "change", beside=size, csv="change"),
        Column("Error bound", [each.error_bound for each in members], "bound", csv="error_bound"),
    ]
    if members[0].margin is not None:
        size = max(abs(each.margin or 0) for each in members)
        columns += [
            Column("Margin", [each.margin for each in members], csv="margin"),
            Column("Its change", [each.margin_change for each in members], "change", beside=size, csv="margin_change"),
        ]
    return Table("What if, by member", "Who would pay more, and who less", columns, in_terminal=in_terminal)
