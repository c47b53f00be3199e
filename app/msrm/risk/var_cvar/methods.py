"""The tail of the sum of members' losses, by the best method that their model allows."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from msrm.risk.models.base import CANCELLATION, HALVED, Model, Simulated
from msrm.risk.models.mean_variance_mixture import Mixture, gaussian
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.models.t_copula import TCopula
from msrm.risk.numerics.points import Stream
from msrm.risk.types import IllPosedError, Note
from msrm.risk.var_cvar.historical import scenario_tail
from msrm.risk.var_cvar.importance_sampling import ImportanceSampler
from msrm.risk.var_cvar.mixture import mixture_tail
from msrm.risk.var_cvar.result import TailOptions, TailRisk
from msrm.risk.var_cvar.rqmc import simulate_tail


def linear_tail(model: Model, options: TailOptions) -> Callable[[], TailRisk]:
    """Checks that there is an answer, and returns the solve."""
    if isinstance(model, Scenarios):
        return lambda: scenario_tail(model, options)
    if not isinstance(model, Simulated):
        raise TypeError(f"{type(model).__name__} can be neither inverted nor simulated")
    moments = float(np.min(model.moment_limit()))
    if moments <= 1:
        message = (
            f"The loss has {moments:.6g} degrees of freedom, so its mean is infinite and CVaR does not exist. Raise "
            f"`dof` until it has more than 1, and more than 2 for an interval that can be trusted. {HALVED}"
        )
        subject = {Mixture: "dof", TCopula: "margins/dof"}.get(type(model), "")
        raise IllPosedError(subject, "infinite_expectation", message)
    if isinstance(model, Mixture):
        return lambda: mixture_tail(model, options)
    message = (
        f"The loss has {moments:.6g} degrees of freedom, so its variance is infinite. "
        "The intervals of CVaR and the contributions may be too narrow, and the values too low. VaR is not affected."
    )
    notes = (Note("heavy_tails", message),) if moments <= 2 else ()

    def solve() -> TailRisk:
        if _is_riskless(model):
            return mixture_tail(gaussian(model.mean, np.zeros((model.size, 1))), options)
        result = simulate_tail(ImportanceSampler(model, options), options)
        return replace(result, notes=result.notes + notes)

    return solve


def _is_riskless(model: Simulated) -> bool:
    """A copula's deviation is only approximate, and a far option pays on few draws, so both must show no risk."""
    if model.project(np.ones((1, model.size))).sd[0] > CANCELLATION**0.5 * model.sd.sum():
        return False
    moves = model.sample(Stream(model.dimension, "random", 0).scores(32)) - model.mean
    return bool(np.abs(moves.sum(axis=1)).max() <= CANCELLATION * np.abs(moves).sum(axis=1).max())
