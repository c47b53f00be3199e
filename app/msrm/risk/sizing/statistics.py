"""VaR or CVaR of figures of the members' losses, by the best means that the model allows."""

from dataclasses import replace
from functools import partial

import numpy as np

from msrm.risk import runtime
from msrm.risk.fields import member
from msrm.risk.importance.pilots import Figures
from msrm.risk.models.base import CANCELLATION, Model, Simulated
from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.numerics.sample_statistics import tail_quantile, var_cvar
from msrm.risk.sizing.estimates import Intervals
from msrm.risk.sizing.rules import TailRule
from msrm.risk.sizing.simulation import ENOUGH_HITS, SamplingOptions, TailCurves, TailSimulation
from msrm.risk.types import EPSILON, LEAST, Floats, IllPosedError, Mask, Note
from msrm.risk.var_cvar.marginals import marginal_quantiles
from msrm.risk.var_cvar.result import TailOptions
from msrm.risk.var_cvar.sample_tails import SampleTails

# A rule that needs sampling is held to no less than this: a tenth of it would cost a hundred times the draws.
SAMPLED_RTOL = 3e-3
# The grid spans the pilot's quantiles at these multiples of the tail. Its bins are then far finer than the tolerance.
_BAND, _BINS = (2.0, 0.5), 256
# A lower quantile of weights that sum to 1 only up to rounding.
_SLACK = 1e-9
# Members' own statistics meet the tolerance on average, and the worst this many times it. No one proposal suits every
# member's tail: at a real clearing house the hardest has eight times the error of the median.
_WORST_MEMBER = 3


def _themselves(losses: Floats) -> Floats:
    return losses


def check_level(model: Model, rule: TailRule, subject: str, figures: Figures = _themselves) -> None:
    """Refuse a level whose tail holds less than one of the scenarios.

    A few heavy rows make the effective count small, while the worst rows may be many and light.
    """
    if not isinstance(model, Scenarios) or (count := model.effective_count * model.overlap) * rule.tail >= 1 - _SLACK:
        return
    if model.weights[figures(model.data).argmax(axis=0)].min() * (1 - _SLACK) > rule.tail:
        message = (
            f"A level of {rule.level:.10g} looks at the worst 1 in {1 / rule.tail:,.0f} outcomes, and there are only "
            f"{count:,.0f} scenarios. Give a level of at most {np.floor((1 - 1 / count) * 1e6) / 1e6:g}, bring more "
            "scenarios, or fit a model to them."
        )
        raise IllPosedError(subject, "level_beyond_scenarios", message)


def of_each_member(model: Model, rule: TailRule, options: SamplingOptions) -> Intervals:
    """The statistic of each entry's own loss, (entries,). It is exact for a mixture."""
    if not isinstance(model, Mixture):
        return of_figures(model, _themselves, rule, options)
    var, var_error, excess, excess_error = marginal_quantiles(model, rule.tail)
    if rule.statistic == "var":
        return Intervals.around(var, var_error)
    return Intervals.around(var + excess / rule.tail, excess_error / rule.tail + 8 * EPSILON * np.abs(var))


def of_figures(model: Model, figures: Figures, rule: TailRule, options: SamplingOptions) -> Intervals:
    """The statistic of each figure, (figures,): with the data's sampling error on scenarios, and otherwise by RQMC."""
    if isinstance(model, Scenarios) and not options.intervals:
        return Intervals.around(var_cvar(figures(model.data), model.weights, rule.level)[rule.statistic == "cvar"], 0.0)
    if isinstance(model, Scenarios):
        asked = TailOptions(rule.level, confidence=options.confidence, seed=options.seed)
        tails = SampleTails.of(figures(model.data), model.weights, model.overlap, asked)
        found = (tails.var, *tails.var_interval()) if rule.statistic == "var" else (tails.cvar, *tails.cvar_interval())
        return Intervals(*found, notes=_one_of_each(tails.notes(), name_members=figures is _themselves))
    if not model.sd.any():
        return Intervals.around(figures(model.mean[None])[0], CANCELLATION * float(np.abs(model.mean).sum()))
    assert isinstance(model, Simulated)
    return _simulated(model, figures, rule, options)


def _one_of_each(by_figure: list[tuple[Note, ...]], name_members: bool) -> tuple[Note, ...]:
    """The first warning of each kind. If the figures are members and only some of them earn it, it says which."""
    earned: dict[str, list[tuple[int, Note]]] = {}
    for figure, notes in enumerate(by_figure):
        for note in notes:
            earned.setdefault(note.code, []).append((figure, note))
    merged = []
    for (first, note), *others in earned.values():
        if name_members and 1 + len(others) < len(by_figure):
            whose = f"For {member(first)}" + (f", and likewise for {len(others)} more" if others else "")
            note = replace(note, message=f"{whose}: {note.message[0].lower()}{note.message[1:]}")
        merged.append(note)
    return tuple(merged)


def _simulated(model: Simulated, figures: Figures, rule: TailRule, options: SamplingOptions) -> Intervals:
    simulation = TailSimulation(model, figures, partial(tail_quantile, tail=rule.tail), options)
    pilot, weights, own = simulation.pilot.figures, simulation.pilot.weights, figures is _themselves
    low, high = (tail_quantile(pilot, weights, share * rule.tail) for share in _BAND)
    high = np.where(high > low, high, pilot.max(axis=0))
    # As for tail risk, the tolerance is relative to the larger of the statistic and the standard deviation.
    sd, rtol = simulation.pilot.sd, max(options.rtol, SAMPLED_RTOL)
    on_atom = (low == pilot.min(axis=0)) | (np.count_nonzero(pilot == low, axis=0) >= ENOUGH_HITS)
    for round_, curves in enumerate(simulation.curves(low, high, _BINS, rule.tail if own else None), 1):
        found = _read(curves, rule, on_atom)
        errors = found.half_width / np.maximum(rtol * np.maximum(np.abs(found.value), sd), LEAST)
        error = float(max(errors.mean(), errors.max() / _WORST_MEMBER) if own else errors.max()) / curves.allowed
        runtime.report("sizing", round_, error if np.isfinite(error) else None)
        if error <= 1:
            break
    notes: tuple[Note, ...] = () if error <= 1 else (_not_converged(rule, float(errors.max()) * rtol),)
    if rule.statistic == "cvar" and model.moment_limit().min() <= 2:
        message = "The losses have no finite variance, so the interval of a sampled CVaR may be too narrow. Use var."
        notes += (Note("heavy_tails", message),)
    return replace(found, converged=error <= 1, notes=notes)


def _read(curves: TailCurves, rule: TailRule, on_atom: Mask) -> Intervals:
    """VaR's interval is where the tail's probability is within that of the curve (Woodruff's method).

    `on_atom` marks the figures whose grid starts at an atom, as that of an uncovered loss does at 0.
    """
    rows = []
    for i, edges in enumerate(curves.edges):
        at = min(int(np.count_nonzero(curves.probability[i] > rule.tail)), _BINS)
        tails = rule.tail + np.array([0, 1, -1]) * curves.probability_error[i, at]
        below = edges[0] if on_atom[i] else -np.inf
        var, low, high = np.interp(-tails, -curves.probability[i], edges, below, np.inf)
        var = float(np.clip(var, edges[0], edges[-1]))
        # Few draws beyond an atom leave VaR on it. They say little of the excess, unless nothing at all lies there.
        settled = on_atom[i] and curves.draws * rule.tail > 10 * ENOUGH_HITS
        if curves.hits[i, at] < ENOUGH_HITS and not (settled and (rule.statistic == "var" or not curves.hits[i, at])):
            low, high = -np.inf, np.inf
        if rule.statistic == "var":
            rows.append((var, min(low, var), max(high, var)))
            continue
        # CVaR is the least of `v + E (Y - v)+ / tail`, so an error in VaR moves it only at second order.
        cvar = float((edges + curves.excess[i] / rule.tail).min())
        error = curves.excess_error[i, at] / rule.tail + (high - low) * curves.probability_error[i, at] / rule.tail / 2
        rows.append((cvar, cvar - error, cvar + error) if np.isfinite(high - low) else (cvar, -np.inf, np.inf))
    return Intervals(*np.array(rows).T)


def _not_converged(rule: TailRule, reached: float) -> Note:
    extent = f"is known only to {reached:.1e} of its size" if np.isfinite(reached) else "could not be bounded"
    name = "VaR" if rule.statistic == "var" else "CVaR"
    message = f"Within the work limit, the {name} at {rule.level:g} {extent}. Read the intervals, or loosen <<rtol>>."
    return Note("not_converged", message)
