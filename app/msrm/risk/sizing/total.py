"""The total that a rule asks for."""

import numpy as np

from msrm.risk.models.base import Model
from msrm.risk.sizing.estimates import Intervals
from msrm.risk.sizing.rules import TotalRule
from msrm.risk.sizing.simulation import SamplingOptions
from msrm.risk.sizing.statistics import check_level, of_each_member, of_figures
from msrm.risk.types import IllPosedError, Note

# A summed loss with less than this share of the members' summed deviations is the rounding of positions or matrices.
NETS_TO_ZERO = 1e-6
# Below this share it is more likely a clearing house whose inputs were rounded than a firm with one net risk.
NEARLY_NETS = 1e-2


def check_rule(model: Model, rule: TotalRule) -> tuple[Note, ...]:
    """Refuse a rule that has no meaning for this model. Returns what is doubtful about it."""
    check_level(model, rule, "<<total>>/level", rule.aggregate)
    if rule.of != "net" or not model.sd.any():
        return ()
    share = float(_net(model).sd[0] / model.sd.sum())
    remedy = "Size the total on the gross or the largest losses, where one member's gain offsets no other's loss."
    if share <= NETS_TO_ZERO:
        message = (
            f"The members' losses sum to a constant, as a clearing house's do, so the net loss has no risk. {remedy}"
        )
        raise IllPosedError("<<total>>/of", "nets_to_zero", message)
    message = f"The net loss has only {share:.2%} of the members' summed deviations, so the total is small. {remedy}"
    return (Note("nearly_nets_to_zero", message),) if share <= NEARLY_NETS else ()


def sized_total(model: Model, rule: TotalRule, options: SamplingOptions) -> Intervals:
    """The rule's statistic of its aggregate, as one entry."""
    if rule.of == "net":
        return of_each_member(_net(model), rule, options)
    return of_figures(model, rule.aggregate, rule, options)


def _net(model: Model) -> Model:
    return model.project(np.ones((1, model.size)))
