"""VaR and CVaR of the books that conditional sampling serves."""

from collections.abc import Sequence

from msrm.risk.options.market import Contract, Market
from msrm.risk.types import Floats
from msrm.risk.var_cvar.conditional.delta_gamma import QuadraticBook
from msrm.risk.var_cvar.conditional.european_book import EuropeanBook
from msrm.risk.var_cvar.conditional.sampler import ConditionalSampler
from msrm.risk.var_cvar.result import TailOptions, TailRisk
from msrm.risk.var_cvar.rqmc import simulate_tail


def european_tail(market: Market, contracts: Sequence[Contract], options: TailOptions) -> TailRisk:
    """Of the loss `V(0) - V(horizon)` of European options, none of which expires before the horizon: He, 4.1, 4.2."""
    return simulate_tail(ConditionalSampler(EuropeanBook(market, contracts), options), options)


def delta_gamma_tail(
    constant: float, linear: Floats, quadratic: Floats, mean: Floats, root: Floats, options: TailOptions
) -> TailRisk:
    """Of the loss `constant + linear . x + x' quadratic x`, for `x = mean + root @ z` and standard normal `z`: He, 4.3.

    `quadratic` is symmetric with shape (factors, factors), and `root` has shape (factors, rank).
    """
    return simulate_tail(ConditionalSampler(QuadraticBook(constant, linear, quadratic, mean, root), options), options)
