"""What is shown of a fit."""

import numpy as np

from msrm.risk.types import Floats
from msrm.schemas.common.base import finite
from msrm.schemas.display.facts import numbered
from msrm.schemas.display.parts import Column, Display, Fact, Figure, Table
from msrm.schemas.fit.reply import FitReply, FittedModel, FittedNig, FittedStudentT, FittedVarianceGamma
from msrm.schemas.fit.request import FitRequest
from msrm.schemas.models.history_tables import history_parts


def display(_: FitRequest, reply: FitReply) -> Display:
    model, about = reply.model, reply.diagnostics
    mean, variance = _moments(model)
    columns = [
        Column("Factor", numbered(model.names, len(mean))),
        Column("Mean", mean.tolist(), "rough"),
        Column("Standard deviation", list(map(finite, variance**0.5)), "rough", short="sd"),
    ]
    extras = (("shape", about.shape), ("shrinkage", about.shrinkage))
    likelihood, aic = Figure("Log-likelihood", about.log_likelihood), Figure("AIC", about.aic)
    body: list[Table | Fact] = [
        Table("Factors", "The fitted model's moments", columns),
        Fact("model", model.type, *(f", {name} {value:.3g}" for name, value in extras if value is not None)),
        *history_parts(reply.history),
        Fact("data", f"{about.scenarios:,.0f} scenarios of rank {about.rank}"),
        Fact("quality", "log-likelihood ", likelihood, ", AIC ", aic, "" if about.converged else ", NOT CONVERGED"),
        Fact("", "The JSON has the whole model, ready to paste into a request"),
    ]
    return Display("Fitted model", body)


def _moments(model: FittedModel) -> tuple[Floats, Floats]:
    """The means and the variances."""
    match model:
        case FittedNig():
            # A fit's mixing variable has the mean 1 and the variance 1 / delta^2.
            drift = np.array(model.gamma) @ model.beta
            return model.mu + drift, np.diag(model.gamma) + np.square(drift / model.delta)
        case FittedVarianceGamma():
            return np.add(model.location, model.drift), np.diag(model.covariance) + model.kappa * np.square(model.drift)
        case FittedStudentT():
            spread = np.diag(model.dispersion)
            variance = spread * model.dof / (model.dof - 2) if model.dof > 2 else np.where(spread > 0, np.inf, 0)
            return np.array(model.location), variance
    return np.array(model.mean), np.diag(model.covariance)
