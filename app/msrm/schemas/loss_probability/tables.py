"""What is shown of a loss probability."""

from msrm.schemas.display.facts import method_fact
from msrm.schemas.display.parts import Column, Display, Fact, Figure, Intervals, Table
from msrm.schemas.loss_probability.reply import LossProbabilityReply
from msrm.schemas.loss_probability.request import LossProbabilityRequest


def display(request: LossProbabilityRequest, reply: LossProbabilityReply) -> Display:
    about, threshold = reply.diagnostics, f"{request.threshold:,.10g}"
    chance = Figure(f"Probability of a loss above {threshold}", reply.probability)
    levels = about.levels
    columns = [
        Column("Level", [each.level for each in levels], "count"),
        Column("Inner samples", [each.inner_samples for each in levels], "count"),
        Column("Outer samples", [each.outer_samples for each in levels], "count"),
        Column("Mean", [each.mean for each in levels], "magnitude"),
        Column("Variance", [each.variance for each in levels], "magnitude"),
    ]
    tables = [Table("Levels", "The levels of the simulation", columns)] if levels else []
    return Display(
        "Loss probability",
        [Fact(f"P(loss > {threshold})", "= ", chance), *tables],
        method=[method_fact(about)],
        intervals=Intervals(request.solver.confidence, about.interval),
    )
