"""What the reader of a fit should be told."""

from collections.abc import Callable, Iterator

import numpy as np

from msrm.risk.fitting.em import MixtureFit
from msrm.risk.fitting.fit import Fit, collapse
from msrm.risk.fitting.gaussian import fit_gaussian
from msrm.risk.fitting.whitening import Sample
from msrm.risk.numerics.sample_statistics import tail_quantile
from msrm.risk.types import Mask, Note

# The marked columns, as their names in a sentence.
ColumnNames = Callable[[Mask], str]

# With fewer scenarios a direction, the smallest variances of a sample covariance are under half the true ones.
_AMPLE = 10
# A fitted standard deviation off by this factor is beyond what heavy tails explain.
_MISFIT = 1.5
# A column whose median distance from its median is below this share of its deviation is mostly stale, or has a wild
# outlier. A normal one has 0.67, and a Student with 3 degrees of freedom 0.44.
_PEAKED = 0.2


def fit_notes(fit: Fit, names: ColumnNames) -> Iterator[Note]:
    """What a user should know before relying on this fit."""
    found, sample = fit.found, fit.sample
    if not sample.varies.all():
        yield Note("constant_column", f"Constant columns were fitted with no risk: {names(~sample.varies)}.")
    if isinstance(found, MixtureFit) or found.shrinkage is None:
        yield from _about_rank(sample, names)
    if isinstance(found, MixtureFit):
        if fit.repeats:
            message = (
                f"{collapse(found.family, fit.repeats)}. The model and its diagnostics are those of the other rows."
            )
            yield Note("repeated_scenarios", message)
        yield from _about_tails(found, sample, names)


def _about_rank(sample: Sample, names: ColumnNames) -> Iterator[Note]:
    if sample.is_short:
        message = (
            f"{len(sample.scores)} scenarios cannot show the risk of {sample.varies.sum()} columns: some portfolios "
            "will seem to have none. Add scenarios, or set <<covariance>> to shrunk."
        )
        yield Note("fewer_scenarios_than_columns", message)
        return
    if sample.rank < sample.varies.sum():
        message = "These columns are copies or combinations of each other, and stay so in the model"
        yield Note("dependent_columns", f"{message}: {names(sample.dependent)}.")
    if sample.count < _AMPLE * sample.rank:
        message = (
            f"{sample.count:.0f} scenarios are few for {sample.rank} directions of risk, so hedges will look better "
            "than they are. Add scenarios, or fit a Gaussian with <<covariance>> set to shrunk."
        )
        yield Note("few_scenarios", message)


def _about_tails(found: MixtureFit, sample: Sample, names: ColumnNames) -> Iterator[Note]:
    title, quality, normal = found.family.title, found.quality, fit_gaussian(sample).quality
    if normal.aic <= quality.aic:
        message = (
            f"The data show too little excess kurtosis or skew to need the {title}: a Gaussian has the AIC "
            f"{normal.aic:.1f} against {quality.aic:.1f}. Set <<family>> to gaussian."
        )
        yield Note("no_excess_kurtosis", message)
    elif found.is_one_sided:
        message = (
            f"The data are so skewed that the {title} has next to no tail on one side: outcomes beyond those seen "
            "there are taken to be all but impossible. Check that this is so, if that side holds losses."
        )
        yield Note("one_sided_tail", message)
    if not quality.converged:
        message = f"The likelihood was still rising after {quality.iterations} steps. The model is the best so far."
        yield Note("not_converged", message)
    if found.at_pole.any():
        message = (
            f"The {title} has an infinite density at its location, which has met a scenario. The likelihood is then "
            "unbounded, and is reported as if that scenario lay a little way off. Compare its AIC with care."
        )
        yield Note("unbounded_likelihood", message)
    model = found.model()
    stretch = model.sd[sample.varies] / sample.sd[sample.varies]
    has_variance = model.moment_limit().min() > 2
    if found.is_heaviest or not has_variance or np.abs(np.log(stretch)).max() > np.log(_MISFIT):
        deviations = f"{stretch.min():.2f} to {stretch.max():.2f} times theirs" if has_variance else "infinite"
        message = (
            f"The {title} suits these data badly: its shape is {found.shape:.2g}, and its standard deviations are "
            f"{deviations}. Look for outliers and stale prices in {names(_most_peaked(sample))}, or use the scenarios "
            "themselves as the model."
        )
        yield Note("poor_fit", message)


def _most_peaked(sample: Sample) -> Mask:
    """One tail serves all the columns, so those that spoil a fit need not be those whose deviations it misses."""
    data = sample.scores @ sample.basis.T
    spread = tail_quantile(np.abs(data - tail_quantile(data, sample.weights, 0.5)), sample.weights, 0.5)
    share = np.divide(spread, sample.sd, out=np.full_like(spread, np.inf), where=sample.varies)
    return np.asarray(share <= max(_PEAKED, share.min()))
