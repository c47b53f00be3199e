"""Importance sampling for the summed loss of members whose model can only be simulated."""

from functools import partial

import numpy as np

from msrm.risk.importance.pilots import aim
from msrm.risk.models.base import Simulated
from msrm.risk.numerics.sample_statistics import tail_quantile
from msrm.risk.types import Floats
from msrm.risk.var_cvar.histogram import Band, WeightedLosses
from msrm.risk.var_cvar.result import CONTRIBUTIONS, TailOptions
from msrm.risk.var_cvar.rqmc import OutputGroup, TailSampler, pilot_band


class ImportanceSampler(TailSampler):
    """The quantities are the members' losses."""

    def __init__(self, model: Simulated, options: TailOptions) -> None:
        self._model, self.method = model, "importance_sampling"
        self.groups = {CONTRIBUTIONS: OutputGroup(model.size, float(np.abs(model.mean).sum() + model.sd.sum()))}
        self.sd = float(model.project(np.ones((1, model.size))).sd[0])
        self.typical = model.sd
        var = partial(tail_quantile, tail=options.tail)
        pilot = aim(model, lambda losses: losses.sum(axis=1, keepdims=True), var, options.seed, 0)
        self._proposal, self.band = pilot.proposal, pilot_band(pilot.figures[:, 0], pilot.weights, options.tail)
        self.dimension = self._proposal.uniforms
        self.cost = model.cost + self._proposal.cost

    def draw(self, uniforms: Floats, band: Band) -> WeightedLosses:
        scores, weights = self._proposal.move(uniforms)
        members = self._model.sample(scores)
        return WeightedLosses(members.sum(axis=1), weights, members)
