"""What is shown of a valuation."""

from msrm.schemas.display.parts import Column, Display, Table
from msrm.schemas.valuation.reply import ValuationReply
from msrm.schemas.valuation.request import ValuationRequest


def display(request: ValuationRequest, reply: ValuationReply) -> Display:
    columns = [
        Column("Member", [each.name for each in reply.members], csv="member"),
        Column("Value", [each.value for each in reply.members], csv="value"),
    ]
    return Display("Valuation", [Table("Members", "What each member holds", columns)])
