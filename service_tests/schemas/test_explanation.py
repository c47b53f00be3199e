import itertools

import numpy as np
import pytest

import msrm
from msrm.client.local import InProcess
from msrm.errors import ProblemError
from msrm.risk.history.volatility import VolatilityFilter
from msrm.schemas.explanation.request import ExplanationRequest
from msrm.schemas.explanation.tables import display
from service_tests import holdings as books
from service_tests.holdings import FACTORS, GROSS, LINEAR, QPC, REVALUED, model, moves, option, portfolio

NET = {"loss": QPC, "measure": {"total": {"level": 0.99}}}


def explain(before, after, kind="allocation", **more):
    return InProcess()._ask("explanation", {"kind": kind, "before": before, "after": after, **more}, {})


def causes(entry):
    return entry.causes.model_dump()


def checked(before, after, kind="allocation", rtol=1e-5, **more):
    """The explanation, once it is seen to run between the two answers, to add up, and to reverse."""
    reply, reverse = explain(before, after, kind, **more), explain(after, before, kind, **more)
    size = abs(reply.total.before) + abs(reply.total.after)
    for side, request in (("before", before), ("after", after)):
        alone = msrm.allocate(request) if kind == "allocation" else msrm.default_fund(request)
        own = (
            {x.name: x.value for x in alone.allocations}
            if kind == "allocation"
            else {x.name: x.contribution.value for x in alone.members}
        )
        assert {each.name: getattr(each, side) for each in reply.members} == pytest.approx(
            {each.name: 0 for each in reply.members} | own, abs=rtol * size
        )
    for field in ("members", "margins"):
        theirs = {each.name: each for each in getattr(reverse, field) or ()}
        for ours, other in [(reply.total, reverse.total), *((x, theirs[x.name]) for x in getattr(reply, field) or ())]:
            assert sum(causes(ours).values()) == pytest.approx(ours.after - ours.before, abs=1e-12 * size)
            assert causes(ours) == pytest.approx({k: -v for k, v in causes(other).items()}, abs=1e-9 * size)
    return reply


def moved(reply):
    return {cause for cause, amount in causes(reply.total).items() if amount}


def test_the_causes_are_the_mean_over_all_orders_of_requests_mixed_by_hand():
    rows, held = moves(0, 330), [portfolio(0), portfolio(1)]
    rows[-10:] *= 2
    markets = [held[0]["market"], held[0]["market"] | {"levels": books.LEVELS | {"Index": 3900}, "days": 1}]
    windows, levels = [rows[:300], rows[30:]], [0.95, 0.96]
    filtered = [VolatilityFilter(0.94, 0.1).apply(window, 300) for window in windows]

    def total(positions, market, volatility, history, rules):
        data = filtered[history].rows * filtered[volatility].today_volatility / filtered[history].today_volatility
        measure = {"total": {"level": levels[rules], "of": "gross"}}
        book = held[positions] | {"market": markets[market]}
        return msrm.allocate(portfolio=book, model=model("scenarios", data=data), loss=QPC, measure=measure).total.value

    totals, expected = {mix: total(*mix) for mix in itertools.product((0, 1), repeat=5)}, np.zeros(5)
    for order in itertools.permutations(range(5)):
        mix = [0] * 5
        for cause in order:
            before, mix[cause] = totals[tuple(mix)], 1
            expected[cause] += (totals[tuple(mix)] - before) / 120
    sides = [
        {
            "portfolio": held[side] | {"market": markets[side]},
            "model": model("history", data=windows[side]),
            "loss": QPC,
            "measure": {"total": {"level": levels[side], "of": "gross"}},
        }
        for side in (0, 1)
    ]
    reply = checked(*sides)
    assert list(causes(reply.total)) == ["positions", "market", "volatility", "model", "rules"]
    np.testing.assert_allclose(list(causes(reply.total).values()), expected, rtol=1e-8)
    assert (reply.diagnostics.solves, reply.total.error_bound) == (32, 0)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({}, None),
        ({"portfolio": portfolio(1)}, "positions"),
        ({"portfolio": portfolio(0) | {"market": portfolio(0)["market"] | {"date": books.day(1)}}}, "market"),
        ({"model": model("history", volatility={"floor": 2})}, "volatility"),
        ({"model": model("history", horizon=2)}, "model"),
        ({"measure": {"total": 5e4}}, "rules"),
        ({"adequacy": True, "solver": {"seed": 3}}, None),
    ],
)
def test_a_cause_that_does_not_differ_is_nothing_and_costs_no_solve(change, cause):
    before = {"portfolio": portfolio(0), "model": model("history"), "loss": QPC, "measure": GROSS}
    reply = explain(before, before | change)
    assert (moved(reply), reply.diagnostics.solves) == ({cause} if cause else set(), 2 if cause else 1)


def test_a_members_own_trades_are_told_apart_from_the_others():
    before = {"portfolio": portfolio(0), "model": model("scenarios"), "loss": QPC, "measure": GROSS}
    trade = {"member": "B", "instrument": "put", "quantity": -80}
    after = before | {"portfolio": portfolio(0) | {"holdings": [*portfolio(0)["holdings"], trade]}}
    assert moved(checked(before, after, member="b")) == {"own_positions"}
    other = checked(before, after, member="A")
    assert (moved(other), "positions" in causes(other.total)) == ({"other_positions"}, False)
    assert other.members[0].causes.other_positions


@pytest.mark.parametrize("member", [None, "A", "E"])
def test_members_options_and_factors_come_and_go_in_a_fund_with_lists_groups_and_stress(member):
    rows, dates = np.c_[moves(3, 260), moves(4, 260)[:, 0]], [books.day(day) for day in range(-249, 11)]
    stress = 4 * rows[:9]
    premium = option("quoted", "call", "Steel", 50, 5, {"factor": "Vol"}, premium=0.4, multiplier=100)
    zinc = option("zinc put", "put", "Zinc", 95, 90, 0.3, multiplier=100)
    first, second = (
        portfolio(0, [*LINEAR, *REVALUED, premium]),
        portfolio(1, [*LINEAR[:3], *REVALUED[:4], zinc], "EDCB"),
    )
    levels = {name: level for name, level in books.LEVELS.items() if name != "Gas"} | {"Zinc": 100, "Steel": 55}
    second["market"] = {"date": books.day(10), "levels": levels, "absolute": ["Rate"]}

    def request(held, columns, days, floor, groups):
        names = [[*FACTORS, "Zinc"][column] for column in columns]
        return {
            "portfolio": held,
            "model": model("history", names=names, data=rows[days][:, columns], dates=dates[days]),
            "margin": {"level": 0.95},
            "size": {"stress": model("scenarios", names=names, data=stress[:, columns])},
            "floor": floor,
            "groups": groups,
        }

    before = request(first, [0, 1, 2, 3, 4, 5], slice(250), [10, 20, 30, 40], {"G": ["A", "B"]})
    after = request(second, [6, 5, 4, 3, 1, 0], slice(10, None), [50, 40, 30, 20], {"H": ["E", "C"]})
    reply = checked(before, after, "default_fund", member=member)
    assert [each.name for each in reply.members] == [each.name for each in reply.margins] == list("EDCBA")
    assert (reply.members[0].before, reply.members[-1].after, reply.margins[-1].after) == (0, 0, 0)
    assert "factor_filled" in [each.code for each in reply.warnings]


@pytest.mark.parametrize("kind", ["gaussian", "student_t", "nig", "t_copula", "scenarios"])
def test_a_member_that_joins_a_model_of_the_members_is_all_positions(kind):
    """The model of the first two members is the same on both sides."""
    after = {"model": model(kind), **NET}

    def first_two(field):
        if isinstance(field, dict):
            return {name: first_two(part) for name, part in field.items()}
        if not isinstance(field, list):
            return field
        return [row[:2] for row in field][: None if len(field) > 6 else 2] if isinstance(field[0], list) else field[:2]

    reply = checked({"model": first_two(after["model"]), **NET}, after, rtol=1e-2 if kind == "t_copula" else 1e-5)
    assert abs(reply.total.causes.model) <= reply.total.error_bound + 1e-9 * reply.total.after
    assert reply.total.causes.positions > reply.total.before


def test_rows_without_dates_are_lined_up_by_the_factors_that_they_share():
    rows, held = moves(0, 301)[:, :2], {"names": ["A"], "factors": ["Index"], "positions": [[100]]}
    before = {"portfolio": held, "model": model("scenarios", names=["Index"], data=rows[1:, :1]), **NET}
    hedged = held | {"factors": FACTORS[:2], "positions": [[100, -40]]}
    reply = checked(before, {"portfolio": hedged, "model": model("scenarios", names=FACTORS[:2], data=rows), **NET})
    assert abs(reply.total.causes.model) < 0.02 * abs(reply.total.causes.positions)


def test_on_a_sampled_model_both_sides_draw_the_same_points():
    before = {"portfolio": portfolio(0), "model": model("gaussian"), "loss": QPC, "measure": GROSS}
    trade = {"member": "B", "instrument": "put", "quantity": 0.001}
    after = before | {
        "portfolio": portfolio(0) | {"holdings": [*portfolio(0)["holdings"], trade]},
        "solver": {"seed": 5},
    }
    reply = explain(before, after)
    assert all(abs(each.after - each.before) < 0.1 * each.error_bound for each in (reply.total, *reply.members))


@pytest.mark.parametrize("instruments", [LINEAR, LINEAR + REVALUED], ids=["linear", "revalued"])
def test_on_a_sampled_model_the_mixes_share_their_draws_and_still_reverse_exactly(instruments):
    """Losses that are all 1 % larger need 1 % more. The members come in another order, which turns the axes."""
    held = portfolio(2, instruments)
    before = {"portfolio": held, "model": model("t_copula"), "loss": QPC, "measure": GROSS}
    larger = [each | {"quantity": 1.01 * each["quantity"]} for each in held["holdings"]]
    reply = checked(before, before | {"portfolio": held | {"names": list("DCBA"), "holdings": larger}}, rtol=1e-2)
    assert all(abs(x.after - 1.01 * x.before) < 0.03 * x.error_bound for x in (reply.total, *reply.members))


def test_the_members_who_traded_are_named():
    held = portfolio(0)
    before = {"portfolio": held, "model": model("scenarios"), "loss": QPC, "measure": GROSS}
    kept = [each for each in held["holdings"] if each["member"] != "C"]
    new = {"member": "B", "instrument": "put", "quantity": 1}
    after = before | {"portfolio": held | {"names": list("aBDE"), "holdings": [*kept, new]}}
    reply = explain(before, after)
    request = ExplanationRequest(kind="allocation", before=before, after=after)
    assert reply.traders == ["B", "C"]
    assert display(request, reply).body[0].endswith("all of it from B's and C's trades.")


def test_an_open_split_along_the_way_is_said():
    small = {
        "portfolio": {"positions": np.eye(6)[:3]},
        "model": model("scenarios"),
        "loss": QPC,
        "measure": {"total": 0.1},
    }
    reply = explain(small, small | {"portfolio": {"positions": 100 * np.eye(6)[:3]}, "measure": {"total": 10}})
    (message,) = [each.message for each in reply.warnings if each.code == "allocation_not_unique"]
    assert message.startswith("In 1 of the 4 mixes")
    assert not reply.diagnostics.converged


def test_a_tie_between_splits_is_in_the_bound_and_earns_a_warning():
    """The first two members fall short in the same rows."""
    rng = np.random.default_rng(0)
    data = rng.standard_normal((300, 4))
    data[:8, :2] += 12 + 3 * rng.random((8, 2))
    before = {"model": {"type": "scenarios", "data": data}, "loss": QPC, "measure": {"total": 16}}
    reply = explain(before, before | {"measure": {"total": 17}})
    assert "allocation_not_unique" in [each.code for each in reply.warnings]
    assert (reply.members[0].error_bound > 0.1, reply.total.error_bound) == (True, 0)


BASE = {"portfolio": portfolio(0), "model": model("scenarios"), "loss": QPC, "measure": GROSS}
PLAIN = {"model": model("gaussian"), "loss": QPC}


@pytest.mark.parametrize(
    ("before", "after", "more", "pointer", "code"),
    [
        (BASE, BASE | {"los": 1}, {}, "/after/los", "unknown_field"),
        (3, BASE, {}, "/before", "wrong_type"),
        (BASE, BASE, {"kind": "default_fund"}, "/before/margin", "missing_field"),
        (BASE, BASE, {"member": "Z"}, "/member", "unknown_name"),
        (BASE, BASE | {"measure": {"total": 1, "lower": 5}}, {}, "/after/measure/total", "infeasible"),
        (
            BASE,
            BASE | {"portfolio": portfolio(0) | {"market": portfolio(0)["market"] | {"absolute": ["Gas"]}}},
            {},
            "/before/portfolio/market/absolute",
            "cannot_mix",
        ),
        (PLAIN, PLAIN | {"model": model("gaussian", names=None)}, {}, "/before/model/names", "cannot_mix"),
        (
            PLAIN,
            PLAIN | {"model": model("scenarios", names=[*FACTORS[1:], "Zinc"])},
            {},
            "/before/model/type",
            "cannot_mix",
        ),
        (
            PLAIN | {"solver": {"method": "quadrature"}},
            PLAIN | {"model": model("scenarios")},
            {},
            "/before/solver/method",
            "cannot_mix",
        ),
    ],
)
def test_what_cannot_be_explained_is_refused_at_its_field(before, after, more, pointer, code):
    with pytest.raises(ProblemError) as refused:
        explain(before, after, **more)
    assert (refused.value.faults[0].pointer, refused.value.faults[0].code) == (pointer, code)
