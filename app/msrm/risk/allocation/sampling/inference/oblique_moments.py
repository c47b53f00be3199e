"""The value, gradient and curvature of hinges along any directions, over blocks of draws."""

import numpy as np

from msrm.risk.allocation.sampling.directions import gram, project
from msrm.risk.allocation.sampling.exact.optimum import ObliqueTies
from msrm.risk.allocation.sampling.inference.kink_density import KinkBandwidth
from msrm.risk.compiled import vectorised
from msrm.risk.losses.base import Hinges, SparseRows, sparse_rows
from msrm.risk.types import Floats

# A Newton step moves a hinge on an atom by about the atom's width. Within this many widths it is still on it.
_ATOM_REACH = 100.0


class ObliqueMoments:
    """Of `sum(c_k (a_k . x)+)`. `atom_widths` is how wide each member's atom is taken to be."""

    def __init__(
        self, hinges: Hinges, ties: ObliqueTies | None, bandwidth: KinkBandwidth | None, atom_widths: Floats
    ) -> None:
        zeros, directions = np.zeros(len(hinges.weights)), hinges.directions
        self.hinges, self.bandwidth = hinges, bandwidth or KinkBandwidth(zeros + 1, zeros - 1, None, zeros > 0)
        self._atom_widths, self._near, ties = directions @ atom_widths, zeros.copy(), ties or ObliqueTies(zeros, zeros)
        tolerance = np.maximum(ties.tolerance, _ATOM_REACH * self._atom_widths * self.bandwidth.atoms)
        self._rows = sparse_rows(directions)
        self._kinks = np.column_stack([hinges.weights, tolerance, ties.share, self.bandwidth.low, self.bandwidth.high])

    def terms(self, x: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
        """Each draw's value (draws,) and slopes (draws, members). With `weights`, the draws count for the Hessian."""
        counted = np.zeros(len(x)) if weights is None else np.ascontiguousarray(weights)
        values, slopes = _terms(np.ascontiguousarray(x.T), counted, self._rows, self._kinks, self._near)
        return values, slopes.T

    def hessian(self, weight: float) -> Floats:
        """`sum(c_k f_k a_k a_k')`, with `f_k` the density of `a_k . x` at 0, from draws of this total weight."""
        curvatures = self.hinges.weights * self.bandwidth.density(self._near / weight, self._atom_widths)
        return gram(self._rows, curvatures, self.hinges.directions.shape[1])


@vectorised
def _terms(columns: Floats, weights: Floats, rows: SparseRows, kinks: Floats, near: Floats) -> tuple[Floats, Floats]:
    """`columns` is members by draws. The weight of the draws within each hinge's bandwidth is added to `near`."""
    values, slopes, rates = np.zeros(len(weights)), np.zeros(columns.shape), np.empty(len(weights))
    starts, members, entries = rows
    for k in range(len(kinks)):
        weight, tolerance, share, low, high = kinks[k]
        project(rows, k, columns, rates)
        within = 0.0
        for i in range(len(rates)):
            x = rates[i] if abs(rates[i]) > tolerance else 0.0
            values[i] += weight * max(rates[i], 0.0)
            within += weights[i] * ((low <= x) & (x <= high))
            rates[i] = weight * (1.0 if x > 0 else (share if x == 0 else 0.0))
        near[k] += within
        for e in range(starts[k], starts[k + 1]):
            row, entry = slopes[members[e]], entries[e]
            for i in range(len(rates)):
                row[i] += entry * rates[i]
    return values, slopes
