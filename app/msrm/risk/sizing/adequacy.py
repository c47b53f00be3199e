"""How often each member, and the system, would lose more than its capital, and by how much."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from msrm.risk import runtime
from msrm.risk.importance.pilots import Figures
from msrm.risk.importance.proposal import LARGEST_WEIGHT
from msrm.risk.models.base import CANCELLATION, Model, Simulated
from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.numerics.intervals import Interval
from msrm.risk.numerics.points import Stream, power_of_two
from msrm.risk.sizing.estimates import Intervals
from msrm.risk.sizing.simulation import ENOUGH_HITS, SamplingOptions, TailCurves, TailSimulation
from msrm.risk.types import LEAST, Floats, Mask, Note
from msrm.risk.var_cvar.marginals import marginal_tails

# The contract's bound on a sampled half-width: this share of the value, or the amount.
_RELATIVE, _ABSOLUTE = 0.05, 1e-4
# Where the capital's own error takes up that bound, sampling is still held to this share of it.
_LEAST_SHARE = 0.4
# After the members, the figures are their net loss, their gross loss, and the largest excess of any over its capital.
_MEMBERS, _NET, _GROSS, _ANY_MEMBER = slice(0, -3), -3, -2, -1
_SAMPLED_FOR_A_MIXTURE = slice(_GROSS, None)
# A rough count needs this many hits, and holds its draws at once, in at most 32 MB an array.
_FEWEST_ROUGH_HITS, _MOST_ROUGH_CELLS = 30, 2**22


@dataclass(frozen=True)
class CoverOfCapital:
    """`breach` is `P(X_i > m_i)`, and `excess` is `E (X_i - m_i)+`, each of shape (members,).

    `net` is `P(sum(X) > total)`, `gross` is `P(sum(X+) > total)`, and `any_member` is `P(X_i > m_i for some i)`.
    """

    breach: Intervals
    excess: Intervals
    net: Interval
    gross: Interval
    any_member: Interval
    notes: tuple[Note, ...] = ()


def adequacy(
    model: Model, capital: Intervals, total: Interval, options: SamplingOptions, rough_draws: int = 0
) -> CoverOfCapital:
    """Of (members,) capital. Its numerical error is carried into the intervals.

    On scenarios they are those of the data's sampling error, for the capital as it stands. Capital that nothing bounds
    is also taken as it stands. With `rough_draws`, a mixture's sampled values are counted in about that many plain
    draws where those suffice, and have no intervals.
    """
    levels = np.append(capital.value, [total.value, total.value, 0])
    errors = np.append(capital.half_width, [total.half_width, total.half_width, 0])
    errors = np.where(np.isfinite(errors), errors, 0)

    def figures(losses: Floats) -> Floats:
        # A member with no risk holds its loss up to rounding, which is no breach.
        worst = (losses - capital.value - CANCELLATION * np.abs(capital.value)).max(axis=1)
        return np.column_stack([losses, losses.sum(axis=1), np.maximum(losses, 0).sum(axis=1), worst])

    levels += CANCELLATION * np.abs(levels)
    if isinstance(model, Scenarios):
        breach, excess = _on_scenarios(model, figures(model.data) - levels, options.confidence)
    elif isinstance(model, Mixture):
        breach, excess = _of_a_mixture(model, figures, levels, errors, options, rough_draws)
    else:
        assert isinstance(model, Simulated)
        breach, excess = _sampled(model, figures, levels, errors, model.size, options)
    members = (
        Intervals(each.value[: model.size], each.low[: model.size], each.high[: model.size])
        for each in (breach, excess)
    )
    return CoverOfCapital(next(members), next(members), breach[_NET], breach[_GROSS], breach[_ANY_MEMBER], breach.notes)


def _of_a_mixture(
    model: Mixture, figures: Figures, levels: Floats, errors: Floats, options: SamplingOptions, rough_draws: int
) -> tuple[Intervals, Intervals]:
    """Each member and the net loss have one dimension, and are exact."""
    tails = [
        marginal_tails(model, levels[_MEMBERS]),
        marginal_tails(model.project(np.ones((1, model.size))), levels[[_NET]]),
    ]
    chance, density, excess, relative = np.hstack([[t.probability, t.density, t.excess, t.error] for t in tails])
    moved = errors[: len(chance)]
    exact = _bounded(chance, relative * chance + density * moved * (1 + density * moved / np.maximum(chance, LEAST)), 1)
    last = _SAMPLED_FOR_A_MIXTURE
    given = model, lambda losses: figures(losses)[:, last], levels[last]
    sampled = _counted(*given, rough_draws, options) or _sampled(*given, errors[last], 0, options)[0]
    # The gross loss is above the net one, and some member is breached at least as often as any one.
    floors = np.array([exact.low[-1], exact.low[:-1].max()])
    ceilings = np.array([1, min(exact.high[:-1].sum(), 1)])
    joined = (
        np.append(known, np.clip(drawn, floors, ceilings))
        for known, drawn in ((exact.value, sampled.value), (exact.low, sampled.low), (exact.high, sampled.high))
    )
    breach = Intervals(next(joined), next(joined), next(joined), notes=sampled.notes)
    return breach, _bounded(excess, relative * excess + (chance + density * moved) * moved, np.inf)


def _counted(
    model: Simulated, figures: Figures, levels: Floats, draws: int, options: SamplingOptions
) -> Intervals | None:
    """The share of plain draws above each level, unless one is too rare for them."""
    if not 0 < draws * max(model.dimension, model.size) <= _MOST_ROUGH_CELLS:
        return None
    scores = Stream(model.dimension, "sobol", options.seed, options.key).scores(power_of_two(1.5 * draws))
    hits = np.count_nonzero(figures(model.sample(scores)) > levels, axis=0)
    return Intervals.around(hits / len(scores), np.inf) if hits.min() >= _FEWEST_ROUGH_HITS else None


def _sampled(
    model: Simulated, figures: Figures, levels: Floats, errors: Floats, with_excess: int, options: SamplingOptions
) -> tuple[Intervals, Intervals]:
    """The first `with_excess` figures are the members' own losses, whose excess is held to the tolerance too."""
    simulation = TailSimulation(model, figures, lambda *_: levels, options)
    riskless = np.zeros(len(levels), dtype=bool)
    riskless[:with_excess] = (model.sd == 0)[:with_excess]
    for round_, curves in enumerate(simulation.curves(levels - errors, levels + errors, 2), 1):
        breach, excess, needed = _read(curves, riskless, options.confidence)
        error = float(max(needed[0].max(), needed[1, :with_excess].max(initial=0)))
        runtime.report("adequacy", round_, error if np.isfinite(error) else None)
        if error <= 1:
            return breach, excess
    message = (
        f"Some breaches are too rare for {curves.draws:,} draws, the most that the work limit allows, to measure to "
        f"{_RELATIVE:.0%}. Read the intervals of the adequacy."
    )
    return Intervals(breach.value, breach.low, breach.high, False, (Note("adequacy_imprecise", message),)), excess


def _read(curves: TailCurves, riskless: Mask, confidence: float) -> tuple[Intervals, Intervals, Floats]:
    """At each figure's middle edge. Also the (2, figures) sampling errors of the two, as multiples of their goals."""
    few = (curves.hits[:, 1] < ENOUGH_HITS) & ~riskless
    # However few draws passed, their number is below its Poisson bound, and none weighs more than LARGEST_WEIGHT.
    unseen = LARGEST_WEIGHT * special.gammainccinv(curves.hits[:, 1] + 1, (1 - confidence) / 2) / curves.draws
    found, needed = [], []
    for curve, error, most in (
        (curves.probability, np.where(few, unseen, curves.probability_error[:, 1]), 1.0),
        (curves.excess, np.where(few, np.inf, curves.excess_error[:, 1]), np.inf),
    ):
        value, moved = curve[:, 1], np.abs(curve - curve[:, [1]]).max(axis=1)
        goal = np.maximum(_RELATIVE * value, _ABSOLUTE)
        found.append(_bounded(value, np.hypot(error, moved), most))
        needed.append(error / np.sqrt(np.maximum(goal**2 - moved**2, (_LEAST_SHARE * goal) ** 2)))
    return found[0], found[1], np.array(needed)


def _on_scenarios(model: Scenarios, over: Floats, confidence: float) -> tuple[Intervals, Intervals]:
    """From (scenarios, figures) losses less capital. Overlapping rows count as that many times fewer.

    The probability has Clopper and Pearson's interval. The excess is a sum of few positive terms, and has the gamma
    interval of Fay and Feuer, which allows for one more term as large as the largest. With no term it has none.
    """
    miss, count = (1 - confidence) / 2, model.effective_count
    chance = np.minimum(model.weights @ (over > 0), 1)
    hits = chance * count
    low = np.where(hits > 0, special.betaincinv(np.maximum(hits, LEAST), count - hits + 1, miss), 0)
    high = np.where(chance < 1, special.betainccinv(hits + 1, np.maximum(count - hits, LEAST), miss), 1)
    terms = np.maximum(over, 0) * model.weights[:, None]
    excess, unit = terms.sum(axis=0), np.maximum(model.overlap * terms.max(axis=0), LEAST)
    mean, variance = excess / unit, model.overlap * np.square(terms / unit).sum(axis=0)
    scale = np.where(excess > 0, variance / np.maximum(mean, LEAST), 1)
    least = unit * scale * special.gammaincinv(np.maximum(mean / scale, LEAST), miss)
    most = unit * (variance + 1) / (mean + 1) * special.gammainccinv((mean + 1) ** 2 / (variance + 1), miss)
    most = np.where(excess > 0, most, np.where(np.ptp(over, axis=0) > 0, np.inf, 0))
    return Intervals(chance, np.minimum(low, chance), np.maximum(high, chance)), Intervals(
        excess, np.minimum(least, excess), most
    )


def _bounded(value: Floats, half_width: Floats, most: float) -> Intervals:
    """Of something that lies between 0 and `most`."""
    return Intervals(*np.clip([value, value - half_width, value + half_width], 0, most))
