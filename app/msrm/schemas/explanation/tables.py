"""What is shown of an explanation."""

from msrm.schemas.display.parts import Column, Display, Table
from msrm.schemas.explanation.reply import ExplanationReply
from msrm.schemas.explanation.request import ExplanationRequest


def display(request: ExplanationRequest, reply: ExplanationReply) -> Display:
    columns = [
        Column("Member", [each.name for each in reply.members], csv="member"),
        Column("Before", [each.before for each in reply.members], csv="before"),
        Column("After", [each.after for each in reply.members], csv="after"),
    ]
    return Display("Why it changed", [Table("Members", "The change by member", columns)])
