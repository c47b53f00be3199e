import numpy as np
import pytest
from scipy import stats

import msrm
from msrm.risk.books import holdings
from service_tests.holdings import DEVIATIONS, FACTORS, GROSS, LINEAR, QPC, REVALUED, model, moves, option, portfolio

STRESS = {"cover": 2, "stress": model("scenarios", data=(5 * moves(9, 12)).tolist())}
RULES = {
    "allocation": (msrm.allocate, {"loss": QPC, "measure": GROSS}),
    "fund": (msrm.default_fund, {"margin": {"level": 0.9}, "size": {"level": 0.98}, "floor": 10}),
    "stressed fund": (msrm.default_fund, {"margin": {"level": 0.95}, "size": STRESS, "round_to": 5}),
}


def trade(member, instrument, quantity):
    return {"member": member, "instrument": instrument, "quantity": quantity}


def sets(*trades):
    return [{"name": f"set {index}", "trades": each} for index, each in enumerate(trades)]


def figures(reply):
    """The total, and then each member's capital or contribution."""
    if hasattr(reply, "allocations"):
        return np.array([each.value for each in (reply.total, *reply.allocations)])
    return np.array([reply.size.value, *(each.contribution.value for each in reply.members)])


def with_trades(held, trades):
    names = list(dict.fromkeys(held["names"] + [each["member"] for each in trades]))
    return held | {"names": names, "holdings": held["holdings"] + trades}


def random_trades(rng, instruments):
    names = [each["name"] for each in instruments]
    return [trade(str(rng.choice(list("ABCDE"))), str(rng.choice(names)), int(rng.integers(-60, 60))) for _ in range(3)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rules", RULES)
@pytest.mark.parametrize(
    ("kind", "more", "instruments"),
    [
        ("scenarios", {}, LINEAR + REVALUED),
        ("history", {"horizon": 2}, LINEAR + REVALUED),
        ("history", {"family": "gaussian"}, LINEAR),
    ],
)
def test_each_set_is_the_request_with_its_trades_added(kind, more, instruments, rules, seed):
    (solve, given), rng = RULES[rules], np.random.default_rng(seed)
    given, held = (
        given | {"model": model(kind, seed, **more)},
        portfolio(seed, instruments[1:]) | {"instruments": instruments},
    )
    trades = [random_trades(rng, instruments) for _ in range(2)]
    reply = solve(given, portfolio=held, what_if=sets(*trades))
    assert figures(reply).tolist() == figures(solve(given, portfolio=held)).tolist()
    for each, found in zip(trades, reply.what_if, strict=True):
        fresh = solve(given, portfolio=with_trades(held, each))
        expected, rows = figures(fresh), (found.total, *found.members)
        # The bound is 0 on scenarios. On draws, the fresh answer has an error too.
        room = 1e-5 * expected[0] + 3 * np.array([row.error_bound for row in rows])
        assert (np.abs([row.value for row in rows] - expected) <= room).all()
        before = np.pad(figures(reply), (0, len(rows) - len(figures(reply))))
        assert [row.change for row in rows] == pytest.approx([row.value for row in rows] - before, abs=1e-6)
        if rules != "allocation":
            assert [row.margin for row in found.members] == pytest.approx([row.margin.value for row in fresh.members])
            assert found.members[0].margin_change == pytest.approx(
                fresh.members[0].margin.value - reply.members[0].margin.value, abs=1e-6
            )


@pytest.mark.parametrize("rules", ["allocation", "fund"])
@pytest.mark.parametrize("instruments", [LINEAR, LINEAR + REVALUED], ids=["linear", "revalued"])
@pytest.mark.parametrize("kind", ["gaussian", "t_copula"])
def test_on_a_sampled_model_a_small_trade_makes_a_change_far_below_the_noise(kind, instruments, rules):
    (solve, given), held = RULES[rules], portfolio(1, instruments)
    given, large = given | {"model": model(kind)}, [trade("A", "steel", 30), trade("E", "cash", -20)]
    reply = solve(given, portfolio=held, what_if=sets([], [trade("A", "steel", 0.002)], large))
    assert figures(reply).tolist() == figures(solve(given, portfolio=held)).tolist()
    none, small, found = ((each.total, *each.members) for each in reply.what_if)
    assert all(abs(row.change) <= 1e-6 * row.value for row in none)
    assert all(abs(row.change) <= 0.1 * row.error_bound for row in small)
    fresh = figures(solve(given, portfolio=with_trades(held, large)))
    assert all(abs(row.value - value) <= 3 * row.error_bound for row, value in zip(found, fresh, strict=True))
    assert 0 < found[0].error_bound < abs(found[0].change)


@pytest.mark.parametrize("member", ["M0", "New"])
def test_the_margins_of_those_who_did_not_trade_stay_put_though_the_principal_axes_do_not(member):
    """Members of one factor each, equally correlated, have axes that any trade turns far. Fresh draws give 0.3."""
    names, correlation = [f"M{index}" for index in range(8)], 0.4 * np.eye(8) + 0.6
    copula = {
        "type": "t_copula",
        "correlation": correlation,
        "dof": 5,
        "margins": {"dof": 9, "scale": 1},
        "values": "gains",
    }
    trades = [trade(member, "M0", 1), trade(member, "M1", 0.02)]
    (found,) = msrm.default_fund(
        RULES["fund"][1] | {"floor": 0},
        portfolio={"names": names, "factors": names, "positions": 50 * np.eye(8)},
        model=copula | {"names": names},
        what_if=sets(trades),
    ).what_if
    assert np.mean([abs(row.margin_change) / row.margin_error_bound for row in found.members[1:8]]) < 0.05


def test_a_far_option_that_opens_another_tail_gets_draws_of_its_own():
    far = option("far call", "call", "Index", 4200, 1, 0.2, multiplier=1e4)
    held = {"holdings": [trade("A", "put", -1), trade("B", "put", -2)], "market": portfolio(0)["market"]}
    given = {"model": model("gaussian"), "loss": QPC, "measure": {"total": {"level": 0.999, "statistic": "cvar"}}}
    held["instruments"] = [option("put", "put", "Index", 4000, 1, 0.2), far]
    (found,) = msrm.allocate(given, portfolio=held, what_if=sets([trade("A", "far call", -1)])).what_if
    scores = np.linspace(-9, 9, 200_001)
    rows = np.outer(scores, np.eye(6)[0] * DEVIATIONS[0])
    after = held | {"holdings": [*held["holdings"], trade("A", "far call", -1)]}
    losses = sum(np.array(x.losses) for x in msrm.value(portfolio=after, model=model("scenarios", data=rows)).members)
    order, weights = np.argsort(-losses), stats.norm.pdf(scores) / stats.norm.pdf(scores).sum()
    cvar = np.diff(np.minimum(np.cumsum(weights[order]), 0.001), prepend=0) @ losses[order] / 0.001
    assert found.total.change > 0.5 * cvar
    assert abs(found.total.value - cvar) <= 2 * found.total.error_bound < 0.03 * cvar


@pytest.mark.parametrize("kind", ["scenarios", "student_t"])
def test_the_book_is_revalued_once_and_then_only_the_trades(kind, monkeypatch):
    valued, revalue = [], holdings.revalue

    def counted(instruments, quantities, elapsed, rows):
        valued.append(len(rows) * (len(instruments) > 1))
        return revalue(instruments, quantities, elapsed, rows)

    def rows_of_the_book(count):
        valued.clear()
        tried = sets(*([trade("A", "put", 0.1 * (1 + index))] for index in range(count)))
        msrm.default_fund(RULES["fund"][1], portfolio=portfolio(1), model=model(kind), what_if=tried)
        return sum(valued)

    monkeypatch.setattr(holdings, "revalue", counted)
    assert 0 < rows_of_the_book(1) == rows_of_the_book(4)


def test_a_trade_may_be_in_a_factor_that_nobody_holds_which_a_fit_then_takes_in():
    given = {"model": model("history", family="student_t"), "loss": QPC, "measure": {"total": {"level": 0.99}}}
    held = {"names": ["A", "B"], "factors": FACTORS[:3], "positions": [[100, 50, 0], [0, 80, 0]]}
    (found,) = msrm.allocate(
        given, portfolio=held, what_if=sets([trade("b", "gas", 20), trade("C", "Index", 40)])
    ).what_if
    fresh = msrm.allocate(
        given, portfolio=held | {"names": list("ABC"), "positions": [[100, 50, 0], [0, 80, 20], [40, 0, 0]]}
    )
    assert [row.name for row in found.members] == list("ABC")
    np.testing.assert_allclose([row.value for row in found.members], figures(fresh)[1:], rtol=1e-5)


def test_a_member_that_closes_everything_has_no_risk_left():
    held = portfolio(0)
    closing = [each | {"quantity": -each["quantity"]} for each in held["holdings"] if each["member"] == "A"]
    reply = msrm.default_fund(RULES["fund"][1], portfolio=held, model=model("scenarios"), what_if=sets(closing))
    assert (reply.what_if[0].members[0].margin, reply.what_if[0].members[0].value) == (0, 10)


def test_a_set_that_cannot_be_solved_fails_alone_with_its_reason():
    held = portfolio(0)
    held = held | {"instruments": [*held["instruments"], option("old", "put", "Index", 3900, -3, 0.2)]}
    tried = sets([trade("A", "nothing", 1)], [trade("A", "old", 1)], [trade("New", "put", 1)], [trade("A", "put", 1)])
    reply = msrm.default_fund(portfolio=held, model=model("scenarios"), margin=[900] * 4, size=5000, what_if=tried)
    assert [[(fault.pointer, fault.code) for fault in each.errors] for each in reply.what_if] == [
        [("/what_if/0/trades/0/instrument", "unknown_name")],
        [("/portfolio/instruments/11/expiry", "expired")],
        [("/margin", "size_mismatch")],
        [],
    ]
    assert "'New' is a new member" in reply.what_if[2].errors[0].message
    assert [(each.converged, each.total is None) for each in reply.what_if] == 3 * [(False, True)] + [(True, False)]


def test_a_set_that_leaves_the_split_open_says_so():
    held, given = portfolio(0), {"model": model("scenarios"), "loss": QPC, "measure": {"total": 3e4}}
    closing = [each | {"quantity": -0.9 * each["quantity"]} for each in held["holdings"]]
    (found,) = msrm.allocate(given, portfolio=held, what_if=sets(closing)).what_if
    assert not found.converged
    assert "allocation_not_unique" in [each.code for each in found.warnings]
