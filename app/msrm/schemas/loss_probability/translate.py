"""From a nested simulation's result to its reply."""

from msrm import __version__
from msrm.risk.nested.loss_probability import LossProbability, NestedOptions
from msrm.risk.nested.mlmc import LevelSummary
from msrm.risk.types import Note
from msrm.schemas.common.base import Estimate, caveats
from msrm.schemas.loss_probability.reply import (
    LossProbabilityDiagnostics,
    LossProbabilityReply,
    NestedLevel,
    NestedRates,
)


def reply_from(
    result: LossProbability, options: NestedOptions, notes: list[Note], seconds: float
) -> LossProbabilityReply:
    found = result.estimate
    alpha, beta, gamma = found.rates()
    diagnostics = LossProbabilityDiagnostics(
        method=options.method,
        converged=result.converged,
        interval="numerical",
        rmse=found.rmse,
        standard_error=found.error,
        level_bias=found.level_bias,
        truncation_bias=found.truncation_bias,
        bandwidth=found.bandwidth,
        book_value=Estimate.around(result.today.value, result.today.half_width),
        levels=[_level(index, summary) for index, summary in enumerate(found.levels)],
        rates=NestedRates(alpha=alpha, beta=beta, gamma=gamma),
        evaluations=result.evaluations,
        seed=options.seed,
        seconds=seconds,
        version=__version__,
    )
    probability = Estimate(value=result.probability.value, ci=(result.probability.low, result.probability.high))
    warnings = caveats([*notes, *result.notes])
    return LossProbabilityReply(probability=probability, diagnostics=diagnostics, warnings=warnings)


def _level(index: int, summary: LevelSummary) -> NestedLevel:
    return NestedLevel(
        level=index,
        inner_samples=summary.inner_samples,
        outer_samples=summary.outer_samples,
        mean=summary.mean,
        variance=summary.variance,
        standard_error=summary.error,
        cost=summary.inner_samples * summary.outer_samples,
    )
