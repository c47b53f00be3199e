"""The proposal as a change of measure, and the whole sampler on a model that is neither linear nor cheap."""

from dataclasses import dataclass, field

import numpy as np
import pytest
from scipy import stats

from msrm.risk.importance.doubling import REPLICATIONS, Doubling
from msrm.risk.importance.proposal import LARGEST_WEIGHT, Proposal
from msrm.risk.models.base import Simulated
from msrm.risk.numerics.points import Stream
from msrm.risk.numerics.work import BUDGET
from msrm.risk.sizing.rules import TailRule, TotalRule, largest_excesses
from msrm.risk.sizing.simulation import SamplingOptions
from msrm.risk.sizing.statistics import of_each_member, of_figures

SURE = SamplingOptions(0.01, 0.9999, 0, 0)


@dataclass(frozen=True)
class Straddles(Simulated):
    """Each member loses the square of its own score, so its tail has two lobes and it has no slope."""

    dimension: int = 0
    cost: float = 1e3
    drawn: list = field(default_factory=list)

    mean = sd = property(lambda self: np.ones(self.dimension))
    project = has_exponential_moment = None

    def sample(self, scores):
        self.drawn.append(len(scores))
        return np.square(scores)


@dataclass(frozen=True)
class FarPuts(Straddles):
    """Member `i` loses what its score falls below `-strikes[i]`, and on nearly every draw nothing."""

    strikes: tuple = ()

    def sample(self, scores):
        return np.maximum(-scores - self.strikes, 0)


@pytest.mark.parametrize("strikes", [(3.5,), (4.5,), (0, 4.5, 5.5), (4, 4.2, 4.4, 4.6) * 3], ids=str)
@pytest.mark.parametrize("level", [0.99, 0.999999])
def test_a_loss_that_is_flat_on_every_plain_draw_is_found(strikes, level):
    found = of_each_member(FarPuts(len(strikes), strikes=strikes), TailRule("cvar", level), SURE)
    edge = np.maximum(strikes, stats.norm.ppf(level))
    cvar = edge - strikes + (stats.norm.pdf(edge) - edge * stats.norm.sf(edge)) / (1 - level)
    assert (np.abs(found.value - cvar) <= found.half_width).all()
    assert (found.half_width < 0.2 * cvar).all()


@pytest.mark.parametrize("seed", range(6))
def test_weighted_points_have_the_normal_law_wherever_the_centres_are(seed):
    random, dimension = np.random.default_rng(seed), 1 + seed % 3
    centres = np.vstack([random.normal(0, 2, (3, dimension)), np.zeros(dimension), -2 * np.eye(1, dimension)])
    proposal = Proposal(centres, random.dirichlet(np.ones(5)))
    scores, weights = proposal.move(Stream(proposal.uniforms, "sobol", seed).draw(2**16))
    moments = weights @ np.column_stack([scores[:, 0] < -2, scores[:, -1] ** 2, np.exp(scores[:, -1])]) / 2**16
    assert moments == pytest.approx([stats.norm.sf(2), 1, np.exp(0.5)], rel=0.02)
    assert weights.max() <= LARGEST_WEIGHT


@pytest.mark.parametrize(("members", "level"), [(1, 0.999999), (20, 0.99999)])
def test_no_lobe_is_lost_where_members_lose_both_ways(members, level):
    rule = TotalRule("var", level, "largest", 1)
    total, own = (
        of_figures(Straddles(members), rule.aggregate, rule, SURE),
        of_each_member(Straddles(members), rule, SURE),
    )
    assert total.converged
    assert own.converged
    assert total.low <= stats.chi2(1).ppf(level ** (1 / members)) <= total.high
    assert (np.abs(own.value - stats.chi2(1).ppf(level)) <= own.half_width).all()


def test_a_costly_model_is_drawn_less_and_its_interval_still_holds():
    model = Straddles(3, cost=BUDGET / 20_000)
    found = of_each_member(model, TailRule("var", 0.99), SamplingOptions(1e-3, 0.9999, 0, 0))
    assert sum(model.drawn) <= 30_000
    assert [note.code for note in found.notes] == ["not_converged"]
    assert (np.abs(found.value - stats.chi2(1).ppf(0.99)) <= found.half_width).all()
    assert (found.half_width < 1).all()


def test_doubling_spends_no_more_than_its_budget_and_a_restart_draws_new_points():
    doubling, firsts = Doubling(2, 1, 1.0, "sobol", (0,), budget=1000 * REPLICATIONS), []
    while doubling.affordable:
        firsts.append(dict(doubling.round())[0][0, 0])
        doubling.restart()
    assert (doubling.points, doubling.spent) == (512, (128 + 256 + 512) * REPLICATIONS)
    assert len(set(firsts)) == 3


@pytest.mark.parametrize("count", [1, 2, 5, 99])
def test_the_largest_excesses_are_those_of_a_sort(count):
    random = np.random.default_rng(count)
    losses, levels, group_of = random.normal(size=(50, 12)), random.random(12), random.integers(0, 8, 12)
    by_group = np.maximum(losses - levels, 0) @ np.eye(8)[group_of]
    assert largest_excesses(losses, levels, group_of, count) == pytest.approx(np.sort(by_group)[:, -count:].sum(axis=1))
