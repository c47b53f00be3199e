"""Intervals and warnings on scenarios with ties, rare events, heavy tails, weights and overlapping rows."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from scipy import stats

from msrm.risk.allocation.sampling import solve_saa
from msrm.risk.losses.exponential import exponential
from msrm.risk.losses.pairwise_linear import pairwise_linear
from msrm.risk.losses.qpc import qpc
from msrm.risk.numerics.sample_statistics import var_cvar
from msrm.risk.var_cvar.historical import scenario_tail
from msrm.risk.var_cvar.result import TailOptions
from msrm.risk.var_cvar.sample_tails import SampleTails
from service_tests.risk.allocation.sampling.problems import DEFAULT, factor_data, linear, posed, scenarios
from service_tests.risk.allocation.sampling.rough import Design, beside_riskless, defaults, gaussian, lognormal, margins

DATA = factor_data(np.random.default_rng(1), 2000, 3)
ROUGH = {
    "rounded": Design(gaussian([2.8, 2.2, 4.0, 3.9], tick=1), linear(4, 0, 0.1)),
    "defaults": Design(defaults([0.04, 0.05, 0.06, 0.07], [6, 9, 12, 15]), linear(4, 0, 0.1)),
    "rounded, at a total": Design(gaussian([2.8, 2.2, 4.0], tick=1), linear(3, 0, 0.1), total=8.5),
    "credits absent from the tail": Design(defaults([0.01] * 4, [10, 15, 25, 30], recovery=True), 0.99),
    "a credit with few defaults": Design(defaults([0.004, 0.02, 0.05], [30, 15, 5], recovery=True), 0.975),
    "decaying weights": Design(gaussian([1, 2], 0.3), 0.9, decay=0.99),
    "overlapping rows": Design(gaussian([1, 2], 0.3), linear(2), overlap=5),
    "overlapping rows' tail": Design(gaussian([1, 2], 0.3), 0.9, overlap=5),
}


@pytest.mark.parametrize("name", ROUGH)
def test_rough_data_are_covered_without_a_warning(name):
    silent, warned, _ = replace(ROUGH[name], truth_rows=2**17).study(80)
    assert silent <= 0.09
    assert warned <= 0.1


GUMBELS = margins(stats.gumbel_r(), [1, 1.5, 2], 0.3)
UNIFORMS = beside_riskless(margins(stats.uniform(-1, 2), [1, 1.5], 0.3))
# Each needs one of the additions to the sandwich formula.
ON_AN_EDGE = {
    "a floor just below the optimum": Design(GUMBELS, linear(3, 0.3, 0.2), 400, lower=[1.34, 0, 0]),
    "floors that are nearly enough": Design(
        margins(stats.logistic(), [1, 2], 0.3), linear(2, 0, 0.3), 400, lower=[0.8, 1.7]
    ),
    "a riskless member about to fall short": Design(UNIFORMS, qpc(3, 0.8), 300, threshold=0.52),
    "members that move together": Design(margins(stats.gumbel_r(), [0.1, 1, 2], 0.998), qpc(3, 1), 400),
    "more members than rows": Design(margins(stats.logistic(), np.linspace(1, 2, 120)), linear(120, 0, 0.1), 100),
    "pairs of defaults": Design(defaults([0.2, 0.35, 0.45], [2, 3, 1], 0.2), pairwise_linear(3, 1, 0.5), 300),
    "a tail tied at its worst loss": Design(defaults([0.03, 0.04], [1, 1], 0.2), 0.98, 600),
}


@pytest.mark.parametrize("name", ON_AN_EDGE)
def test_an_optimum_on_an_edge_is_covered(name):
    assert replace(ON_AN_EDGE[name], truth_rows=2**15).study(60)[0] <= 0.11


@pytest.mark.parametrize(
    "design",
    [
        Design(defaults([0.01] * 3, [10, 20, 30], recovery=True), exponential(3, 1, 0.22), 250),
        Design(lognormal([1.3, 1]), qpc(2, 1), 500),
        Design(lognormal([2.5]), 0.98),
    ],
)
def test_heavy_losses_are_warned_of_whether_or_not_the_sample_holds_the_largest(design):
    assert np.mean([design.figures(design.sample(seed))[1] for seed in range(30)]) >= 0.9


@pytest.mark.parametrize("asked", [linear(3, 0, 0.1), exponential(3, 1, 0.3), 0.975])
def test_smooth_data_stay_quiet_and_sharp(asked):
    _, warned, width = Design(gaussian([1, 2, 0.5], 0.3), asked, truth_rows=2**10).study(80)
    assert warned <= 0.02
    assert width.max() < 1.6


@pytest.mark.parametrize("loss", [linear(2, 0, 0.1), linear(2, 0.5, 0.1)])
def test_a_tied_member_has_no_width_where_no_other_data_could_move_it(loss):
    design = Design(defaults([0.02, 0.3], [10, 10]), loss, 20_000)
    solution = solve_saa(design.problem(design.sample(0)), DEFAULT)
    assert (solution.allocation[0], solution.allocation_error[0]) == (0, 0)
    assert solution.allocation_error[1] < 0.2


def test_a_member_that_never_loses_beside_rare_losses_is_warned_of():
    design = Design(defaults([0.1, 0.2, 1e-9], [1, 2, 3]), linear(3))
    model = design.sample(0)
    assert [note.code for note in solve_saa(design.problem(model), DEFAULT).notes] == ["unseen_losses"]
    assert [note.code for note in scenario_tail(model, TailOptions(0.9)).notes] == ["unseen_losses"]


@pytest.mark.parametrize("loss", [linear(3), pairwise_linear(3, 1, 0.5), qpc(3, 1), exponential(3, 1, 0.3)])
def test_rows_repeated_as_an_overlap_tell_no_more_than_they_did_once(loss):
    once = solve_saa(posed(scenarios(DATA[:500]), loss), DEFAULT)
    repeated = solve_saa(posed(replace(scenarios(DATA[:500].repeat(4, axis=0)), overlap=4), loss), DEFAULT)
    assert repeated.total_error == pytest.approx(once.total_error, rel=1e-3)
    assert repeated.allocation_error == pytest.approx(once.allocation_error, rel=0.05)


def test_a_tail_that_importance_sampling_made_light_keeps_its_precision():
    losses = np.random.default_rng(0).normal(2.3, 1, (2000, 1))
    found = scenario_tail(scenarios(losses, np.exp(-2.3 * losses[:, 0])), TailOptions(0.99))
    assert found.tail_scenarios > 300
    assert not found.notes


@pytest.mark.parametrize("weights", [None, 0.995 ** np.arange(2000)])
@pytest.mark.parametrize("level", [0.5, 0.95, 0.99, 0.9999])
def test_var_and_cvar_without_intervals_are_those_with_them(weights, level):
    model = scenarios(np.round(DATA, 2), weights)
    full = [scenario_tail(model.project(row[None]), TailOptions(level)) for row in np.eye(3)]
    var, cvar = var_cvar(model.data, model.weights, level)
    assert var.tolist() == [one.var.value for one in full]
    assert cvar == pytest.approx([one.cvar.value for one in full])


@pytest.mark.parametrize("weights", [None, 0.995 ** np.arange(2000)])
@pytest.mark.parametrize("level", [0.9, 0.999])
def test_columns_taken_together_have_the_tails_that_each_has_alone(weights, level):
    data = np.column_stack([DATA[:, 0], DATA[:, 1] > 1.5, np.exp(3 * DATA[:, 2]), np.full(2000, 2.0)])
    model, options = scenarios(data, weights), TailOptions(level)
    tails = SampleTails.of(model.data, model.weights, 1, options)
    together = np.array([tails.var, *tails.var_interval(), tails.cvar, *tails.cvar_interval()]).T
    for row, figures, notes in zip(np.eye(4), together, tails.notes(), strict=True):
        alone = scenario_tail(model.project(row[None]), options)
        assert figures == pytest.approx([*astuple(alone.var), *astuple(alone.cvar)])
        assert notes == tuple(note for note in alone.notes if note.code != "riskless_book")
