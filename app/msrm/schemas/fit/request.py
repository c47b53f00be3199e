"""`POST /v1/fits`: scenarios in, a model out."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Literal

import numpy as np

from msrm import __version__
from msrm.errors import refusal
from msrm.risk.fitting.gaussian import fit_gaussian, fit_shrunk_gaussian
from msrm.risk.fitting.nig import NigFit, excess_kurtosis, fit_nig
from msrm.risk.fitting.whitening import Sample
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.types import Floats, Note
from msrm.schemas.common.base import Schema, caveats, finite, require_distinct, require_length
from msrm.schemas.common.limits import MAX_MAGNITUDE
from msrm.schemas.common.models import ScenariosModel
from msrm.schemas.fit.reply import FitDiagnostics, FitReply, FittedGaussian, FittedNig
from msrm.schemas.operation import Operation
from msrm.tables.formats.grid import listing

# With fewer scenarios a direction, the smallest variances of a sample covariance are under half the true ones.
_AMPLE = 10
# An NIG needs this many more scenarios than directions before their distances say anything about tails.
_SPARE = 5
# Prices on every calendar day repeat on under a third of them. More repeats than this are part of the distribution.
_HOLIDAYS = 0.35
# A fitted standard deviation off by this factor is beyond what heavy tails explain.
_MISFIT = 1.5


class FitRequest(Schema):
    model: ScenariosModel
    family: Literal["gaussian", "nig"]
    covariance: Literal["sample", "shrunk"] = "sample"
    """For a Gaussian. `shrunk` keeps the variances, and pulls the correlations towards 0 as far as they are noise."""


def _prepare(request: FitRequest) -> Callable[[], FitReply]:
    scenarios, _ = request.model.build("/model")
    if request.model.names is not None:
        require_distinct(request.model.names, "/model/names")
        require_length(len(request.model.names), scenarios.size, "/model/names", "one for each column of the data")
    if len(scenarios.data) < 2:
        raise refusal("/model/data", "too_few_scenarios", "One scenario shows no risk. Give at least two, with weight.")
    if request.family == "nig" and request.covariance == "shrunk":
        message = 'Only a Gaussian can be shrunk. Leave `covariance` out, or set "family": "gaussian".'
        raise refusal("/covariance", "unsupported_option", message)
    return partial(_fit, request, scenarios)


def _fit(request: FitRequest, scenarios: Scenarios) -> FitReply:
    start, sample = time.perf_counter(), Sample.of(scenarios)
    if not sample.rank:
        raise refusal("/model/data", "no_variation", "Every column is constant, so there is no risk to fit.")
    names, values = request.model.names, request.model.values
    notes = list(_about_columns(sample, request))
    rank, shrinkage, shape = sample.rank, None, None
    model: FittedGaussian | FittedNig
    if request.family == "gaussian":
        normal = (fit_shrunk_gaussian if request.covariance == "shrunk" else fit_gaussian)(sample)
        model = FittedGaussian(
            names=names, values=values, mean=normal.mean.tolist(), covariance=_sent(normal.covariance)
        )
        quality = normal.quality
        if request.covariance == "shrunk":
            rank, shrinkage = int(sample.varies.sum()), normal.shrinkage
    else:
        nig, sample = _nig(sample, scenarios, notes)
        notes += _about_tails(nig, sample)
        model = FittedNig(
            names=names,
            values=values,
            alpha=nig.alpha,
            beta=_sent(nig.beta[None])[0],
            delta=nig.delta,
            mu=_sent(nig.mu[None])[0],
            gamma=_sent(nig.gamma),
        )
        quality, shape = nig.quality, nig.shape
    diagnostics = FitDiagnostics(
        log_likelihood=finite(quality.log_likelihood),
        aic=finite(quality.aic),
        parameters=quality.parameters,
        converged=quality.converged,
        iterations=quality.iterations,
        scenarios=round(sample.count, 6),
        rank=rank,
        shrinkage=shrinkage,
        shape=shape,
        seconds=time.perf_counter() - start,
        version=__version__,
    )
    return FitReply(model=model, diagnostics=diagnostics, warnings=caveats(notes))


def _sent(matrix: Floats) -> list[list[float]]:
    if not np.abs(matrix).max() <= MAX_MAGNITUDE:
        message = f"The fitted model would hold a number beyond the limit of {MAX_MAGNITUDE:g}. Change the units."
        raise refusal("/model/data", "too_large", message)
    rows: list[list[float]] = matrix.tolist()
    return rows


def _about_columns(sample: Sample, request: FitRequest) -> Iterator[Note]:
    names = np.array(request.model.names or range(len(sample.sd)), dtype=object)
    varying = int(sample.varies.sum())
    if varying < len(names):
        yield Note("constant_column", f"Constant columns were fitted with no risk: {listing(names[~sample.varies])}.")
    if request.covariance == "shrunk":
        return
    if sample.is_short:
        message = (
            f"{len(sample.scores)} scenarios cannot show the risk of {varying} columns: some portfolios will seem to "
            'have none. Add scenarios, or set "covariance": "shrunk".'
        )
        yield Note("fewer_scenarios_than_columns", message)
        return
    if sample.rank < varying:
        # A column that no others explain lies wholly in the span of the scores.
        tied = sample.varies & ((sample.basis * sample.dual).sum(axis=1) < 1 - 1e-6)
        message = (
            f"These columns are copies or combinations of each other, and stay so in the model: {listing(names[tied])}."
        )
        yield Note("dependent_columns", message)
    if sample.count < _AMPLE * sample.rank:
        message = (
            f"{sample.count:.0f} scenarios are few for {sample.rank} directions of risk, so hedges will look better "
            'than they are. Add scenarios, or fit a Gaussian with "covariance": "shrunk".'
        )
        yield Note("few_scenarios", message)


def _require_enough_for_tails(sample: Sample) -> None:
    needed = _SPARE + (int(sample.varies.sum()) if sample.is_short else sample.rank)
    if round(sample.count) < needed:
        message = (
            f"{sample.count:.0f} scenarios cannot show the tails of {needed - _SPARE} columns: an NIG needs at least "
            f'{needed}. Add scenarios, or set "family": "gaussian" and "covariance": "shrunk".'
        )
        raise refusal("/model/data", "too_few_scenarios", message)


def _about_tails(fit: NigFit, sample: Sample) -> Iterator[Note]:
    normal = fit_gaussian(sample).quality
    if excess_kurtosis(sample) <= 0:
        message = (
            'The tails are no heavier than normal ones, so this NIG is all but Gaussian. Use "family": "gaussian".'
        )
        yield Note("no_excess_kurtosis", message)
    elif normal.aic <= fit.quality.aic:
        message = (
            f"The data show too little excess kurtosis or skew to need an NIG: a Gaussian has the AIC {normal.aic:.1f} "
            f'against {fit.quality.aic:.1f}. Use "family": "gaussian".'
        )
        yield Note("no_excess_kurtosis", message)
    if not fit.quality.converged:
        message = f"The likelihood was still rising after {fit.quality.iterations} steps. The model is the best so far."
        yield Note("not_converged", message)
    stretch = fit.sd[sample.varies] / sample.sd[sample.varies]
    if fit.is_heaviest or np.abs(np.log(stretch)).max() > np.log(_MISFIT):
        message = (
            f"The NIG suits these data badly: its shape is {fit.shape:.2g}, and its standard deviations are "
            f"{stretch.min():.2f} to {stretch.max():.2f} times theirs. Look for outliers and stale prices, or use the "
            "scenarios themselves as the model."
        )
        yield Note("poor_fit", message)


def _nig(sample: Sample, scenarios: Scenarios, notes: list[Note]) -> tuple[NigFit, Sample]:
    """Once 1 row in `rank + 1` is the same, the likelihood grows without bound as the peak narrows onto it."""
    _require_enough_for_tails(sample)
    fit = fit_nig(sample)
    if not fit.is_heaviest:
        return fit, sample
    _, places, counts = np.unique(scenarios.data, axis=0, return_inverse=True, return_counts=True)
    others = places.ravel() != counts.argmax()
    share = float(scenarios.weights[~others].sum())
    if counts.max() == 1 or share * (sample.rank + 1) < 1:
        return fit, sample
    found = f"One scenario occurs {counts.max()} times, as holidays do among returns, and an NIG collapses onto it"
    rest = Sample.of(Scenarios(scenarios.data[others], scenarios.weights[others] / (1 - share)))
    if share > _HOLIDAYS or rest.rank < sample.rank:
        message = f'{found}. Use the scenarios themselves as the model, or set "family": "gaussian".'
        raise refusal("/model/data", "repeated_scenarios", message)
    notes.append(Note("repeated_scenarios", f"{found}. The model and its diagnostics are those of the other rows."))
    _require_enough_for_tails(rest)
    return fit_nig(rest), rest


_EQUITY = [
    -0.2,
    -1.3,
    1.0,
    -2.8,
    1.7,
    1.2,
    4.7,
    2.7,
    1.2,
    -1.1,
    -0.1,
    1.2,
    -1.8,
    1.7,
    0.9,
    2.1,
    0.2,
    -0.5,
    1.3,
    -1.9,
    -9.1,
    7.4,
]
_CREDIT = [
    -0.2,
    -0.3,
    0.6,
    -0.0,
    -0.6,
    0.4,
    1.2,
    0.2,
    0.1,
    0.6,
    1.2,
    0.7,
    -0.5,
    -0.3,
    0.5,
    0.4,
    0.5,
    0.2,
    0.3,
    0.7,
    -4.2,
    1.3,
]
_RETURNS = {
    "type": "scenarios",
    "names": ["equity", "credit"],
    "values": "gains",
    "data": [list(day) for day in zip(_EQUITY, _CREDIT, strict=True)],
}

OPERATION: Operation[FitRequest, FitReply] = Operation(
    kind="fit",
    path="/v1/fits",
    summary="Fit a Gaussian or NIG model to scenarios",
    request=FitRequest,
    reply=FitReply,
    prepare=_prepare,
    examples={
        "An NIG for daily returns": {"model": _RETURNS, "family": "nig"},
        "A Gaussian with shrunk correlations": {"model": _RETURNS, "family": "gaussian", "covariance": "shrunk"},
    },
)
