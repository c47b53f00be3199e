"""The history behind a default fund, and the `data_ci` of its estimates."""

import math
from dataclasses import replace

from msrm.risk.default_fund import fund
from msrm.risk.default_fund.pro_rata import rounded_up
from msrm.risk.history.resolving import Resolver
from msrm.risk.models.base import Model
from msrm.schemas.default_fund.reply import DefaultFundReply
from msrm.schemas.default_fund.request import DefaultFundRequest
from msrm.schemas.portfolio.members import Members
from msrm.schemas.portfolio.resampling import ByPath, Ranges, resample_rtol, with_history


def with_fund_history(
    reply: DefaultFundReply, request: DefaultFundRequest, members: Members, problem: fund.FundProblem, found: fund.Fund
) -> DefaultFundReply:
    """Stress scenarios are no part of the history, and stay as they are."""
    resolver = Resolver(resample_rtol(members), {"seed": request.solver.seed})

    def solve(model: Model) -> ByPath:
        other = fund.solve(
            replace(problem, model=model, split_level=found.split_level), *resolver.settings(model), found
        )
        paid = rounded_up(other.contribution.value, request.round_to)
        return {"size": other.size.value, "members.margin": other.margin.value, "members.contribution": paid}

    ranges: Ranges = {"size": (problem.floor.sum(), math.inf), "members.contribution": (problem.floor, math.inf)}
    return with_history(reply, members, request.solver, solve, ranges)
