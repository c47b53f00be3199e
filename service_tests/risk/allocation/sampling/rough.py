"""Laws with ties, rare events and heavy tails, and how often an interval on their scenarios misses with no warning.

A law maps uniforms (rows, members + 1) to losses. The first uniform is a common factor. The truth is the exact answer
on a large Sobol sample.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special, stats

from msrm.risk.allocation.sampling import solve_saa
from msrm.risk.losses.base import Loss
from msrm.risk.numerics.points import Stream
from msrm.risk.var_cvar.historical import scenario_tail
from msrm.risk.var_cvar.result import CONTRIBUTIONS, TailOptions
from service_tests.risk.allocation.sampling.problems import DEFAULT, posed, scenarios, values_only


def scores(uniforms, correlation):
    normals = special.ndtri(uniforms)
    return np.sqrt(correlation) * normals[:, :1] + np.sqrt(1 - correlation) * normals[:, 1:]


def gaussian(sd, correlation=0.0, tick=0.0):
    def law(uniforms):
        losses = scores(uniforms, correlation) * sd
        return tick * np.round(losses / tick) if tick else losses

    return len(sd), law


def lognormal(sigma, correlation=0.0):
    return len(sigma), lambda uniforms: np.exp(scores(uniforms, correlation) * sigma)


def margins(law, sizes, correlation=0.0):
    return len(sizes), lambda uniforms: law.ppf(special.ndtr(scores(uniforms, correlation))) * sizes


def counts(means, correlation=0.0):
    """Poisson."""
    steps = [special.ndtri(stats.poisson.cdf(np.arange(60), mean)) for mean in means]

    def law(uniforms):
        return np.column_stack(list(map(np.searchsorted, steps, scores(uniforms, correlation).T))).astype(float)

    return len(means), law


def defaults(chances, sizes, correlation=0.0, recovery=False):
    """A default costs its size, or with `recovery` a Beta(1, 2) share of it."""

    def law(uniforms):
        depth = special.ndtr(-scores(uniforms, correlation)) / chances
        return (depth < 1) * np.asarray(sizes, float) * (1 - np.sqrt(np.minimum(depth, 1)) if recovery else 1)

    return len(sizes), law


def beside_riskless(law):
    size, losses = law
    return size + 1, lambda uniforms: np.column_stack([losses(uniforms[:, :-1]), np.zeros(len(uniforms))])


@dataclass
class Design:
    """An allocation and lambda under a loss, or the tail risk at a level. Weights fall by `decay` a row."""

    law: tuple[int, Callable]
    asked: Loss | float
    rows: int = 1000
    total: float | None = None
    decay: float = 1.0
    overlap: int = 1
    truth_rows: int = 2**19
    threshold: float = 0.0
    lower: float | list[float] = -np.inf

    def problem(self, model):
        return replace(posed(model, self.asked, self.threshold, lower=self.lower), total=self.total)

    def figures(self, model):
        """Rows of values, lower ends and upper ends, and whether there was a warning."""
        if isinstance(self.asked, Loss):
            found = solve_saa(self.problem(model), DEFAULT)
            values, errors = (
                np.r_[found.total, found.allocation, found.multiplier],
                np.r_[found.total_error, found.allocation_error, found.multiplier_error],
            )
            return np.array([values, values - errors, values + errors]), bool(found.notes or found.undetermined.any())
        found = scenario_tail(model, TailOptions(self.asked))
        values, errors = found.parts[CONTRIBUTIONS].values, found.parts[CONTRIBUTIONS].half_widths
        whole = [(one.value, one.low, one.high) for one in (found.var, found.cvar)]
        return np.array([*whole, *zip(values, values - errors, values + errors, strict=True)]).T, bool(found.notes)

    @cached_property
    def truth(self):
        """With an overlap, it is right for a Gaussian law only."""
        size, law = self.law
        model = scenarios(np.sqrt(self.overlap) * law(Stream(size + 1, "sobol", 0).draw(self.truth_rows)))
        if not isinstance(self.asked, Loss):
            return self.figures(model)[0][0]
        found = values_only(self.problem(model))
        return np.r_[found.total, found.allocation, found.multiplier]

    def sample(self, seed):
        size, law = self.law
        periods = law(np.random.default_rng(seed).random((self.rows + self.overlap - 1, size + 1)))
        data = np.lib.stride_tricks.sliding_window_view(periods, self.overlap, axis=0).sum(axis=-1)
        return replace(scenarios(data, self.decay ** np.arange(self.rows)), overlap=self.overlap)

    def study(self, seeds):
        """The worst figure's share of silent misses, the share warned, and the ratios of width to spread.

        A ratio is the median half-width over 1.96 times the deviation of the results, for the figures that vary.
        """
        found, warned = map(np.array, zip(*(self.figures(self.sample(seed)) for seed in range(seeds)), strict=True))
        values, low, high = found.transpose(1, 0, 2)
        silent = ((self.truth < low - 1e-8) | (self.truth > high + 1e-8)) & ~warned[:, None]
        varies = values.std(axis=0) > 1e-8
        widths = np.median(high - low, axis=0)[varies] / 3.92 / values.std(axis=0)[varies]
        return silent.mean(axis=0).max(), warned.mean(), widths
