"""The likelihood ratio estimator of a sensitivity, for where the pathwise one cancels.

In the tail of a long straddle or a short butterfly, delta takes both signs and its mean is nearly 0, while the excess
over VaR is small. The mean of `(L - VaR)+` times the derivative of the log density is the same number, with far less
variance and no jump at a strike. `SeparableBook.likelihood_ratio` has the identity.
"""

from dataclasses import replace

import numpy as np

from msrm.risk.types import Floats
from msrm.risk.var_cvar.conditional.separable import SeparableBook
from msrm.risk.var_cvar.histogram import Band, TailEstimates


class LikelihoodRatio:
    """Gives a second estimate of each sensitivity that varies less in this form on `scores`, the pilot's tail.

    VaR is not known while sampling. So a draw gets two more columns for each: `direct + (L - guess) score` and `score`.
    From the first it takes the control variate `(L - rise - top)+ score`, for the top of the band about VaR. That has
    the mean 0, since `L - rise` does not depend on the sensitivity's own factor, and it is 0 outside the tail.
    """

    def __init__(self, book: SeparableBook, scores: Floats, band: Band) -> None:
        self._book = book
        losses, quantities = book.evaluate(scores)
        terms, _ = self._terms(scores, losses, quantities, band)
        self._chosen = np.flatnonzero(terms.std(axis=0) < quantities[:, book.likelihood_ratio_columns].std(axis=0))
        self.auxiliaries = 2 * len(self._chosen)

    def extended(self, scores: Floats, losses: Floats, quantities: Floats, band: Band) -> Floats:
        """From shape (draws, quantities) to (draws, quantities + auxiliaries)."""
        if not self.auxiliaries:
            return quantities
        terms, score = self._terms(scores, losses, quantities, band)
        return np.vstack([quantities.T, terms.T[self._chosen], score.T[self._chosen]]).T

    def narrower(self, found: TailEstimates, band: Band) -> TailEstimates:
        """Drops the further columns, and keeps for each sensitivity the estimate with the narrower interval."""
        count, move = len(found.means) - self.auxiliaries, found.var.value - band.centre
        (means, terms, score), (widths, term_widths, score_widths) = (
            np.split(figures.copy(), [count, count + len(self._chosen)]) for figures in (found.means, found.half_widths)
        )
        columns = self._book.likelihood_ratio_columns[self._chosen]
        # The error of VaR enters this form to first order.
        term_widths += abs(move) * score_widths + found.var.half_width * np.abs(score)
        better = (term_widths < widths[columns]) & (found.var.value <= band.high)
        means[columns[better]], widths[columns[better]] = (terms - move * score)[better], term_widths[better]
        return replace(found, means=means, half_widths=widths)

    def _terms(self, scores: Floats, losses: Floats, quantities: Floats, band: Band) -> tuple[Floats, Floats]:
        direct, score, rise = self._book.likelihood_ratio(scores, quantities)
        return direct + np.minimum(losses[:, None] - band.centre, rise + (band.high - band.centre)) * score, score
