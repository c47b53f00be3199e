"""`POST /v1/fits`: scenarios or a history in, a model out."""

import time
from collections.abc import Callable

from msrm.errors import refusal
from msrm.risk.fitting.diagnostics import fit_notes
from msrm.risk.fitting.fit import fit_family
from msrm.schemas.common.base import pointing_at, require_distinct, require_length
from msrm.schemas.common.examples import packaged_examples
from msrm.schemas.fit.reply import FitReply
from msrm.schemas.fit.request import FitRequest
from msrm.schemas.fit.tables import display
from msrm.schemas.fit.translate import FIT_FIELDS, answer
from msrm.schemas.models.distributions import ScenariosModel
from msrm.schemas.models.history import HistoryModel, column_names, require_gaussian_if_shrunk
from msrm.schemas.models.history_report import history_report
from msrm.schemas.operation import Operation


def _prepare(request: FitRequest) -> Callable[[], FitReply]:
    spec = request.model
    require_distinct(spec.names or [], "/model/names")
    require_gaussian_if_shrunk(request.family, request.covariance, "")
    return _of_history(request, spec) if isinstance(spec, HistoryModel) else _of_scenarios(request, spec)


def _of_scenarios(request: FitRequest, spec: ScenariosModel) -> Callable[[], FitReply]:
    scenarios, _ = spec.build("/model")
    if spec.names is not None:
        require_length(len(spec.names), scenarios.size, "/model/names", "one for each column of the data")
    if len(scenarios.data) < 2:
        raise refusal("/model/data", "too_few_scenarios", "One scenario shows no risk. Give at least two, with weight.")

    def run() -> FitReply:
        began = time.perf_counter()
        with pointing_at("/model", FIT_FIELDS):
            fit = fit_family(scenarios, request.family, request.covariance == "shrunk")
        return answer(fit, 1, spec, fit_notes(fit, column_names(spec.names)), None, began)

    return run


def _of_history(request: FitRequest, spec: HistoryModel) -> Callable[[], FitReply]:
    if spec.family not in ("empirical", request.family):
        message = f"The history says {spec.family} and the request {request.family}. Leave the history's family out."
        raise refusal("/model/family", "conflicting_family", message)
    covariance = "shrunk" if "shrunk" in (spec.covariance, request.covariance) else "sample"
    spec = spec.model_copy(update={"family": request.family, "covariance": covariance})
    rows, forecaster = spec.rows("/model"), spec.forecaster("/model")

    def run() -> FitReply:
        began = time.perf_counter()
        with pointing_at("/model", FIT_FIELDS):
            forecast = forecaster.forecast(rows)
        assert forecast.fit
        notes = forecast.notes(column_names(spec.names))
        return answer(forecast.fit, spec.horizon, spec, notes, history_report(spec, forecast), began)

    return run


OPERATION: Operation[FitRequest, FitReply] = Operation(
    kind="fit",
    path="/v1/fits",
    summary="Fit a Gaussian, NIG, variance gamma or Student model to scenarios or a history",
    request=FitRequest,
    reply=FitReply,
    prepare=_prepare,
    display=display,
    examples=packaged_examples(
        {"An NIG for daily returns": "fit-nig", "A Gaussian with shrunk correlations": "fit-shrunk"}
    ),
)
