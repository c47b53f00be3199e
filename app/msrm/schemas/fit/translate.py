"""From a fit to its reply, with the model in the parameters that a request takes."""

import math
import time
from collections.abc import Iterable
from typing import Any

import numpy as np

from msrm import __version__
from msrm.errors import refusal
from msrm.risk.fitting.fit import Fit
from msrm.risk.models.mixing.gamma import Gamma
from msrm.risk.models.mixing.inverse_gamma import InverseGamma
from msrm.risk.models.mixing.inverse_gaussian import InverseGaussian
from msrm.risk.types import Floats, Note
from msrm.schemas.common.base import NamedModel, caveats
from msrm.schemas.common.limits import MAX_MAGNITUDE
from msrm.schemas.fit.reply import (
    FitDiagnostics,
    FitReply,
    FittedGaussian,
    FittedModel,
    FittedNig,
    FittedStudentT,
    FittedVarianceGamma,
)
from msrm.schemas.models.history_report import HistoryReport

FIT_FIELDS = {"family": "`family`", "covariance": "`covariance`"}


def answer(
    fit: Fit, horizon: int, spec: NamedModel, notes: Iterable[Note], history: HistoryReport | None, began: float
) -> FitReply:
    return FitReply(
        model=_fitted(fit, horizon, names=spec.names, values=spec.values),
        history=history,
        warnings=caveats(notes, FIT_FIELDS),
        diagnostics=FitDiagnostics.of(fit, seconds=time.perf_counter() - began, version=__version__),
    )


def _fitted(fit: Fit, horizon: int, **labels: Any) -> FittedModel:
    model = fit.found.model().over(horizon)
    (part,) = model.parts
    location, scatter = _sent(model.location), _sent(part.root @ part.root.T)
    match part.mixing:
        case InverseGaussian(kappa=kappa):
            # `gamma @ beta` is the drift. It is solved for in the scores, where the root is square and well scaled.
            root, drift = fit.sample.dual.T @ part.root, part.drift @ fit.sample.dual
            skew = np.linalg.solve(root, drift)
            beta = fit.sample.dual @ np.linalg.solve(root.T, skew)
            alpha, delta = math.sqrt(1 / kappa + skew @ skew), math.sqrt(1 / kappa)
            return FittedNig(alpha=alpha, beta=_sent(beta), delta=delta, mu=location, gamma=scatter, **labels)
        case Gamma(kappa=kappa):
            drifts = _sent(part.drift)
            return FittedVarianceGamma(location=location, drift=drifts, covariance=scatter, kappa=kappa, **labels)
        case InverseGamma(dof=dof):
            return FittedStudentT(location=location, dispersion=scatter, dof=dof, **labels)
    return FittedGaussian(mean=location, covariance=scatter, **labels)


def _sent(numbers: Floats) -> Any:
    if not np.abs(numbers).max() <= MAX_MAGNITUDE:
        message = f"The fitted model would hold a number beyond the limit of {MAX_MAGNITUDE:g}. Change the units."
        raise refusal("/model/data", "too_large", message)
    return numbers.tolist()
