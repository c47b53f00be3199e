"""What is shown of an explanation."""

from collections.abc import Iterator

from msrm.schemas.display.parts import Column, Display, Fact, Figure, Table
from msrm.schemas.explanation.reply import Explained, ExplanationReply, MemberExplained
from msrm.schemas.explanation.request import SIDES, ExplanationRequest
from msrm.schemas.explanation.sentence import sentence

# Each cause's heading, and its words in a sentence.
_CAUSES = {
    "positions": ("Trades", "trades"),
    "own_positions": ("{}'s trades", "{}'s trades"),
    "other_positions": ("Others' trades", "the others' trades"),
    "market": ("Market", "the market"),
    "volatility": ("Volatility", "volatility"),
    "model": ("Model", "the model"),
    "rules": ("Rules", "the rules"),
}
# A sentence names at most so many members whose trades are one cause.
_NAMED_TRADERS = 2
_TERMS = [
    "The market is today's levels, implied volatilities and date. Volatility is that of a filtered history today, and "
    "the model is the rest of what describes the factors. The rules are every other setting.",
    "A cause's amount is the mean, over all orders of the causes, of what it changes. They add up to the change.",
    "The error bound is the largest change that the computation's own error could explain.",
]


def display(request: ExplanationRequest, reply: ExplanationReply) -> Display:
    about, total, fund = reply.diagnostics, reply.total, reply.kind == "default_fund"
    members = _columns(reply.members, reply.member, total, "contribution" if fund else "capital")
    changes = [abs(each.after - each.before) for each in reply.members]
    tables = [Table("Members", "The change by member, and its causes", members, largest_first=changes)]
    if reply.margins:
        margins = _columns(reply.margins, reply.member, None, "margin")
        tables.append(Table("Margins", "The change in each margin, and its causes", margins))
    mixes = "1 mix" if about.solves == 1 else f"{about.solves} mixes"
    outcome = "converged" if about.converged else "NOT CONVERGED"
    return Display(
        f"Why the {'default fund' if fund else 'capital'} changed",
        [*_lead(reply, fund), *tables],
        figures=_figures(reply),
        method=[Fact("method", f"{mixes} of the two requests, {outcome}, {about.seconds:.2g} s")],
        terms=_TERMS,
        inputs=request.model_copy(update={name: request.side(name) for name in SIDES}),
    )


def _figures(reply: ExplanationReply) -> list[Figure]:
    total = reply.total
    figures = [
        Figure("Before", total.before),
        Figure("After", total.after),
        Figure("Change", total.after - total.before),
    ]
    figures += [Figure(f"From {_CAUSES[name][1].format(reply.member)}", x) for name, x in total.causes if x is not None]
    return [*figures, Figure("Error bound", total.error_bound, "bound")]


def _lead(reply: ExplanationReply, fund: bool) -> Iterator[str]:
    words = {name: phrase.format(reply.member) for name, (_, phrase) in _CAUSES.items()}
    if 0 < len(reply.traders) <= _NAMED_TRADERS:
        words["positions"] = " and ".join(f"{name}'s" for name in reply.traders) + " trades"
    yield sentence("The fund" if fund else "Capital", reply.total, words)
    words["own_positions"] = "its own trades"
    for amount, members in (("contribution" if fund else "capital", reply.members), ("margin", reply.margins or [])):
        yield from (sentence(f"{each.name}'s {amount}", each, words) for each in members if each.name == reply.member)


def _columns(members: list[MemberExplained], member: str | None, total: Explained | None, amount: str) -> list[Column]:
    rows, count = [*members, *([total] if total else [])], len(members)
    size = max(max(abs(each.before), abs(each.after)) for each in rows)

    def level(name: str) -> Column:
        amounts = [getattr(each, name) for each in rows]
        return Column(name.title(), amounts[:count], totals=amounts[count:], beside=size, csv=name)

    def change(heading: str, name: str, amounts: list[float]) -> Column:
        shown = name == "change" or any(amounts)
        short = heading if name == "own_positions" else None
        return Column(
            heading,
            amounts[:count],
            "change",
            totals=amounts[count:],
            beside=size,
            short=short,
            csv=name,
            in_terminal=shown,
        )

    names, bounds = [each.name for each in members], [each.error_bound for each in rows]
    # The margins have no total, and stay out of the CSV, where they would pass for contributions.
    columns = [
        Column("Member", names, totals=["total"] if total else [], short=amount, csv="member" if total else None)
    ]
    columns += [*map(level, SIDES), change("Change", "change", [each.after - each.before for each in rows])]
    for name, (heading, _) in _CAUSES.items():
        if getattr(rows[0].causes, name) is not None:
            columns.append(change(heading.format(member), name, [getattr(each.causes, name) or 0.0 for each in rows]))
    return [*columns, Column("Error bound", bounds[:count], "bound", totals=bounds[count:], csv="error_bound")]
