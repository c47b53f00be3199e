"""A result's rows as CSV that is safe to open in a spreadsheet."""

import csv
import io
import unicodedata

from msrm.cli.terminal import printable
from msrm.schemas.allocation.reply import AllocationReply
from msrm.schemas.common.base import NamedEstimate
from msrm.schemas.tail_risk.reply import TailRiskReply


def as_csv(reply: AllocationReply | TailRiskReply) -> str:
    """Text is quoted, so a spreadsheet that splits at semicolons cannot find a formula inside a name either."""
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    if isinstance(reply, AllocationReply):
        writer.writerow(["member", "allocation", "low", "high", "share", "at_bound"])
        writer.writerows([*_cells(member), member.share, member.at_bound] for member in reply.allocations)
    else:
        writer.writerow(["position", "contribution", "low", "high"])
        writer.writerows(map(_cells, reply.contributions))
    return text.getvalue()


def _cells(estimate: NamedEstimate) -> list[str | float | None]:
    name = printable(estimate.name)
    formula = unicodedata.normalize("NFKC", name).lstrip().startswith(("=", "+", "-", "@"))
    return ["'" * formula + name, estimate.value, *(estimate.ci or (None, None))]
