"""A model of any family from scenarios, or the reason why they allow none."""

from dataclasses import dataclass

import numpy as np

from msrm.risk.fitting.em import MixtureFit, fit_mixture
from msrm.risk.fitting.families import MIXTURES, FamilyName, MixtureFamily
from msrm.risk.fitting.gaussian import GaussianFit, fit_gaussian, fit_shrunk_gaussian
from msrm.risk.fitting.whitening import Sample
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.types import IllPosedError, Mask

# A mixture needs this many more scenarios than directions before their distances say anything about tails.
_SPARE = 5
# Prices on every calendar day repeat on under a third of them. More repeats than this are part of the distribution.
_HOLIDAYS = 0.35
# A pole on a smaller share of the scenarios moves the shape by less than its sampling error.
_HARMLESS_AT_POLE = 0.01


@dataclass(frozen=True)
class Fit:
    """`sample` is what was fitted: the scenarios, less `repeats` copies of one that the model collapsed onto."""

    found: GaussianFit | MixtureFit
    sample: Sample
    repeats: int = 0


def fit_family(scenarios: Scenarios, family: FamilyName, shrunk: bool = False, start: Fit | None = None) -> Fit:
    """By maximum likelihood. Only a Gaussian can be `shrunk`. `start`, a fit to similar scenarios, saves time."""
    sample = Sample.of(scenarios)
    if not sample.rank:
        raise IllPosedError("data", "no_variation", "Every column is constant, so there is no risk to fit.")
    if family == "gaussian":
        return Fit(fit_shrunk_gaussian(sample) if shrunk else fit_gaussian(sample), sample)
    mixture = MIXTURES[family]
    warm = (start.found, start.sample) if start and isinstance(start.found, MixtureFit) else None
    _require_enough_for_tails(sample, mixture)
    found = fit_mixture(sample, mixture, warm)
    if (repeated := _collapsed_onto(scenarios, found, sample.rank)) is None:
        return Fit(found, sample)
    share = float(scenarios.weights[repeated].sum())
    rest = None
    if share <= _HOLIDAYS:
        rest = Sample.of(Scenarios(scenarios.data[~repeated], scenarios.weights[~repeated] / (1 - share)))
    if rest is None or rest.rank < sample.rank:
        message = (
            f"{collapse(mixture, int(repeated.sum()))}. Use the scenarios themselves, or set <<family>> to gaussian."
        )
        raise IllPosedError("data", "repeated_scenarios", message)
    _require_enough_for_tails(rest, mixture)
    return Fit(fit_mixture(rest, mixture, warm), rest, int(repeated.sum()))


def collapse(family: MixtureFamily, repeats: int) -> str:
    """Why a mixture has no maximum likelihood on data with so many equal rows."""
    return (
        f"One scenario occurs {repeats} times, as holidays do among returns, and the {family.title} collapses onto it"
    )


def _collapsed_onto(scenarios: Scenarios, found: MixtureFit, rank: int) -> Mask | None:
    """The copies of the scenario that the peak has narrowed onto, if there is one.

    A pole can settle on any scenario. Without one, the likelihood is unbounded once 1 row in `rank + 1` is the same.
    """
    if not (found.is_heaviest or found.at_pole.sum() > 1):
        return None
    _, places, counts = np.unique(scenarios.data, axis=0, return_inverse=True, return_counts=True)
    places = places.ravel()
    commonest = counts.argmax() if found.is_heaviest else np.bincount(places[found.at_pole]).argmax()
    repeated: Mask = places == commonest
    least_share = _HARMLESS_AT_POLE if found.at_pole[repeated].any() else 1 / (rank + 1)
    return repeated if repeated.sum() > 1 and scenarios.weights[repeated].sum() >= least_share else None


def _require_enough_for_tails(sample: Sample, family: MixtureFamily) -> None:
    columns = int(sample.varies.sum()) if sample.is_short else sample.rank
    if round(sample.count) < columns + _SPARE:
        message = (
            f"{sample.count:.0f} scenarios cannot show the tails of {columns} columns: the {family.title} needs at "
            f"least {columns + _SPARE}. Add scenarios, or set <<family>> to gaussian and <<covariance>> to shrunk."
        )
        raise IllPosedError("data", "too_few_scenarios", message)
