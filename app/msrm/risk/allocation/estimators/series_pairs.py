"""The pairs that Mehler's series settles, and the bound on its error. RQMC integrates the others."""

import math
from typing import Self

import numpy as np

from msrm.risk.allocation.estimators.base import ConstraintEstimate, scatter
from msrm.risk.allocation.estimators.pair_sums import add_pairs
from msrm.risk.allocation.layout import MEMBERS, VALUE
from msrm.risk.fourier import quadrants
from msrm.risk.fourier.quadrants import WEDGE, Pairs, QuadrantChoice
from msrm.risk.fourier.series.nodes import mixing_nodes
from msrm.risk.fourier.series.sweep import HALF_VALUE, SLOPE, sweep
from msrm.risk.fourier.series.wedges import MAX_NODES, wedge_series
from msrm.risk.fourier.standardised import Standardised
from msrm.risk.models.mean_variance_mixture import Mixture
from msrm.risk.types import Floats, Mask

# With fewer members either route takes a few milliseconds, and RQMC needs no fallback.
LEAST_MEMBERS = 8
# A member needs this share of its variance to be normal given the mixing variable, or the rule over that is too rough.
_LEAST_NORMAL_SHARE = 0.2
# The first accuracy, relative to the tolerance: room for the bound's slack and for the conditioning of most books.
_FIRST_ACCURACY = 1e-3
# Below the first, rounding rules. Above the second, the asymptotic rates that choose the nodes do not hold.
_FINEST, _COARSEST = 1e-14, 1e-6
# A refinement aims this far below its goal, so that one is enough.
_OVERSHOOT = 30
# Beyond this, in logs, a probability is lost in the gradient's underflow.
_RAREST = 250.0


class SeriesPairs:
    """All the pairs among `members`, whose risk is in the one part `part`. Members have a mean of zero here."""

    def __init__(self, model: Mixture, standardised: Standardised, part: int, members: Mask, accuracy: float) -> None:
        self._model, self._standardised, self._part = model, standardised, part
        self.members, self._accuracy = members, accuracy
        self._mixed = mixed = model.parts[part]
        self._sd = np.where(members, np.sqrt(mixed.conditional_variance), model.sd)
        self._correlation = model.correlation
        if mixed.drift.any():
            unit = mixed.root / self._sd[:, None]
            self._correlation = unit @ unit.T
        among = members & members[:, None]
        np.fill_diagonal(among, False)
        self._swept = among & (self._correlation <= WEDGE) & (self._correlation >= -WEDGE)
        first, second = np.nonzero(among ^ self._swept)
        self.wedges = Pairs.of(model, standardised, np.array([first[first < second], second[first < second]]))
        self.count = math.comb(int(members.sum()), 2)
        self.values, self.worst = np.zeros(model.size), 0.0

    @classmethod
    def where_it_pays(cls, model: Mixture, standardised: Standardised, rtol: float) -> Self | None:
        """For the part that alone holds the risk of the most members, if they are enough."""
        if model.size < LEAST_MEMBERS:
            return None
        risky = np.array([(part.conditional_variance > 0) | (part.drift != 0) for part in model.parts])
        normal = np.array([part.conditional_variance for part in model.parts]) >= _LEAST_NORMAL_SHARE * model.sd**2
        alone = normal & (risky.sum(axis=0) == 1)
        part = int(alone.sum(axis=1).argmax())
        accuracy = min(max(_FIRST_ACCURACY * rtol, _FINEST), _COARSEST)
        return cls(model, standardised, part, alone[part], accuracy) if alone[part].sum() >= LEAST_MEMBERS else None

    def add_to(self, estimate: ConstraintEstimate, allocation: Floats, choice: QuadrantChoice, coupling: float) -> None:
        """Add `coupling` times the swept pairs and the wedges' quadrants, and keep the bound on their error."""
        model, size, (j, k) = self._model, len(allocation), self.wedges.members
        rarity = min(max(float(choice.moneyness[self.members].min()), 0.0) ** 2 / 2, _RAREST)
        depth = math.ceil(rarity - math.log(self._accuracy))
        nodes, weights, left_out = mixing_nodes(self._mixed.transform, self._accuracy, depth, MAX_NODES)
        moneyness = (allocation - model.location - np.outer(nodes, self._mixed.drift)) / np.outer(
            np.sqrt(nodes), self._sd
        )
        sums, mass, bound, hessian = sweep(
            self._correlation, self._swept, self._sd, moneyness, nodes, weights[0], self._accuracy
        )
        fine, coarse = (weights @ sums.reshape(len(nodes), -1)).reshape(2, size, 2)
        estimate.add(MEMBERS, coupling * fine[:, SLOPE], coupling * mass[:, SLOPE])
        estimate.add(VALUE, coupling * fine[:, HALF_VALUE].sum(), coupling * mass[:, HALF_VALUE].sum())
        hessian *= coupling
        estimate.hessian += hessian
        self.values = 2 * fine[:, HALF_VALUE]
        bound += np.abs(fine - coarse)
        # No pair's term is above the product of its members' sizes.
        sizes = (np.abs(allocation) + 2 * model.sd) * self.members
        bound += left_out * sizes.sum() * np.column_stack([self.members, sizes / 2])
        if len(self.wedges):
            part = self._part + (not model.parts[0].is_gaussian)
            # A wedge has one variable in the tail, and its envelope is the root of that tail's probability. Under a
            # mixing variable the tail comes from large values of that, at which it is not far out.
            accuracy = self._accuracy * (math.exp(-rarity / 2) if self._mixed.is_gaussian else 1)
            results, bounds = wedge_series(choice, part, nodes, weights, accuracy)
            add_pairs(estimate, self.wedges, results, coupling)
            self.values += sum(scatter(member, results[:, quadrants.VALUE], size) for member in (j, k))
            slopes = scatter(j, bounds * model.sd[k], size) + scatter(k, bounds * model.sd[j], size)
            bound += np.column_stack([slopes, slopes * model.sd / 2])
        self._bound = coupling * bound

    def error(self, influence: Floats) -> Floats:
        """A bound on what the series' errors do to each output: (members + 2, outputs) to (outputs,)."""
        self._influence = np.abs(influence)
        slopes, value = self._bound[:, SLOPE], self._bound[:, HALF_VALUE].sum()
        errors = slopes @ self._influence[MEMBERS] + value * self._influence[VALUE]
        self.worst = float(errors.max())
        return np.asarray(errors)

    def tighten(self, goal: float) -> bool:
        """Take more orders and nodes, aiming to bring the last errors below `goal`. False if rounding forbids it."""
        if self._accuracy == _FINEST:
            return False
        self._accuracy = max(self._accuracy * goal / (_OVERSHOOT * self.worst), _FINEST)
        return True

    def without_the_worst(self, goal: float) -> "SeriesPairs | None":
        """The series for the members whose bounds are within their share of `goal`, if they are most and enough."""
        weights = self._influence.max(axis=1)
        scores = self._bound[:, SLOPE] * weights[MEMBERS] + self._bound[:, HALF_VALUE] * weights[VALUE]
        kept = self.members & (scores <= goal / self.members.sum())
        if not max(LEAST_MEMBERS, len(kept) / 2) <= kept.sum() < self.members.sum():
            return None
        return SeriesPairs(self._model, self._standardised, self._part, kept, self._accuracy)
